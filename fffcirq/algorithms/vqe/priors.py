"""What is expected of the energy before any shot: the priors of a Gaussian process.

Their coordinates are about the angles between states, so that one length suits all parameters.
The constants were chosen on UCCSD for H4, HF, LiH and water, and for stretched H4 and LiH: the
narrowest priors with which the stated distance still held (scripts/benchmark_vqe.py).
"""

from __future__ import annotations

import copy
from typing import Protocol

import numpy as np
import scipy

from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.classical import ClassicalModel
from fffcirq.algorithms.vqe.excitations import hamiltonian_of
from fffcirq.algorithms.vqe.shifts import angles_of, opened
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.proxies.hartree_fock import determinant_energy
from fffcirq.plan.schedule.schedule import Schedule

_RANGE = 0.3  # In Ha: how far the energy varies.
_LENGTH = 0.7  # In radians: how fast it does.
# The spread of an amplitude. The first is a factor on its way from the start to the classical one.
# The others are on that amplitude times the state's angle from Hartree-Fock, for one that shots
# have to find, and for one that is taken as it is.
_START_SPREAD = 1.2
_LARGE_SPREAD = 0.5
_SMALL_SPREAD = 2.0
_REMAINDER = 0.5  # Of the correlation energy: what singles and doubles miss of the surface.
_CONTRAST = 0.15  # The doubt about the gaps' common scale, which a device's noise lowers.
# The small amplitudes are checked in up to this many groups, which each gain at least twice the
# tolerance. A group costs about as many shots as one large amplitude.
_MOST_GROUPS = 3


def _radial(left: np.ndarray, right: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    """Returns exp(-|x - y|²/2) for each pair of rows, in units of the lengths."""
    left = left / lengths
    right = right / lengths
    return np.exp(left @ right.T - np.sum(left**2, 1)[:, None] / 2 - np.sum(right**2, 1) / 2)


class SurfacePrior(Protocol):
    """The mean and the covariance of the energy at any points, before any shot.

    Attributes:
        metric: Takes parameters to coordinates. It is symmetric.
        scales: The covariance's free scales, as expected before any shot.
        widths: How uncertain their logarithms are.
        caution: The standard errors by which a step must gain.
        joint: Directions in several parameters at once, as unit rows, that are worth a probe.
    """

    metric: np.ndarray
    scales: np.ndarray
    widths: np.ndarray
    caution: float
    joint: np.ndarray

    def mean(self, points: np.ndarray) -> np.ndarray:
        """Returns the expected energy at each point, up to a constant."""

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Returns the covariance between the energies at two sets of points."""

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Returns the derivatives of ½ Σ weights·covariance in the logarithms of the scales."""


class SmoothPrior:
    """A `SurfacePrior` for any circuit: a squared-exponential kernel.

    Its scales are the energy's range, and a length for each parameter.
    """

    caution = 2.5  # With less, LUCJ wanders.

    def __init__(self, ansatz: Ansatz) -> None:
        squares = dict.fromkeys(ansatz.symbols, 0.0)
        for angle in angles_of(opened(ansatz.circuit), ansatz.params()):
            frequencies = angle.frequencies()
            fastest = 2.0 if frequencies is None else frequencies.max(initial=0)
            for name, slope in angle.slopes.items():
                squares[name] += (fastest * slope / 2) ** 2
        self.metric = np.diag([x**0.5 if x > 1e-12 else 1.0 for x in squares.values()])
        self.scales = np.append(_RANGE, np.full(len(squares), _LENGTH))
        self.widths = np.append(2.0, np.full(len(squares), 0.5))
        self.joint = np.zeros((0, len(squares)))

    def mean(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points))

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return scales[0] ** 2 * _radial(left, right, scales[1:])

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        terms = weights * self.covariance(points, points, scales)
        x = points / scales[1:]
        in_lengths = terms.sum(1) @ x**2 - np.sum(terms @ x * x, axis=0)
        return np.append(terms.sum(), in_lengths)


def _groups(gains: np.ndarray, trusted: np.ndarray, tolerance: float) -> np.ndarray:
    """Returns masks of the trusted amplitudes, as rows: the large ones, and runs of small ones."""
    small = trusted & (gains < tolerance)
    totals = np.cumsum(gains * small)
    count = int(np.clip(totals[-1] / (2 * tolerance), 1, _MOST_GROUPS))
    runs = np.searchsorted(totals[-1] * np.arange(1, count) / count, totals - gains / 2)
    masks = np.vstack([trusted & ~small, small & (runs == np.arange(count)[:, None])])
    return masks[masks @ gains > 0]


