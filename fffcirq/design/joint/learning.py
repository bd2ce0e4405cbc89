"""Learning a model of the state from shots in a schedule's bases.

The model is a real CI matrix C, with a Gaussian prior around the proxy, plus some incoherent
weight. In real bases each shot carries a Fisher information of about 4 on every amplitude, so N
shots act as one observation of C with noise 1/(4N). That gives a preconditioner, the widths of
the prior by maximum evidence, and the uncertainty that is left.

A poor model costs shots and never adds bias: it only chooses among exact estimators.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from fffcirq._support.descent import descend
from fffcirq.chemistry.proxies.ci_matrix import Sector

# Before any shot, the squared distance from the proxy that is expected in its own large amplitudes,
# in all singles and doubles, and in every determinant. Wider learns faster, and costs shots when
# the proxy is right. Spin contamination gets the last two again.
_WIDTHS = np.array([3e-4, 1e-4, 1e-4, 1e-5, 1e-5])
_WIDTHS_SURE = 1.0  # How many well-measured amplitudes those guesses count as.
_LINE_WIDTH = 0.3  # The same along the line to each landmark, in squared lengths of that line.
_RANDOM_WEIGHT = 1e-6  # The first guess at the weight of random outcomes.
# More of either fits better, and takes longer.
_WIDTH_UPDATES = 5
_STEPS_AN_UPDATE = 6  # On C, after each update of the widths.

NO_TRIALS = np.zeros(0)
# An amplitude cannot pass through zero once its outcome has been counted, so a fit to many shots
# may keep the wrong signs of its start. A priced run's first round has many, and so its fit may
# start at these parts of the way to the determinant, where a VQE begins.
TRIALS = np.array([0.25, 0.5, 0.75, 1.0])


class Belief(NamedTuple):
    """The most likely CI matrix, and each basis's outcome probabilities, with uncertainty."""

    matrix: np.ndarray
    probabilities: np.ndarray


