"""The error bar that a schedule's shots will have in the proxy's state, and the shots to take."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.error_model import Prediction, Pseudocount, shots_needed, squared_error
from fffcirq._support.shots import MIN_SHOTS, PRECISION, whole_shots
from fffcirq._support.threads import single_threaded_blas
from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.proxies.determinant import determinant_moments
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock
from fffcirq.design.shares import Share, pseudocount_of
from fffcirq.plan.schedule.refitter import RefitPrior, Refitter

_EARLY_SHARE = 0.1  # Of a run in Hartree-Fock: its first rounds, which keep the proxy's shares.
_REFITS = 2  # Between shares and coefficients, for the determinant. A third gains about 1%.
_MOST_SHOTS = 1e30  # Past this a precision is a mistake, and is refused.


def _check_reach(shots: float, precision: float) -> None:
    if shots > _MOST_SHOTS:
        raise ValueError(f"a precision of {precision} would take more than 1e30 shots")


class Forecast:
    """What is known of a schedule's settings before any shot. Each part is found on first use.

    `noise` has each setting's kept fraction of shots, and their variance: shape (2, settings).
    """

    def __init__(
        self,
        shares: Sequence[Share],
        counts: tuple[int, ...],
        prior: RefitPrior | None,
        noise: np.ndarray | None = None,
    ) -> None:
        self._shares = shares
        self._counts = counts
        self._prior = prior
        self.fractions = np.array([share.fraction for share in shares])
        self._noise = noise
        self.kept = 1.0 if noise is None else float(self.fractions @ noise[0])
        self._refits: dict[int, tuple[np.ndarray, Prediction]] = {}
        self._ratios: dict[int, float] = {}

    @functools.cached_property
    def pseudocounts(self) -> list[Pseudocount]:
        """Each setting's pseudocount, with the schedule's own coefficients."""
        return [pseudocount_of(share.fragment, self._counts) for share in self._shares]

    @functools.cached_property
    def own(self) -> Prediction:
        """What the schedule's own coefficients give in the proxy."""
        pairs = zip(self.pseudocounts, self._shares, strict=True)
        unseen = [g.unseen(s.mean) for g, s in pairs]
        return Prediction(np.array([share.variance for share in self._shares]), np.array(unseen))

    @functools.cached_property
    def refitter(self) -> Refitter | None:
        """The schedule's other exact estimators; None unless it has a model of the state."""
        if self._prior is None:
            return None
        return self._prior.refitter(self._shares, self._counts)

    def refit(self, shots: float) -> tuple[np.ndarray | None, Prediction]:
        """Returns the coefficients refitted to `shots` of the proxy, and their prediction."""
        if self.refitter is None:
            return None, self.own
        octave = round(math.log2(shots))  # The best coefficients change slowly with the shots.
        if octave not in self._refits:
            with single_threaded_blas():
                refitter = self.refitter
                padded = refitter.padded(refitter.expected(2.0**octave), 2.0**octave)
                x = refitter.solve(padded / self.fractions[:, None, None])
                self._refits[octave] = x, refitter.prediction(refitter.expected(math.inf), x)
        return self._refits[octave]

    def _stated(self, shots: float) -> Prediction:
        """Predicts what a run of this size will state; under noise, for each shot taken."""
        if self._noise is None:
            return self.refit(shots)[1]
        kept, variances = self._noise
        return Prediction(variances / kept, self.own.unseen / kept / self.kept)

    def error(self, shots: int) -> float:
        """Predicts the standard error that this many shots will state, shared by the fractions."""
        counts = np.array(whole_shots(self.fractions.tolist(), shots), float)
        variances, unseen = self._stated(shots)
        return math.sqrt(squared_error(variances, unseen, counts, float(shots)).sum())

    def shots(self, precision: float) -> int:
        """Returns the number of shots that a run needs to reach a precision.

        Taken in one round, their `error` is at most that precision.
        """
        prediction = self.own
        fewest = MIN_SHOTS * len(self._shares)
        depends_on_shots = self._prior is not None or self._noise is not None
        for _ in range(3 if depends_on_shots else 1):
            # The pseudocount's term is at its least, since a tiny share still gets whole shots.
            cost = float(prediction.costs(self.fractions)[0])
            unseen = np.sqrt(prediction.unseen).sum() ** 2
            needed = max(float(shots_needed(cost, unseen, max(precision, 1e-100))), fewest)
            _check_reach(needed, precision)
            prediction = self._stated(needed)
        shots = math.ceil(needed)
        while (excess := self.error(shots) / precision - 1) > 1e-10:
            shots += math.ceil(shots * excess)
        return shots

    @functools.cached_property
    def _in_determinant(self) -> Prediction:
        """What the schedule's own coefficients give in the Hartree-Fock state."""
        fragments = [share.fragment for share in self._shares]
        counts = self._counts
        orbitals = hartree_fock(total(fragments), counts)
        means, variances = np.transpose(
            [determinant_moments(x, orbitals, counts) for x in fragments]
        )
        unseen = [g.unseen(mean) for g, mean in zip(self.pseudocounts, means, strict=True)]
        return Prediction(variances, np.array(unseen))

    def determinant_ratio(self, precision: float) -> float:
        """Returns about the shots of a run in Hartree-Fock, over those of one in the proxy."""
        octave = round(math.log2(max(precision / PRECISION, 1e-6)))  # The ratio changes slowly.
        if octave not in self._ratios:
            near = PRECISION * 2.0**octave
            self._ratios[octave] = self.determinant_shots(near) / self.shots(near)
        return self._ratios[octave]

    def determinant_shots(self, precision: float) -> int:
        """Returns the shots of a run in Hartree-Fock, whose shares and coefficients follow it."""
        refitter = self.refitter
        fewest = MIN_SHOTS * len(self._shares)
        precision = max(precision, 1e-100)

        def planned(prediction: Prediction) -> tuple[np.ndarray, float]:
            """Returns the shares and the shots that reach the precision under a prediction."""
            shots = max(float(prediction.shots(self.fractions, precision)), fewest)
            for _ in range(2):
                best = prediction.fractions(shots)
                fractions = (1 - _EARLY_SHARE) * best + _EARLY_SHARE * self.fractions
                shots = max(float(prediction.shots(fractions, precision)), fewest)
            _check_reach(shots, precision)
            return fractions, shots

        with single_threaded_blas():
            variances, unseen = self._in_determinant
            if self._noise is not None:  # It adds as much variance as it does in the proxy.
                kept = self._noise[0]
                added = (self._noise[1] - self.own.variances).clip(0)
                noisy = Prediction((variances + added) / kept, unseen / kept / self.kept)
                return math.ceil(planned(noisy)[1])
            fractions, shots = planned(self._in_determinant)
            if refitter is None:
                return math.ceil(shots)
            for _ in range(_REFITS):
                padded = refitter.padded(refitter.in_determinant(shots), shots)
                x = refitter.guess(padded)
                if x is None:
                    x = refitter.solve(padded / fractions[:, None, None])
                prediction = refitter.prediction(refitter.in_determinant(math.inf), x)
                fractions, shots = planned(prediction)
        return math.ceil(shots)
