"""Other observables, density matrices, gradients and forces, as rows of coefficients."""
