"""The mixed state that `joint` optimises for, and its outcome probabilities in any basis.

The optimiser exploits whatever the state lets it, putting large values on outcomes that it thinks
never occur. So it is shown a mixture of the states that a VQE plausibly visits:

- the proxy;
- for "cisd" and "hf", the proxy after one first-order perturbation step, which supplies the
  higher excitations that the proxy lacks;
- for an open shell, states that are degenerate with the proxy, as in a π radical;
- the Hartree-Fock determinant, where a VQE starts;
- all other determinants, weighted down by their energy, so that little effort goes to core holes.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock
from fffcirq.chemistry.proxies.selection import ProxyState

# Each weight buys a lower cost in its own states with a higher one in the proxy.
_PROXY_WEIGHT = 0.03  # Beside a weight of 1 on its perturbed self.
_DETERMINANT_WEIGHT = 3e-3
_LEAST_JOINT_MIXING = 1e-4
_MIXING_PER_CORRECTION = 5.0  # Times the squared weight of the perturbation step.
_UNIFORM_SHARE = 0.01  # Of the mixing, whatever a determinant's energy.
# Of the median gap: a determinant this low is a rival, degenerate with the first.
_RIVAL_GAP = 0.01
_MAX_RIVALS = 2
_RIVAL_WEIGHT = 0.3
# For runs, whose coefficients follow the state: bases that serve all of a VQE, not just its end.
_BROAD_DETERMINANT_WEIGHT = 0.08
_BROAD_MIXING = 2e-3


@dataclasses.dataclass(frozen=True)
class Mixture:
    """Σ_k |pure_k⟩⟨pure_k| + Σ_IJ diagonal_IJ |IJ⟩⟨IJ|, of trace 1, in the given orbitals.

    Attributes:
        sector: The determinants.
        orbitals: The orbitals, as columns, that the CI matrices refer to.
        pure: Real CI matrices, scaled by the square roots of their weights.
        diagonal: The weight of each determinant.
    """

    sector: Sector
    orbitals: np.ndarray
    pure: tuple[np.ndarray, ...]
    diagonal: np.ndarray

    @property
    def is_symmetric(self) -> bool:
        """Whether exchanging the spins leaves the mixture as it is."""
        up, down = self.sector.counts
        parts = *self.pure, self.diagonal
        return up == down and all(abs(part - part.T).max() < 1e-9 for part in parts)


class Outcomes:
    """A mixture seen in a stack of bases.

    Attributes:
        probabilities: Shape (bases, up strings, down strings).
    """

    def __init__(self, mixture: Mixture, bases: np.ndarray, symmetric: bool) -> None:
        self._mixture = mixture
        self._symmetric = symmetric
        up, down = mixture.sector.sides
        relative = mixture.orbitals.T @ bases
        self._up = up.minors(relative)
        self._down = self._up if up is down else down.minors(relative)
        self._pure = [self._up.swapaxes(1, 2) @ (matrix @ self._down) for matrix in mixture.pure]
        squares = self._up**2
        self._half = mixture.diagonal @ (squares if up is down else self._down**2)
        self.probabilities = squares.swapaxes(1, 2) @ self._half
        for amplitudes in self._pure:
            self.probabilities += amplitudes**2

    def slope(self, values: np.ndarray) -> np.ndarray:
        """Returns the derivative of Σ probabilities·values in K, for bases U(1 + K).

        The shape is (k, n, n).
        """
        flipped = values.swapaxes(1, 2)
        sides = [(self._up, self._half, flipped, self._pure)]
        if not self._symmetric:
            half = self._mixture.diagonal.T @ self._up**2
            sides.append((self._down, half, values, [c.swapaxes(1, 2) for c in self._pure]))
        n = len(self._mixture.orbitals)
        slope = np.zeros((len(values), n * n))
        for strings, (minors, half, weights, pure) in zip(
            self._mixture.sector.sides, sides, strict=False
        ):
            transition = minors.swapaxes(1, 2) @ (minors * (half @ weights))
            for amplitudes in pure:
                transition += amplitudes @ (weights.swapaxes(1, 2) * amplitudes).swapaxes(1, 2)
            slope += [strings.excitations @ matrix.ravel() for matrix in transition]
        return 4 / len(sides) * slope.reshape(-1, n, n)


def _real_parts(matrix: np.ndarray) -> list[np.ndarray]:
    """Splits a state into its real and imaginary parts, and drops one that is negligible.

    In a real basis, the two never interfere.
    """
    if np.iscomplexobj(matrix):
        matrix = matrix * np.exp(-0.5j * np.angle(np.sum(matrix**2)))
    parts = matrix.real, matrix.imag
    return [np.array(part, order="C") for part in parts if abs(part).max() > 1e-7]


def reference_orbitals(
    integrals: Integrals, counts: tuple[int, ...], proxy: ProxyState
) -> np.ndarray:
    """Returns the orbitals of the determinant that the proxy is built on, or Hartree-Fock's."""
    return hartree_fock(integrals, counts) if proxy.cisd is None else proxy.cisd.orbitals


