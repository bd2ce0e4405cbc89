"""The schedule, its settings and its file format."""
