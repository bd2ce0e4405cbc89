"""The front door, `Estimator` and `Result`, and the names that are thin calls to them."""
