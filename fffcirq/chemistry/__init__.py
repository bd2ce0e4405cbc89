"""Operators and classical states: Hamiltonians, their files, proxies and fragments."""
