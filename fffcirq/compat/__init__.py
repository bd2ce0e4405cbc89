"""The older entry points, as thin calls to `Estimator` and `Result`. No part imports this one."""
