"""The offline route: circuits out as files, and results back in."""
