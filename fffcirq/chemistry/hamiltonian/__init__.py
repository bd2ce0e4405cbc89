"""Operators: their checks, their canonical form, and where they come from."""
