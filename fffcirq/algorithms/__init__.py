"""Whole algorithms, which reach a sampler only through the public `Estimator`."""
