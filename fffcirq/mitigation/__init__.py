"""Gate-error mitigation: folded circuits and reference states, and the energy that they give."""
