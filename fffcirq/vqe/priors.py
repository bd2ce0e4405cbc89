"""What is expected of the energy before any shot: the priors of a Gaussian process.

Their coordinates are about the angles between states, so that one length suits all parameters.
The constants were chosen on UCCSD for H4, HF, LiH and water, and for stretched H4 and LiH: the
narrowest priors with which the stated distance still held (scripts/benchmark_vqe.py).
"""

from __future__ import annotations

import numpy as np
import scipy

from fffcirq.vqe.ansatz import Ansatz, model_of
from fffcirq.vqe.classical import ClassicalModel
from fffcirq.vqe.shifts import angles_of, opened

_RANGE, _LENGTH = 0.3, 0.7  # In Ha and radians: how far the energy varies, and how fast.
# The spread of an amplitude. The first is a factor on its way from the start to the classical one.
# The others are on that amplitude times the state's angle from Hartree-Fock, for one that shots
# have to find, and for one that is taken as it is.
_SPREADS = 1.2, 0.5, 2.0
_REMAINDER = 0.5  # Of the correlation energy: what singles and doubles miss of the surface.
_CONTRAST = 0.15  # The doubt about the gaps' common scale, which a device's noise lowers.


def _radial(left: np.ndarray, right: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    left, right = left / lengths, right / lengths
    return np.exp(left @ right.T - np.sum(left**2, 1)[:, None] / 2 - np.sum(right**2, 1) / 2)


class SmoothPrior:
    """For any circuit: a squared-exponential kernel, with a length for each parameter.

    Attributes:
        metric: Takes parameters to coordinates. It is symmetric.
        scales: The energy's range and the lengths, as expected before any shot.
        widths: How uncertain their logarithms are.
        caution: The standard errors by which a step must gain. With less, LUCJ wanders.
    """

    caution = 2.5

    def __init__(self, ansatz: Ansatz) -> None:
        squares = dict.fromkeys(ansatz.symbols, 0.0)
        for angle in angles_of(opened(ansatz.circuit), ansatz.params()):
            frequencies = angle.frequencies()
            fastest = 2.0 if frequencies is None else frequencies.max(initial=0)
            for name, slope in angle.slopes.items():
                squares[name] += (fastest * slope / 2) ** 2
        self.metric = np.diag([x**0.5 if x > 1e-12 else 1.0 for x in squares.values()])
        self.scales = np.array([_RANGE, *[_LENGTH] * len(squares)])
        self.widths = np.array([2.0, *[0.5] * len(squares)])

    def mean(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return np.zeros(len(points))

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Between the energies at two sets of points."""
        return scales[0] ** 2 * _radial(left, right, scales[1:])

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of ½ Σ weights·covariance, in the logarithms of the scales."""
        terms, x = weights * self.covariance(points, points, scales), points / scales[1:]
        return np.array([terms.sum(), *(terms.sum(1) @ x**2 - np.sum(terms @ x * x, axis=0))])


class ClusterPrior:
    """For coupled cluster, with the members of `SmoothPrior`.

    The state at u is taken as cos|u| |0⟩ + y, with y about u sin|u|/|u| among the excitations. If
    the lowest state is |0⟩ + t, the energy is (y - t cos|u|)ᵀ G (y - t cos|u|) above it, for the
    classical gaps G. The unknown t lies around the start, about as far off as the classical
    amplitudes are: those say how large to expect it, and the shots say what it is. Only an
    amplitude that gains less than the tolerance is expected at its classical value.

    A smooth remainder stands for all else. The scales are those of t's spread and of that.

    Attributes:
        gaps: G.
        classical: The point of the classical amplitudes.
        correlation: How far the classical energy is below Hartree-Fock.
    """

    widths, caution = np.array([0.3, 0.7]), 1.0

    def __init__(self, ansatz: Ansatz, model: ClassicalModel, tolerance: float) -> None:
        self.metric = scipy.linalg.sqrtm(model.overlap).real
        inverse = np.linalg.inv(self.metric)
        self.gaps, self.correlation = inverse @ model.gaps @ inverse, model.correlation
        self._singles, self._products = inverse[:, model.singles], model.products @ self.metric
        classical = self.classical = self.metric @ model.amplitudes
        small = self.gaps.diagonal() * classical**2 < tolerance
        expected = np.where(small, classical, self.metric @ ansatz.start)
        doubt = model.angle * classical * np.where(small, _SPREADS[2], _SPREADS[1])
        self._spread = 2 * self.gaps * np.hypot(_SPREADS[0] * (classical - expected), doubt)
        cosine, excited = self._state(expected[None])
        self._expected = excited[0] / max(cosine.item(), 0.3)
        self.scales = np.array([1.0, _REMAINDER * model.correlation + tolerance / 10])

    def _state(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """cos|u|, and y."""
        angles = np.linalg.norm(points, axis=1, keepdims=True)
        excited = np.sinc(angles / np.pi) * points
        singles = excited @ self._singles
        doubles = np.einsum("nl,nlm->nm", singles, np.tensordot(singles, self._products, 1))
        return np.cos(angles), excited + doubles

    def mean(self, points: np.ndarray) -> np.ndarray:
        """See `SmoothPrior`."""
        cosines, excited = self._state(points)
        offsets = excited - cosines * self._expected
        return np.sum(offsets @ self.gaps * offsets, axis=1)

    def _features(self, points: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Functions with unknown factors; and the remainder's first terms around Hartree-Fock."""
        cosines, excited = self._state(points)
        terms = spread * cosines * excited @ self._spread, self.correlation * cosines**2
        envelope = _radial(points, np.zeros((1, points.shape[1])), _LENGTH)
        first = envelope * np.column_stack([np.ones(len(points)), points / _LENGTH])
        return np.column_stack([*terms, _CONTRAST * self.mean(points)]), first

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """See `SmoothPrior`. The remainder has no value or slope in the determinant."""
        (a, first_a), (b, first_b) = (self._features(x, scales[0]) for x in (left, right))
        return a @ b.T + scales[1] ** 2 * (_radial(left, right, _LENGTH) - first_a @ first_b.T)

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """See `SmoothPrior`. The covariance is linear in each scale's square."""
        whole = self.covariance(points, points, scales)
        rests = (self.covariance(points, points, scales * others) for others in 1 - np.eye(2))
        return np.array([np.vdot(weights, whole - rest) for rest in rests])


Prior = SmoothPrior | ClusterPrior


def prior_for(ansatz: Ansatz, tolerance: float) -> Prior:
    """The one that knows most."""
    model = model_of(ansatz)
    return SmoothPrior(ansatz) if model is None else ClusterPrior(ansatz, model, tolerance)
