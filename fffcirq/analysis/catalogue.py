"""A numbered list of circuits, as samples, measurement keys and result files name them."""

import hashlib
import re
from typing import NamedTuple, Self

from fffcirq._support.shots import MIN_SHOTS
from fffcirq.circuits.identity import Label
from fffcirq.circuits.qubits import KEY_PREFIX
from fffcirq.plan.schedule.schedule import Schedule, check_schedule

_HASH = "[0-9a-f]{16}"
MEASUREMENT_KEY = re.compile(
    rf"(?:m_)?{KEY_PREFIX}({_HASH})(?:_({_HASH}(?:x{_HASH})?))?_([0-9]{{1,9}})"
)


class ShotOrigin(NamedTuple):
    """What a name tells of some shots: their circuit's number, and perhaps their state."""

    setting: int
    label: Label = Label()


class Catalogue(NamedTuple):
    """All that is needed to tell whether shots are of some circuits, and of which one.

    The circuits are a schedule's settings, or a state's at all its levels, or a whole export's.

    Attributes:
        fingerprint: Identifies the circuits. Samples and keys carry it.
        size: How many circuits there are.
        n_qubits: The qubits that each one measures.
        n_electrons: The electrons of both spins that a shot should show.
    """

    fingerprint: str
    size: int
    n_qubits: int
    n_electrons: int

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        """Returns the catalogue of a schedule's own circuits. Raises unless given a schedule."""
        check_schedule(schedule)
        return cls(
            fingerprint=schedule.fingerprint,
            size=len(schedule.settings),
            n_qubits=schedule.n_qubits,
            n_electrons=sum(schedule._inner.counts),
        )

    def of_others(self, size: int, description: str) -> Self:
        """Returns a catalogue of other circuits on these qubits, named by their description."""
        fingerprint = hashlib.sha256(description.encode()).hexdigest()[:16]
        return self._replace(fingerprint=fingerprint, size=size)

    @property
    def min_shots(self) -> int:
        """The fewest shots that give every circuit an error bar."""
        return MIN_SHOTS * self.size

    def check(self, fingerprint: str) -> None:
        """Raises unless the fingerprint is that of these circuits."""
        if fingerprint != self.fingerprint:
            raise ValueError(
                f"the samples belong to a different schedule: {fingerprint[:40]}, not "
                f"{self.fingerprint}. Load the schedule file that they were taken with"
            )

    def key(self, index: int, state: str | None = None) -> str:
        """Returns a measurement key that names the catalogue, a circuit and its state's label."""
        label = f"_{state.replace('+', 'x')}" if state else ""
        return f"{KEY_PREFIX}{self.fingerprint}{label}_{index}"

    def origin(self, key: str) -> ShotOrigin | None:
        """Returns what a `key` names, or None for any other. Raises for another catalogue's."""
        match = MEASUREMENT_KEY.fullmatch(key)
        if match is None:
            return None
        fingerprint, state, index = match.groups()
        self.check(fingerprint)
        label = Label(state.replace("x", "+")) if state else Label()
        return ShotOrigin(int(index), label)
