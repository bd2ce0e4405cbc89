"""The backend of an older entry point, none of which can do without a sampler."""

from __future__ import annotations

from fffcirq._support.lazy import cirq
from fffcirq.execution.backends import backend_for
from fffcirq.execution.backends.protocol import Backend, JobLimits


def sampling_backend(
    sampler: cirq.Sampler, max_repetitions: int, circuits_per_batch: int
) -> Backend:
    """Returns the backend for a sampler. Raises TypeError for None, unlike `Estimator`."""
    if sampler is None:
        raise TypeError("sampler must be a cirq.Sampler, not NoneType")
    return backend_for(sampler, JobLimits(max_repetitions, circuits_per_batch))
