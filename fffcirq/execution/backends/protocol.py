"""What the run loop asks of a backend."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.lazy import cirq
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.record import Record
from fffcirq.analysis.roles import Owner
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.measured import Qubits
from fffcirq.execution.circuits import CircuitSet
from fffcirq.execution.planning.rounds import LIVE, Pace

MAX_REPETITIONS = 5_000_000  # In one call: the most that Google's Quantum Engine takes.


class Request(NamedTuple):
    """Shots that are wanted of one circuit.

    Attributes:
        owner: The state, or the readout calibration, that the circuit belongs to.
        circuits: All the circuits of that owner.
        number: This circuit's place among them.
        shots: How many are wanted; never 0.
    """

    owner: Owner
    circuits: CircuitSet
    number: int
    shots: int

    def circuit(self) -> cirq.Circuit:
        """Builds the circuit. Its last moment measures `qubits`, in order, under `key`."""
        return self.circuits.circuit(self.number)

    @property
    def qubits(self) -> Qubits:
        """The measured qubits. The circuit may also have ancillas."""
        return self.circuits.qubits

    @property
    def key(self) -> str:
        """The key of the last measurement. A user's preparation may have other measurements."""
        return self.circuits.key(self.number)


class Answer(NamedTuple):
    """The counts for a request, or for a part of its shots. Bit k is from `request.qubits[k]`."""

    request: Request
    tally: Tally


@dataclasses.dataclass(frozen=True)
class Submission:
    """One round: the shots that some states and the readout lack, at all their noise levels.

    Attributes:
        experiment: What is measured and why, with the shots so far.
        circuits: Each owner's.
        owners: Those that take part in this round.
    """

    experiment: Experiment
    circuits: Mapping[Owner, CircuitSet]
    owners: Sequence[Owner]

    @functools.cached_property
    def requests(self) -> list[Request]:
        """Every circuit that lacks shots, owner by owner."""
        return [
            Request(owner, self.circuits[owner], number, shots)
            for owner in self.owners
            for number, shots in enumerate(self.experiment.missing(owner))
            if shots
        ]


@dataclasses.dataclass(frozen=True)
class JobLimits:
    """The most that one job may hold: the repetitions of all its circuits, and those circuits."""

    max_repetitions: int = MAX_REPETITIONS
    circuits_per_batch: int = 1

    def __post_init__(self) -> None:
        for name in "max_repetitions", "circuits_per_batch":
            object.__setattr__(self, name, integer(getattr(self, name), name, 1))

    def jobs(self, requests: Iterable[Request]) -> Iterator[list[Request]]:
        """Packs requests into jobs, in order. One that does not fit is split between jobs."""
        job: list[Request] = []
        room = self.max_repetitions
        for request in requests:
            left = request.shots
            while left > 0:
                shots = int(min(left, room))
                job.append(request._replace(shots=shots))
                left -= shots
                room -= shots
                if not room or len(job) == self.circuits_per_batch:
                    yield job
                    job = []
                    room = self.max_repetitions
        if job:
            yield job


class Backend(Protocol):
    """Takes a whole round, and returns counts.

    Subclass it, and write `for_sampler` and `run`. The other members have defaults.

    Attributes:
        limits: The most that one of its jobs holds. `run` keeps to them.
        pace: How a run to a precision is cut into rounds.
        is_queued: Whether the counts come back later, by another way. It then gets one round of
            every state at once, and the run ends there.
    """

    limits: JobLimits = JobLimits()
    pace: Pace = LIVE
    is_queued: bool = False

    @classmethod
    def for_sampler(cls, sampler: object, limits: JobLimits) -> Self | None:
        """Returns a backend for what a user gave as the sampler, or None if it is not this one's.

        `limits` are the user's. A backend may keep to tighter ones.
        """
        return None

    def run(self, submission: Submission) -> Iterator[Iterable[Answer]]:
        """Runs a round in as many jobs as it needs, and yields each job's answers in turn.

        The loop keeps the shots and saves the checkpoint after each job, so a failure loses only
        its own job. An answer names the request that was sent, with the shots that were asked for.
        """

    def check(self, circuits: CircuitSet) -> None:
        """Raises ValueError for circuits that it cannot run. It is called before any shot."""
        return

    def recall(self, circuits: CircuitSet, record: Record) -> None:
        """Takes note of the shots that a run resumes, which it must not give again."""
        return

    def skips_compiling(
        self,
        preparation: cirq.Circuit,
        qubits: Qubits,
        is_sure_to_compile: Callable[[Iterable[cirq.Operation]], bool],
    ) -> bool:
        """Tells whether compiling the preparation could change neither its shots nor an error."""
        return False

    def probabilities(self, request: Request) -> np.ndarray | None:
        """Returns the exact chance of each big-endian outcome, or None if it does not know them."""
        return None

    def simulation_seconds(self, request: Request) -> float | None:
        """Returns roughly how long it takes to simulate the shots, or None if it cannot say."""
        return None
