"""Small basis changes: their synthesis, a search for them, and their noise."""
