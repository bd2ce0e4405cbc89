"""Bases and coefficients for operators of up to four bodies."""
