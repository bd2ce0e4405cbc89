"""A whole VQE: ansätze, gradients, and a minimiser."""