def build_mixture(
    integrals: Integrals,
    counts: tuple[int, ...],
    proxy: ProxyState,
    mixing: float | None,
    *,
    broad: bool = False,
) -> Mixture:
    """Builds the mixed state to optimise for, around a proxy.

    `mixing` is the weight of the excited determinants. A `broad` mixture gives more weight to the
    states that come early in a VQE.
    """
    space = integrals.space
    sector = Sector(integrals.space, counts)
    orbitals = reference_orbitals(integrals, counts, proxy)
    matrix = next(c for part, c in proxy.as_ci_matrix().parts if part.counts == counts)
    pure = _real_parts(sector.rotate(matrix, space.by_species(orbitals)) / np.linalg.norm(matrix))

    h, g = integrals.chemist()
    h, g = rotated(h, g, orbitals)
    solver = pyscf.fci.direct_spin1
    absorbed = solver.absorb_h1e(h, g, space.size, counts, 0.5)
    energies = np.asarray(solver.make_hdiag(h, g, space.size, counts)).reshape(sector.shape)
    gaps = np.maximum(energies - energies[0, 0], 0)
    scale = float(np.quantile(gaps[gaps > 0], 0.02)) if gaps.any() else 1.0

    def correction(start: np.ndarray) -> np.ndarray:
        """Returns the change that one Epstein-Nesbet step makes to a CI matrix.

        The residual's own size keeps it finite when a gap closes.
        """
        image = np.asarray(solver.contract_2e(absorbed, start, space.size, counts))
        energy = np.vdot(start, image)
        residual = image - energy * start
        return -residual / np.hypot(energies - energy, 2 * np.linalg.norm(residual) + 1e-12)

    missing = 0.0
    if proxy.is_approximate:
        step = correction(pure[0])
        missing = float(np.sum(step**2))
        pure = [pure[0] + step, np.sqrt(_PROXY_WEIGHT) * pure[0]]
    if proxy.name != "state" and counts[0] != counts[1]:
        rivals = 1 + np.flatnonzero(gaps.ravel()[1:] < _RIVAL_GAP * np.median(gaps))
        for index in rivals[np.argsort(gaps.ravel()[rivals])][:_MAX_RIVALS]:
            rival = np.eye(1, gaps.size, index).reshape(sector.shape)
            pure.append(np.sqrt(_RIVAL_WEIGHT) * (rival + correction(rival)))
    if mixing is None:
        mixing = min(_LEAST_JOINT_MIXING + _MIXING_PER_CORRECTION * missing**2, 0.1)
        if broad:
            mixing = max(mixing, _BROAD_MIXING)
    excited = 1 / (1 + gaps / scale) ** 2
    diagonal = (1 - _UNIFORM_SHARE) * excited / excited.sum() + _UNIFORM_SHARE / gaps.size
    diagonal *= mixing
    early = broad and proxy.name != "state"
    diagonal[0, 0] += (1 - mixing) * (_BROAD_DETERMINANT_WEIGHT if early else _DETERMINANT_WEIGHT)
    weight = max(1 - diagonal.sum(), 0) / sum(np.sum(part**2) for part in pure)
    return Mixture(sector, orbitals, tuple(np.sqrt(weight) * part for part in pure), diagonal)
