"""Which shots to take next: the rounds of a run, and their shares."""
