"""What a run costs in seconds or money, and the jobs and rounds that cost least."""
