"""Fragments, and the decompositions of an operator into them."""
