"""Sharing shots among the levels, and taking them."""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from fffcirq._support.errors import SamplingWarning
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.runner import (
    Backend,
    keeping_shots,
    save_and_report,
    stopped,
)
from fffcirq.estimation.samples import Samples, with_tally
from fffcirq.estimation.tally import MAX_SHOTS, Tally
from fffcirq.mitigation.measured import Measured
from fffcirq.mitigation.recipe import Recipe

_FIRST_SHOTS = 400  # For each circuit, on average: more steadies the shares, and can overshoot.
_FIRST_SHARE = 0.1  # Of a fixed total: more steadies the shares, and leaves less to share well.
_GROWTH = 8.0  # From round to round: more saves rounds, and trusts a noisier variance.
_MARGIN = 1.03  # On the shots that seem needed: more saves a last small round.
_MAX_ROUNDS = 30  # Ends a run on a device whose noise keeps growing.
# Of a level's shots, shared evenly, since noise gives a variance to settings that had none.
_EVEN_SHARE = 0.01


def _whole(wanted: np.ndarray, total: int) -> np.ndarray:
    """Whole numbers in proportion to `wanted` that add up to `total`."""
    edges = np.rint(np.cumsum(wanted) / max(wanted.sum(), 1e-300) * total).astype(np.int64)
    edges[-1] = total
    return np.diff(edges, prepend=0)


def first_shares(recipe: Recipe) -> np.ndarray:
    """The levels' shares before any shot: by weight, and as if the variance grew as √scale."""
    return abs(recipe.weights()) * np.array([level.scale for level in recipe.levels]) ** 0.25


def allocation(recipe: Recipe, shots: int, shares: np.ndarray) -> np.ndarray:
    """The shots for each circuit. Within a level, the schedule shares them."""
    least = recipe.schedule.min_shots
    if shots < least * len(shares):
        raise ValueError(
            f"{shots} shots are too few for {len(shares) * len(recipe.schedule.settings)} "
            f"circuits; take at least {least * len(shares)}"
        )
    totals = least + _whole(shares, shots - least * len(shares))
    size = len(recipe.schedule.settings)
    evens = (_EVEN_SHARE * (totals - least) / size).astype(np.int64)
    rests = [recipe.schedule.allocate(int(rest)) for rest in totals - size * evens]
    return (rests + evens[:, None]).ravel()


@dataclasses.dataclass
class Rounds:
    """The shots of one plan. `samples` grows with each batch."""

    recipe: Recipe
    circuit: Callable[[int], cirq.Circuit]
    backend: Backend
    post_select: str | None
    readout: ReadoutErrors | None
    samples: Samples
    max_shots: int | None
    checkpoint: PathLike | None
    progress: Progress

    def take(self, shots: int) -> None:
        """Brings the total to `shots`. If they are many, a first round decides their shares."""
        shares, first = first_shares(self.recipe), int(_FIRST_SHARE * shots)
        if len(shares) > 1 and first >= _FIRST_SHOTS * len(self.recipe.stack.settings):
            self._fill(first, shares)
            shares = self._spreads()[0]
        self._fill(shots, shares)

    def reach(self, precision: float) -> None:
        """Takes rounds until the standard error is at most `precision`."""
        self._fill(_FIRST_SHOTS * len(self.recipe.stack.settings), first_shares(self.recipe))
        for _ in range(_MAX_ROUNDS):
            spreads, from_shots, from_rates = self._spreads()
            if from_shots + from_rates <= precision**2:
                return
            # Rates are judged only once the shots have made their effect clear.
            if from_rates > 0.9 * precision**2 and from_shots < from_rates:
                raise stopped(
                    f"the readout rates alone leave a standard error of {from_rates**0.5:.2g} Ha; "
                    "measure them with more shots",
                    self.samples,
                )
            needed = spreads.sum() ** 2 / max(precision**2 - from_rates, 0.1 * precision**2)
            so_far = self.samples.shots
            self._fill(math.ceil(_MARGIN * np.clip(needed, so_far, _GROWTH * so_far)), spreads)
        raise stopped(
            f"{_MAX_ROUNDS} rounds did not reach a standard error of {precision:g}", self.samples
        )

    def _spreads(self) -> tuple[np.ndarray, float, float]:
        """Each level's weighted error for one shot; the squared errors from shots and rates."""
        measured = Measured(self.recipe, self.samples, self.post_select, self.readout)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SamplingWarning)
            try:
                parts, from_rates = measured.squared_errors(measured.weights())
                from_shots = measured.estimate().std_error ** 2 - from_rates
            except ValueError as error:
                raise stopped(str(error), self.samples) from error
        shots = np.reshape(self.samples.shots_by_setting, (len(parts), -1)).sum(1)
        return np.sqrt(parts * shots) + 1e-100, from_shots, from_rates

    def _fill(self, total: int, shares: np.ndarray) -> None:
        """Brings the total to `total`, with the circuits that most lack their share."""
        limit = self.max_shots or MAX_SHOTS
        if total > limit:
            raise stopped(
                f"the run needs {total} shots or more, past max_shots={limit}", self.samples
            )
        lacking = allocation(self.recipe, total, shares) - self.samples.shots_by_setting
        missing = _whole(np.maximum(lacking, 0), max(total - self.samples.shots, 0))
        expected, start = int(missing.sum()), self.samples.shots
        tallies = self._tallies(missing.tolist())
        while True:
            with keeping_shots("the sampler", lambda: self.samples):
                if (taken := next(tallies, None)) is None:
                    break
                self.samples = with_tally(self.samples, *taken)
            done = self.samples.shots - start
            report = functools.partial(self.progress, "sampling", done, expected)
            save_and_report(lambda: self.samples, self.checkpoint, report)
        if (received := self.samples.shots - start) != expected:
            message = f"the sampler returned {received} rows where {expected} were asked for"
            warnings.warn(f"{message}; only the rows returned count", SamplingWarning, stacklevel=4)

    def _tallies(self, missing: list[int]) -> Iterator[tuple[int, Tally]]:
        from fffcirq.circuits.virtual import VirtualSampler

        if type(self.backend.sampler) is VirtualSampler:
            n = self.recipe.schedule.n_qubits
            for index in np.flatnonzero(missing).tolist():
                counts = self.backend.sampler.counts(self.circuit(index), missing[index])
                if counts is not None:
                    bits = np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1
                    missing[index] = 0
                    yield index, Tally.from_packed(n, np.packbits(bits, axis=1), counts)
        for batch in self.backend.batches(missing):
            indices, repetitions = map(list, zip(*batch, strict=True))
            tallies = self.backend.run([self.circuit(index) for index in indices], repetitions)
            yield from zip(indices, tallies, strict=True)
