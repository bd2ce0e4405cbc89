"""Gate-error mitigation: folded circuits and reference states."""
