"""The backend of an estimator that has no sampler."""

from collections.abc import Iterable, Iterator
from typing import Self

from fffcirq.execution.backends.protocol import Answer, Backend, JobLimits, Submission
from fffcirq.execution.circuits import CircuitSet

_REFUSAL = "this Estimator has no sampler, so it can only export"


class AbsentBackend(Backend):
    """Refuses to run, so that the estimator can only forecast and export."""

    @classmethod
    def for_sampler(cls, sampler: object, limits: JobLimits) -> Self | None:
        return cls() if sampler is None else None

    def check(self, circuits: CircuitSet) -> None:
        raise ValueError(_REFUSAL)

    def run(self, submission: Submission) -> Iterator[Iterable[Answer]]:
        raise ValueError(_REFUSAL)
