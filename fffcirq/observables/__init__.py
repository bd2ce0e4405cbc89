"""Other observables, density matrices, gradients and forces, from one set of shots."""
