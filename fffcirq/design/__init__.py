"""Choosing what each setting measures, and its share of the shots."""
