"""Circuits as files: Cirq JSON and OpenQASM 2, read and written."""
