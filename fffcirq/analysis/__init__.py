"""From shots to numbers: samples, their correction, the estimator and its error bars."""
