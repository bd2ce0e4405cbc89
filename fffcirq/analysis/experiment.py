"""The one description of an experiment: its circuits, their weights, its targets and its shots."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import choice, positive
from fffcirq._support.shots import MIN_SHOTS
from fffcirq._support.views import ElectronCounts
from fffcirq.analysis.cross_fitting import in_rounds
from fffcirq.analysis.electron_counts import added, electron_counts
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.linear import Analysis
from fffcirq.analysis.readout import ReadoutErrors, measured_rates
from fffcirq.analysis.record import Record, is_whole
from fffcirq.analysis.samples import Samples
from fffcirq.analysis.scores import Correction
from fffcirq.plan.observables.coefficients import Targets
from fffcirq.plan.observables.operators import Observable
from fffcirq.plan.schedule.post_selection import POST_SELECTIONS
from fffcirq.plan.schedule.schedule import Schedule


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """Each output is a weighted sum over states, and each state's estimate one over its levels.

    Attributes:
        states: The circuits of each prepared state.
        records: Each state's shots so far. If the readout is measured, one more follows, with a
            circuit of all zeros and one of all ones.
        weights: Shape (*outputs, states). Those of a sweep are the identity.
        post_select: As in `estimate_energy`.
        given_readout: The readout errors to undo, unless they are measured.
        observables: Those that have a precision, besides the energy.
        precisions: The standard errors to reach, shape (*outputs, 1 + observables), with the
            energy's first. Each is infinite if it does not matter.
        shots: Each state's total, if that is fixed.
        refit: As in `estimate_energy`.
        files: Hashes of the result files that the shots were read from.
    """

    states: tuple[Levels, ...]
    records: tuple[Record, ...]
    weights: np.ndarray
    post_select: str | None = None
    given_readout: ReadoutErrors | None = None
    observables: tuple[Observable, ...] = ()
    precisions: np.ndarray | None = None
    shots: tuple[int, ...] | None = None
    refit: bool = True
    files: tuple[str, ...] = ()

    @property
    def schedule(self) -> Schedule:
        """The first state's. The others' have the same qubits and electrons."""
        return self.states[0].schedule

    def targets(self, operators: Sequence[Observable | None]) -> Callable[[int], Targets]:
        """For each state. Those whose schedules differ by a merged rotation at most share them."""
        found: dict[str, Targets] = {}

        def of_state(state: int) -> Targets:
            schedule = self.states[state].schedule
            if schedule.fingerprint not in found:
                found[schedule.fingerprint] = Targets(schedule, operators)
            return found[schedule.fingerprint]

        return of_state

    @property
    def matrix(self) -> np.ndarray:
        """The weights, with a row for each output."""
        return self.weights.reshape(-1, len(self.states))

    @property
    def used(self) -> list[int]:
        """The states that some output needs."""
        return np.flatnonzero(self.matrix.any(0)).tolist()

    @property
    def calibration(self) -> Record | None:
        """The shots that measure the readout."""
        return self.records[-1] if len(self.records) > len(self.states) else None

    @property
    def awaits_readout(self) -> bool:
        """Whether the readout is to be measured, and has not been."""
        return self.calibration is not None and not is_whole(self.calibration.pooled)

    @functools.cached_property
    def readout(self) -> ReadoutErrors | None:
        """The readout errors to undo: those given, or those measured so far."""
        if self.calibration is None or self.awaits_readout:
            return self.given_readout
        return measured_rates(*self.calibration.pooled)

    @functools.cached_property
    def correction(self) -> Correction:
        """What is applied to each shot."""
        return Correction.choose(self.schedule, self.post_select, self.readout)

    @property
    def spent(self) -> int:
        """All the shots that were taken."""
        return sum(record.spent for record in self.records)

    def groups(self) -> list[list[int]]:
        """The sets of states that share outputs. States of no output are left out."""
        used = scipy.sparse.csr_array(self.matrix != 0, dtype=float)
        labels = scipy.sparse.csgraph.connected_components(used.T @ used, directed=False)[1]
        return [np.flatnonzero(labels == x).tolist() for x in dict.fromkeys(labels[self.used])]

    def analysis(self, state: int) -> Analysis:
        """Of one state's shots."""
        return Analysis(self.states[state], self.records[state], self.correction)

    def samples(self, state: int) -> Samples:
        """One state's shots, which remember how they are to be corrected."""
        try:
            readout = self.readout
        except ValueError:  # Rates that cannot be undone lose no shots.
            readout = None
        record = dataclasses.replace(
            self.records[state], post_select=self.post_select, readout=readout
        )
        return Samples(self.states[state].stack.fingerprint, record)

    def kept_fraction(self) -> float:
        """The share of the shots that were read with the counts that post-selection wants."""
        kept = shots = 0.0
        for state in self.used:
            circuits = itertools.cycle(self.states[state].schedule.settings)
            for setting, tally in zip(circuits, self.records[state].pooled, strict=False):
                kept += self.correction.weight(setting, tally, as_read=True)
                shots += tally.shots
        return kept / shots if shots else 1.0

    def electron_counts(self, states: Sequence[int] | None = None) -> ElectronCounts:
        """As `Result.electron_counts`, for some states; by default those that are used."""
        chosen = self.used if states is None else states
        each = ((self.states[k], self.records[k].pooled) for k in chosen)
        return added(electron_counts(x.schedule, x.by_level(tallies)[0]) for x, tallies in each)

    def missing(self, index: int) -> list[int]:
        """What each circuit of a record lacks of its last round, or else of its fixed total."""
        record = self.records[index]
        if record.rounds:
            last = record.rounds[-1]
            return np.subtract(last.planned, last.taken).clip(0).tolist()
        taken = [tally.shots for tally in record.plain]
        if self.shots is None or index == len(self.states) or not (total := self.shots[index]):
            return [0] * len(taken)
        lack = np.subtract(self.states[index].allocate(total, record.start), taken).clip(0)
        if self.precisions is None and min(taken) >= MIN_SHOTS:
            # A finished run of another kind has more than its share in some circuits.
            ends = lack.cumsum().astype(object)
            lack = np.diff(ends * max(total - sum(taken), 0) // max(ends[-1], 1), prepend=0)
        return lack.tolist()

    def with_record(self, index: int, record: Record) -> Experiment:
        """With other shots in one place."""
        records = (*self.records[:index], record, *self.records[index + 1 :])
        return dataclasses.replace(self, records=records)

    def with_corrections(self, post_select: Any, readout: Any) -> Experiment:
        """With another post-selection, or other readout errors. An ellipsis keeps either."""
        changed = self
        if post_select is not ...:
            kind = post_select and choice(post_select, "post_select", POST_SELECTIONS)
            changed = dataclasses.replace(changed, post_select=kind or None)
        if readout is not ...:
            records = self.records[: len(self.states)]
            given = None if readout is False else readout
            changed = dataclasses.replace(changed, given_readout=given, records=records)
        Correction.choose(self.schedule, changed.post_select, changed.given_readout)
        return changed

    def in_rounds(self) -> Experiment:
        """Ready to go on to its precisions, whatever shots it has."""
        records = list(self.records)
        for k, levels in enumerate(self.states):
            if records[k].spent:
                records[k] = in_rounds(levels, records[k], self.analysis(k).learner())
        return dataclasses.replace(self, records=tuple(records), shots=None)

    def without(self, zne: bool, reference: bool) -> Experiment:
        """With only the lowest noise scale if `zne` is set, and no reference if `reference` is."""
        if not (zne or reference):
            return self
        states = list(self.states)
        records = list(self.records)
        for index, old in enumerate(self.states):
            scales = old.scales[: 1 if zne else None]
            known = None if reference else old.reference
            states[index] = new = dataclasses.replace(old, scales=scales, reference=known)
            size = len(old.schedule.settings)
            circuits = [size * old.levels.index(x) + k for x in new.levels for k in range(size)]
            records[index] = records[index].of_circuits(circuits)
        return dataclasses.replace(self, states=tuple(states), records=tuple(records))


def of_samples(levels: Levels, samples: Samples) -> Experiment:
    """One state's, with the corrections that its samples remember."""
    record = samples._inner
    return Experiment((levels,), (record,), np.ones(1), record.post_select, record.readout)


def checked_weights(weights: np.ndarray) -> np.ndarray:
    """`Experiment.weights`."""
    if not weights.size or not weights.any(-1).all():
        raise ValueError("each output needs a circuit whose weight is not zero")
    return weights


def checked_precisions(shape: tuple[int, ...], count: int, energy: Any, others: Any) -> np.ndarray:
    """`Experiment.precisions`, from the energy's and from those of `count` observables, or None."""
    found = np.full((*shape, 1 + count), np.inf)
    for name, given, part in (
        ("precision", energy, found[..., 0]),
        ("a precision", others, found[..., 1:]),
    ):
        if given is not None:
            array = np.array(given, object)
            checked = np.reshape([positive(value, name) for value in array.flat], array.shape)
            try:
                part[...] = checked
            except ValueError:
                raise ValueError(
                    f"precisions of shape {array.shape} do not fit {part.shape}"
                ) from None
    return found