class ClusterPrior:
    """A `SurfacePrior` for coupled cluster, from its classical model.

    The state at u is taken as cos|u| |0⟩ + y, with y about u sin|u|/|u| among the excitations. If
    the lowest state is |0⟩ + t, the energy is (y - t cos|u|)ᵀ G (y - t cos|u|) above it, for the
    classical gaps G. The unknown t lies around the start, about as far off as the classical
    amplitudes are: those say how large to expect it, and the shots say what it is. Only an
    amplitude that gains less than the tolerance is expected at its classical value.

    The amplitudes that are expected near their classical values fall into a few groups. Each group
    has an unknown common factor, so the search cannot end until the shots have measured that.

    A smooth remainder stands for all else. The scales are those of t's spread and of that.

    Attributes:
        gaps: G.
        classical: The point of the classical amplitudes.
        correlation: How far the classical energy is below the determinant's.
        lowest: That energy itself.
        factor_spread: The standard deviation of each group's common factor.
    """

    widths = np.array([0.3, 0.7])
    caution = 1.0

    def __init__(
        self, ansatz: Ansatz, model: ClassicalModel, determinant: float, tolerance: float
    ) -> None:
        self.lowest = determinant - model.correlation
        self.metric = scipy.linalg.sqrtm(model.overlap).real
        inverse = np.linalg.inv(self.metric)
        self.gaps = inverse @ model.gaps @ inverse
        self.correlation = model.correlation
        self._singles = inverse[:, model.singles]
        self._products = model.products @ self.metric
        classical = self.metric @ model.amplitudes
        self.classical = classical
        gains = self.gaps.diagonal() * classical**2
        small = gains < tolerance
        expected = np.where(small, classical, self.metric @ ansatz.start)
        doubt = model.angle * classical * np.where(small, _SMALL_SPREAD, _LARGE_SPREAD)
        self._spread = 2 * self.gaps * np.hypot(_START_SPREAD * (classical - expected), doubt)
        trusted = abs(expected - classical) < abs(classical) / 2
        self._groups = _groups(gains, trusted, tolerance) * expected
        self.factor_spread = _START_SPREAD
        self.joint = self._groups / np.linalg.norm(self._groups, axis=1, keepdims=True)
        cosine, excited = self._state(expected[None])
        self._expected = excited[0] / max(cosine.item(), 0.3)
        self.scales = np.array([1.0, _REMAINDER * model.correlation + tolerance / 10])

    def trusting(self) -> ClusterPrior:
        """Returns the same prior, but with the groups' common factors known to be 1."""
        other = copy.copy(self)
        other.factor_spread = 0.0
        return other

    def _state(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns cos|u| and y, with a row for each point u."""
        angles = np.linalg.norm(points, axis=1, keepdims=True)
        excited = np.sinc(angles / np.pi) * points
        singles = excited @ self._singles
        doubles = np.einsum("nl,nlm->nm", singles, np.tensordot(singles, self._products, 1))
        return np.cos(angles), excited + doubles

    def mean(self, points: np.ndarray) -> np.ndarray:
        cosines, excited = self._state(points)
        offsets = excited - cosines * self._expected
        return np.sum(offsets @ self.gaps * offsets, axis=1)

    def _features(self, points: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns functions with unknown factors, and the remainder's first terms about |0⟩."""
        cosines, excited = self._state(points)
        amplitudes = spread * cosines * excited @ self._spread
        depth = self.correlation * cosines**2
        factors = 2 * self.factor_spread * cosines * excited @ self.gaps @ self._groups.T
        envelope = _radial(points, np.zeros((1, points.shape[1])), _LENGTH)
        first = envelope * np.column_stack([np.ones(len(points)), points / _LENGTH])
        return np.column_stack([amplitudes, depth, factors, _CONTRAST * self.mean(points)]), first

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Returns the covariance, whose remainder has no value or slope in the determinant."""
        a, first_a = self._features(left, scales[0])
        b, first_b = self._features(right, scales[0])
        return a @ b.T + scales[1] ** 2 * (_radial(left, right, _LENGTH) - first_a @ first_b.T)

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Returns the derivatives, by the covariance's being linear in each scale's square."""
        whole = self.covariance(points, points, scales)
        rests = (self.covariance(points, points, scales * others) for others in 1 - np.eye(2))
        return np.array([np.vdot(weights, whole - rest) for rest in rests])


def _measured(schedule: Schedule) -> Integrals | None:
    """Returns the Hamiltonian before any merged rotation; None unless it is real and spin-free."""
    integrals = hamiltonian_of(schedule)
    rotation = schedule.rotation
    if not integrals.space.is_real_spin_free:
        return None
    if rotation is None:
        return integrals
    orbitals = rotation[::2, ::2].real
    if not np.allclose(rotation, np.kron(orbitals, np.eye(2)), atol=1e-9):
        return None
    h, g = integrals.chemist()
    h, g = rotated(h, g, orbitals)
    return Integrals.from_chemist(integrals.space, integrals.constant, h, g)


def cluster_prior(ansatz: Ansatz, schedule: Schedule, tolerance: float) -> ClusterPrior | None:
    """Returns the prior for the schedule's operator; None if that has no classical model."""
    cluster = ansatz._inner.cluster
    if cluster is None or len(cluster.orbitals) != schedule.n_qubits / 2:
        return None
    integrals = _measured(schedule)
    if integrals is None:
        return None
    determinant = determinant_energy(integrals, schedule._inner.counts, cluster.orbitals)
    return ClusterPrior(ansatz, cluster.model(integrals), determinant, tolerance)
