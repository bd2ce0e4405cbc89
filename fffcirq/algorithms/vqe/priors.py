"""What is expected of the energy before any shot: the priors of a Gaussian process.

Their coordinates are about the angles between states, so that one length suits all parameters.
The constants were chosen on UCCSD for H4, HF, LiH and water, and for stretched H4 and LiH: the
narrowest priors with which the stated distance still held (scripts/benchmark_vqe.py).
"""

from __future__ import annotations

import copy

import numpy as np
import scipy

from fffcirq.algorithms.vqe.ansatz import Ansatz, cluster_of
from fffcirq.algorithms.vqe.classical import ClassicalModel
from fffcirq.algorithms.vqe.excitations import hamiltonian_of
from fffcirq.algorithms.vqe.shifts import angles_of, opened
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.proxies.hartree_fock import determinant_energy
from fffcirq.plan.schedule.schedule import Schedule

_RANGE, _LENGTH = 0.3, 0.7  # In Ha and radians: how far the energy varies, and how fast.
# The spread of an amplitude. The first is a factor on its way from the start to the classical one.
# The others are on that amplitude times the state's angle from Hartree-Fock, for one that shots
# have to find, and for one that is taken as it is.
_SPREADS = 1.2, 0.5, 2.0
_REMAINDER = 0.5  # Of the correlation energy: what singles and doubles miss of the surface.
_CONTRAST = 0.15  # The doubt about the gaps' common scale, which a device's noise lowers.
# The small amplitudes are checked in up to this many groups, which each gain at least twice the
# tolerance. A group costs about as many shots as one large amplitude.
_MOST_GROUPS = 3


def _radial(left: np.ndarray, right: np.ndarray, lengths: np.ndarray | float) -> np.ndarray:
    left = left / lengths
    right = right / lengths
    return np.exp(left @ right.T - np.sum(left**2, 1)[:, None] / 2 - np.sum(right**2, 1) / 2)


class SmoothPrior:
    """For any circuit: a squared-exponential kernel, with a length for each parameter.

    Attributes:
        metric: Takes parameters to coordinates. It is symmetric.
        scales: The energy's range and the lengths, as expected before any shot.
        widths: How uncertain their logarithms are.
        caution: The standard errors by which a step must gain. With less, LUCJ wanders.
        joint: Directions in several parameters at once, as unit rows, that are worth a probe.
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
        self.joint = np.zeros((0, len(squares)))

    def mean(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return np.zeros(len(points))

    def covariance(self, left: np.ndarray, right: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Between the energies at two sets of points."""
        return scales[0] ** 2 * _radial(left, right, scales[1:])

    def slopes(self, points: np.ndarray, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of ½ Σ weights·covariance, in the logarithms of the scales."""
        terms = weights * self.covariance(points, points, scales)
        x = points / scales[1:]
        return np.array([terms.sum(), *(terms.sum(1) @ x**2 - np.sum(terms @ x * x, axis=0))])


def _groups(gains: np.ndarray, trusted: np.ndarray, tolerance: float) -> np.ndarray:
    """Masks of the trusted amplitudes, as rows: the large ones, and runs of the small ones."""
    small = trusted & (gains < tolerance)
    totals = np.cumsum(gains * small)
    count = int(np.clip(totals[-1] / (2 * tolerance), 1, _MOST_GROUPS))
    runs = np.searchsorted(totals[-1] * np.arange(1, count) / count, totals - gains / 2)
    masks = np.vstack([trusted & ~small, small & (runs == np.arange(count)[:, None])])
    return masks[masks @ gains > 0]


class ClusterPrior:
    """For coupled cluster, with the members of `SmoothPrior`.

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
        self._singles, self._products = inverse[:, model.singles], model.products @ self.metric
        classical = self.classical = self.metric @ model.amplitudes
        gains = self.gaps.diagonal() * classical**2
        small = gains < tolerance
        expected = np.where(small, classical, self.metric @ ansatz.start)
        doubt = model.angle * classical * np.where(small, _SPREADS[2], _SPREADS[1])
        self._spread = 2 * self.gaps * np.hypot(_SPREADS[0] * (classical - expected), doubt)
        trusted = abs(expected - classical) < abs(classical) / 2
        self._groups = _groups(gains, trusted, tolerance) * expected
        self._doubt = _SPREADS[0]
        self.joint = self._groups / np.linalg.norm(self._groups, axis=1, keepdims=True)
        cosine, excited = self._state(expected[None])
        self._expected = excited[0] / max(cosine.item(), 0.3)
        self.scales = np.array([1.0, _REMAINDER * model.correlation + tolerance / 10])

    def trusting(self) -> ClusterPrior:
        """The same, if the groups' common factors are known to be 1."""
        other = copy.copy(self)
        vars(other).update(_doubt=0.0)
        return other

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
        factors = 2 * self._doubt * cosines * excited @ self.gaps @ self._groups.T
        envelope = _radial(points, np.zeros((1, points.shape[1])), _LENGTH)
        first = envelope * np.column_stack([np.ones(len(points)), points / _LENGTH])
        return np.column_stack([*terms, factors, _CONTRAST * self.mean(points)]), first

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


def _measured(schedule: Schedule) -> Integrals | None:
    """The Hamiltonian as the circuit sees it, before any merged rotation, if real and spin-free."""
    integrals = hamiltonian_of(schedule)
    rotation = schedule.rotation
    if not integrals.space.is_real_spin_free:
        return None
    if rotation is None:
        return integrals
    orbitals = rotation[::2, ::2].real
    if not np.allclose(rotation, np.kron(orbitals, np.eye(2)), atol=1e-9):
        return None
    h, g = rotated(*integrals.chemist(), orbitals)
    return Integrals.from_chemist(integrals.space, integrals.constant, h, g)


def cluster_prior(ansatz: Ansatz, schedule: Schedule, tolerance: float) -> ClusterPrior | None:
    """For the operator that the schedule measures; None if there is no classical model of that."""
    if (cluster := cluster_of(ansatz)) is None or len(cluster.orbitals) != schedule.n_qubits / 2:
        return None
    if (integrals := _measured(schedule)) is None:
        return None
    determinant = determinant_energy(integrals, schedule._inner.counts, cluster.orbitals)
    return ClusterPrior(ansatz, cluster.model(integrals), determinant, tolerance)
