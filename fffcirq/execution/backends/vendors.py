"""Google's and IonQ's samplers, whose refusals are foreseen before any shot is paid for."""

from __future__ import annotations

from fffcirq._support.lazy import cirq
from fffcirq.circuits.devices import check_moments
from fffcirq.execution.backends.protocol import MAX_REPETITIONS, JobLimits
from fffcirq.execution.backends.sampler import SamplerBackend, is_from
from fffcirq.execution.circuits import CircuitSet


class GoogleBackend(SamplerBackend):
    """For Quantum Engine's samplers, which limit a job's repetitions and a circuit's moments."""

    def __init__(self, sampler: cirq.Sampler, limits: JobLimits) -> None:
        super().__init__(sampler, limits.at_most(max_repetitions=MAX_REPETITIONS))

    @classmethod
    def takes(cls, sampler: object) -> bool:
        return super().takes(sampler) and is_from(sampler, "cirq_google")

    def check(self, circuits: CircuitSet) -> None:
        longest = max(len(circuits.moments(number)) for number in range(len(circuits)))
        check_moments(longest + 1)  # The measurement is one more.


class IonqBackend(SamplerBackend):
    """For cirq-ionq's sampler, which takes only its own gates."""

    @classmethod
    def takes(cls, sampler: object) -> bool:
        return type(sampler).__module__ == "cirq_ionq.sampler"

    def check(self, circuits: CircuitSet) -> None:
        if circuits.gateset is None:
            raise ValueError("IonQ's sampler needs gateset=cirq_ionq.IonQTargetGateset()")
