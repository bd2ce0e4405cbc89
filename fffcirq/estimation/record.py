"""What `Samples` hold: shots, the rounds that they were taken in, and the state they are of."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from fffcirq.circuits.identity import Label
from fffcirq.estimation.tally import Tally

Tallies = tuple[Tally, ...]


def total_shots(tallies: Tallies) -> int:
    """The shots of all settings."""
    return sum(tally.shots for tally in tallies)


def pool(groups: Iterable[Tallies]) -> Tallies:
    """Each setting's shots from all the groups."""
    return tuple(map(_merged, zip(*groups, strict=True)))


def _merged(tallies: Tallies) -> Tally:
    first, *others = [tally for tally in tallies if len(tally.counts)] or tallies[:1]
    if not others:
        return first
    packed = np.concatenate([tally.packed for tally in tallies])
    return Tally.from_packed(first.n_qubits, packed, np.concatenate([t.counts for t in tallies]))


def with_more(tallies: Tallies, index: int, tally: Tally) -> Tallies:
    """The tallies with more shots of one setting."""
    return (*tallies[:index], _merged((tallies[index], tally)), *tallies[index + 1 :])


@dataclasses.dataclass(frozen=True, eq=False)
class Round:
    """One round of a run to a precision. All but its tallies is fixed before its first shot.

    Attributes:
        planned: The shots to take of each setting.
        weight: That of the round's mean in the estimate.
        remaining: The weight that is left for later rounds.
        coefficients: Those of each basis's features, shape (settings, F); None for the
            schedule's own.
        tallies: The shots taken so far.
    """

    planned: tuple[int, ...]
    weight: float
    remaining: float
    coefficients: np.ndarray | None
    tallies: Tallies

    def scaled(self, factor: float) -> "Round":
        """The same round, as part of a larger set of shots, with no weight left after it."""
        return dataclasses.replace(self, weight=factor * self.weight, remaining=0.0)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Round):
            return NotImplemented
        mine, theirs = ((r.planned, r.weight, r.remaining, r.tallies) for r in (self, other))
        return mine == theirs and np.array_equal(self.coefficients, other.coefficients)  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True)
class Record:
    """The shots of one state.

    Attributes:
        plain: Shots whose number was fixed beforehand.
        pilot: From files of version 1: shots that planned a run, and never enter its estimate.
        rounds: Shots of runs to a precision.
        preparation: The label of what was prepared, as far as that is known.
        start: What had been learnt of a state nearby, before any of these shots: a CI matrix.
    """

    plain: Tallies
    pilot: Tallies
    rounds: tuple[Round, ...] = ()
    preparation: Label = dataclasses.field(default_factory=Label)
    start: np.ndarray | None = dataclasses.field(default=None, compare=False)

    @functools.cached_property
    def pooled(self) -> Tallies:
        """All the shots that count, by setting."""
        return pool([self.plain, *(part.tallies for part in self.rounds)])

    @property
    def spent(self) -> int:
        """All the shots that were taken, a pilot's too."""
        return sum(map(total_shots, [self.plain, self.pilot, *(r.tallies for r in self.rounds)]))

    def of_state(self, label: Label) -> "Record":
        """The same shots, known to be of this state. Raises if they are of another."""
        return dataclasses.replace(self, preparation=self.preparation.merged(label))

    def _rounds_by_shots(self) -> list[Round]:
        """The rounds, with weights that add up to their shots."""
        shots = sum(total_shots(part.tallies) for part in self.rounds)
        return [part.scaled(shots / sum(r.weight for r in self.rounds)) for part in self.rounds]

    def as_rounds(self, planned: tuple[int, ...]) -> tuple[Round, ...]:
        """All the shots as rounds, the plain ones last, with weights that add up to their shots."""
        last = Round(planned, float(sum(planned)), 0.0, None, self.plain)
        return (*self._rounds_by_shots(), last)

    def __add__(self, other: "Record") -> "Record":
        label = self.preparation.merged(other.preparation)
        rounds = self.rounds + other.rounds
        if self.rounds and other.rounds:
            rounds = (*self._rounds_by_shots(), *other._rounds_by_shots())
        return Record(
            pool([self.plain, other.plain]),
            pool([self.pilot, other.pilot]),
            tuple(part for part in rounds if part.weight),
            label,
            # A later start may have been learnt from the earlier shots, and would leak them.
            self.start if np.array_equal(self.start, other.start) else None,  # type: ignore[arg-type]
        )
