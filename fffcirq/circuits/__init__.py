"""Circuits: Givens networks, native gates, devices, users' preparations and their simulation."""
