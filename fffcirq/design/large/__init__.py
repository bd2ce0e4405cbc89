"""Joint optimisation of bases, coefficients and shares, at polynomial cost."""
