"""Joint optimisation of bases, coefficients and shot fractions."""
