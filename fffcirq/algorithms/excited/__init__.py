"""Excitation and ionisation energies, by quantum subspace expansion and by qEOM."""
