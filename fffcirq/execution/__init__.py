"""Taking shots: `Estimator`, the one run loop, its backends, and `Result`."""