class StateModel:
    """The state's model in a stack of bases. The named arguments are the fields of a `CiPrior`.

    Counts have shape (bases, up strings, down strings).
    """

    def __init__(
        self,
        sector: Sector,
        bases: np.ndarray,
        *,
        orbitals: np.ndarray,
        pure: np.ndarray,
        excited: np.ndarray,
        trials: np.ndarray = NO_TRIALS,
    ) -> None:
        up, down = sector.sides
        self._up = up.minors(orbitals.T @ bases)
        self._down = self._up if up is down else down.minors(orbitals.T @ bases)
        proxy, *others = (part / np.linalg.norm(part) for part in pure if part.any())
        self._proxy = proxy
        self._trials = trials
        self._paired = up is down
        self.shape = proxy.shape
        self._landmarks = [np.eye(1, proxy.size).reshape(proxy.shape), *others]
        self._incoherent = np.array(
            [
                np.full((len(bases), *proxy.shape), 1 / proxy.size),
                *(self.amplitudes(part) ** 2 for part in others),
            ]
        )
        self._weights = np.array([_RANDOM_WEIGHT, *(np.sum(p**2) for p in pure[1:] if p.any())])

        rows, columns = (side.bits[:, side.count :].sum(1) for side in sector.sides)
        near = (rows[:, None] + columns <= 2).astype(float)
        large = self._spin_adapted(proxy) ** 2
        large.flat[large.argmax()] = 0
        odd = np.tri(len(rows), len(columns), -1) if self._paired else np.zeros_like(near)
        shapes = [
            large,
            near * (1 - odd),
            excited * (1 - odd),
            near * odd,
            excited * odd,
        ]
        self._shapes = np.array([shape.ravel() / (shape.sum() or 1) for shape in shapes])

    def _spin_adapted(self, matrix: np.ndarray) -> np.ndarray:
        """Puts a CI matrix's even parts above the diagonal, and odd ones below; or undoes that."""
        matrix = matrix.reshape(self._proxy.shape)
        if not self._paired:
            return matrix
        return self._own * matrix + self._flipped * matrix.T

    @functools.cached_property
    def _flipped(self) -> np.ndarray:
        return np.sqrt(0.5) * (1 - np.eye(len(self._proxy)))

    @functools.cached_property
    def _own(self) -> np.ndarray:
        return np.eye(len(self._proxy)) + self._flipped * (1 - 2 * np.tri(len(self._proxy)))

    def amplitudes(self, matrix: np.ndarray) -> np.ndarray:
        """Returns a CI matrix as it is in each basis."""
        return self._up.swapaxes(1, 2) @ (matrix @ self._down)

    def _blurred(self, variances: np.ndarray) -> np.ndarray:
        """Returns the outcome probabilities that independent errors in the coordinates add."""
        weights = variances.reshape(self._proxy.shape)
        weights = (weights + weights.T) / 2 if self._paired else weights
        return (self._up**2).swapaxes(1, 2) @ (weights @ self._down**2)

    def _lines(self, centre: np.ndarray) -> np.ndarray:
        """Returns the directions in which the state may be far from the centre.

        One changes its norm, and the others lead to the proxy and to the landmarks.
        """
        ends = [end * np.sign(np.vdot(end, centre) or 1) for end in (self._proxy, *self._landmarks)]
        lines = [centre, *(np.sqrt(_LINE_WIDTH) * (end - centre) for end in ends)]
        return np.array([self._spin_adapted(line).ravel() for line in lines])

    def _left_after(self, shots: float) -> np.ndarray:
        """Returns the outcome probabilities that the uncertainty adds after this many shots."""
        return self._blurred(1 / (1 / (_WIDTHS @ self._shapes + 1e-300) + 4 * shots))

    def in_determinant(self, shots: float) -> np.ndarray:
        """Predicts the probabilities that a run learns from `shots` of the determinant."""
        amplitudes = self.amplitudes(self._landmarks[0])
        return self._mixed(amplitudes, self._left_after(shots), 0 * self._weights)

    def expected(self, shots: float) -> np.ndarray:
        """Predicts the probabilities that a run learns from `shots` of the proxy itself."""
        uncertainty = self._left_after(shots)
        # If the centre is the proxy after a perturbation step, the proxy as it was comes next.
        bare = [abs(np.vdot(self._proxy, other)) > 0.9 for other in self._landmarks[1:2]]
        weights = self._weights.copy()
        weights[1:2] = np.where(bare, 1 - weights[2:].sum(), weights[1:2])
        return self._mixed(self.amplitudes(self._proxy), uncertainty, weights)

    def _mixed(
        self, amplitudes: np.ndarray, uncertainty: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Returns the probabilities of a pure state with its uncertainty and incoherent parts."""
        pure = amplitudes**2 * max(1 - weights.sum(), 0) / np.sum(amplitudes[0] ** 2)
        probabilities = pure + uncertainty + np.tensordot(weights, self._incoherent, 1)
        return probabilities / probabilities.sum((1, 2), keepdims=True)

    def fit(self, counts: np.ndarray, start: np.ndarray | None = None) -> Belief:
        """Returns the belief after these counts. `start` is what was learnt of a state nearby."""
        centre = self._proxy if start is None else start
        total = float(counts.sum())
        lines = self._lines(centre)
        if not total:
            uncertainty = self._blurred(_WIDTHS @ self._shapes)
            return Belief(centre, self._mixed(self.amplitudes(centre), uncertainty, self._weights))
        widths = _WIDTHS
        weights = self._weights
        origin = centre * np.sqrt(1 - min(weights.sum(), 0.9))
        way = self._spin_adapted(np.copysign(self._landmarks[0], centre[0, 0]) - centre).ravel()
        shifts = [np.zeros(centre.size), *np.outer(self._trials, way)]
        for _ in range(_WIDTH_UPDATES):
            gaussian = _Gaussian(widths @ self._shapes + 1e-14, lines, 4 * total)
            uncertainty = self._blurred(gaussian.uncertainty)
            floor = uncertainty + np.tensordot(weights, self._incoherent, 1)
            points = [_LogPosterior(self, gaussian, counts, floor, origin, x) for x in shifts]
            point = min(points, key=lambda start: start.value)
            for lower in itertools.islice(descend(point, gaussian.posterior), _STEPS_AN_UPDATE):
                point = lower
            shift = point.shift
            shifts = [shift]
            ratios = counts / (point.amplitudes**2 + floor)
            weights = np.maximum(
                weights * np.tensordot(self._incoherent, ratios, 3) / total, _RANDOM_WEIGHT
            )
            seen = widths**2 * (self._shapes @ gaussian.stiffness(shift) ** 2)
            sure = widths * (self._shapes @ (1 / (gaussian.variances + 1 / gaussian.information)))
            widths = np.minimum((seen + _WIDTHS_SURE * _WIDTHS) / (sure + _WIDTHS_SURE), 1.0)
        matrix = origin + self._spin_adapted(shift)
        for line in gaussian.uncertain_lines()[1:]:
            uncertainty += self.amplitudes(self._spin_adapted(line)) ** 2
        return Belief(
            matrix / np.linalg.norm(matrix), self._mixed(point.amplitudes, uncertainty, weights)
        )

    def displaced(self, origin: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """Returns each basis's amplitudes of the CI matrix `origin`, moved by `shift`.

        The shift is in spin-adapted coordinates.
        """
        return self.amplitudes(origin + self._spin_adapted(shift))

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """Converts slopes in each basis's amplitudes to slopes in spin-adapted coordinates.

        This is the transpose of `displaced` in its shift.
        """
        return self._spin_adapted((self._up @ slopes @ self._down.swapaxes(1, 2)).sum(0)).ravel()


class _Gaussian:
    """The prior covariance diag(variances) + linesᵀ lines, and what `information` leaves of it."""

    def __init__(self, variances: np.ndarray, lines: np.ndarray, information: float) -> None:
        self.variances = variances
        self.information = information
        self.uncertainty = 1 / (1 / variances + information)
        unit = np.eye(len(lines))
        root = np.linalg.cholesky(unit + lines / variances @ lines.T)
        self._soft = np.linalg.solve(root, lines / variances)
        root = np.linalg.cholesky(unit + lines / (variances + 1 / information) @ lines.T)
        self._wide = np.linalg.solve(root, lines * self.uncertainty / variances)

    def stiffness(self, vector: np.ndarray) -> np.ndarray:
        """Applies the inverse of the prior covariance."""
        return vector / self.variances - (self._soft @ vector) @ self._soft

    def posterior(self, vector: np.ndarray) -> np.ndarray:
        """Applies the posterior covariance."""
        return vector * self.uncertainty + (self._wide @ vector) @ self._wide

    def uncertain_lines(self) -> np.ndarray:
        """Returns the rows W of the covariance diag(uncertainty) + WᵀW.

        The first row is that of the state's norm.
        """
        return self._wide


@dataclasses.dataclass
class _LogPosterior:
    """Minus the log posterior. Counts are taken as Poisson, which keeps the norm near 1."""

    model: StateModel
    gaussian: _Gaussian
    counts: np.ndarray
    floor: np.ndarray
    origin: np.ndarray
    shift: np.ndarray

    def __post_init__(self) -> None:
        self.amplitudes = self.model.displaced(self.origin, self.shift)
        rates = self.amplitudes**2 + self.floor
        shots = self.counts.sum((1, 2), keepdims=True)
        pull = self.gaussian.stiffness(self.shift)
        self.value = float(np.sum(shots * rates - self.counts * np.log(rates)))
        self.value += float(pull @ self.shift) / 2
        slopes = 2 * self.amplitudes * (shots - self.counts / rates)
        self.gradient = self.model.pulled_back(slopes) + pull

    def moved(self, step: np.ndarray) -> "_LogPosterior":
        return dataclasses.replace(self, shift=self.shift + step)
