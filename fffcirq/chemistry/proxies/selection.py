"""From the user's choice of proxy to a state, its back end, and how far to trust it."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

from fffcirq._support.errors import PoorProxyWarning
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies import ci_matrix, coupled_cluster, solvers
from fffcirq.chemistry.proxies.ci_matrix import CiProxy
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.chemistry.proxies.coupled_cluster import CLUSTER_METHODS
from fffcirq.chemistry.proxies.protocol import Proxy

PROXIES = ("cisd", "hf", "fci")
NAMED_PROXIES = (*PROXIES, *CLUSTER_METHODS)
BACKENDS = ("auto", "ci-matrix", "polynomial")

_POOR_REFERENCE_WEIGHT = 0.75  # Higher warns of sound proxies; lower misses stretched bonds.
_LEAST_F3_MIXING = 1e-5  # More costs shots in the proxy; less starves what it finds constant.


@dataclasses.dataclass(frozen=True)
class ProxyState:
    """A proxy before its back end is chosen.

    Attributes:
        name: One of `NAMED_PROXIES`; or "amplitudes" or "state" for the user's own.
        state: Amplitudes or CI matrices.
    """

    name: str
    state: CisdProxy | CiProxy

    @property
    def cisd(self) -> CisdProxy | None:
        """The state as singles and doubles from a determinant; None if it is CI matrices."""
        return self.state if isinstance(self.state, CisdProxy) else None

    @property
    def is_approximate(self) -> bool:
        """Whether the state stands in for a ground state that it is known to differ from."""
        state = self.cisd
        if state is None:
            return False
        electrons = sum(state.counts)
        highest_excitation = min(electrons, state.space.n_modes - electrons)
        highest_held = 0 if self.name == "hf" else 2
        return highest_excitation > highest_held

    @property
    def is_cluster(self) -> bool:
        """Whether the state holds the singles and doubles of exp(T), and stands for all of it."""
        return self.name in (*CLUSTER_METHODS, "amplitudes")

    @property
    def default_mixing(self) -> float:
        """F³'s weight on the maximally mixed state: more, the more the proxy leaves out."""
        state = self.cisd
        if state is None or not self.is_approximate:
            return _LEAST_F3_MIXING
        if self.name == "hf":
            return 1e-2
        return _LEAST_F3_MIXING + (1 - state.reference_weight) ** 4

    def as_ci_matrix(self) -> CiProxy:
        """Returns the state as CI matrices, and converts it if need be."""
        if isinstance(self.state, CiProxy):
            return self.state
        ci_matrix.check_ci_size(self.state.space, self.state.counts)
        return self.state.as_ci_matrix()

    def ci_matrix(self, counts: tuple[int, ...]) -> np.ndarray:
        """Returns the state's part with these electron counts, as a normalised CI matrix."""
        for sector, matrix in self.as_ci_matrix().parts:
            if sector.counts == counts:
                return matrix / np.linalg.norm(matrix)
        raise ValueError(f"the proxy state has no part with {counts} electrons")

    def backend(self, choice: str, fragments: Sequence[Fragment]) -> Proxy:
        """Returns the state in the back end asked for, or in the faster one for these fragments."""
        state = self.state
        if isinstance(state, CiProxy) or choice == "ci-matrix":
            return self.as_ci_matrix()
        return state if choice == "polynomial" else self.fastest(fragments)[0]

    def fastest(self, fragments: Sequence[Fragment]) -> tuple[Proxy, float]:
        """Returns the faster back end for these fragments' moments, and about its seconds."""
        state = self.state
        space = self.state.space
        # Microseconds: interpreter overhead, plus the work on each amplitude.
        sectors = (
            [x.counts for x, _ in state.parts] if isinstance(state, CiProxy) else [state.counts]
        )
        rotations = space.n_modes**2 / (2 * len(space.species))
        by_matrix = sum(15 + 0.002 * ci_matrix.sector_dimension(space, x) for x in sectors)
        by_matrix *= rotations * (len(fragments) + 4)
        if isinstance(state, CisdProxy):
            by_amplitudes = (250 + 0.1 * state.vector.doubles.t.size) * (
                space.dimension / 2 + sum(len(fragment.weights) ** 2 for fragment in fragments)
            )
            too_large = ci_matrix.bytes_needed(space, state.counts) > ci_matrix.MAX_CI_BYTES
            if too_large or by_amplitudes < by_matrix:
                return state, 1e-6 * by_amplitudes
        return self.as_ci_matrix(), 1e-6 * by_matrix


def check_proxy_size(
    name: str, backend: str, space: OneBodySpace, counts: tuple[int, ...], given: bool = False
) -> None:
    """Refuses a proxy or back end that cannot hold the state, or find it unless it is `given`."""
    if name in CLUSTER_METHODS and not given:
        coupled_cluster.check_cluster_method(name, space, counts)
    if name not in ("fci", "state"):
        solvers.check_cisd_size(space, counts)
    elif backend == "polynomial":
        raise ValueError(
            "the polynomial back end holds only the 'cisd' and 'hf' proxies, and amplitudes"
        )
    if name in ("fci", "state") or backend == "ci-matrix":
        ci_matrix.check_ci_size(space, counts)


def solve_proxy(name: str, integrals: Integrals, counts: tuple[int, ...]) -> ProxyState:
    """Solves for the state that one of `NAMED_PROXIES` names."""
    if name in CLUSTER_METHODS:
        return ProxyState(name, coupled_cluster.solve_cluster(name, integrals, counts))
    if name == "fci":
        return ProxyState(name, solvers.solve_fci(integrals, counts))
    solve = solvers.solve_cisd if name == "cisd" else solvers.solve_hf
    return ProxyState(name, solve(integrals, counts))


def warn_if_poor(proxy: ProxyState, counts: tuple[int, ...]) -> None:
    """Warns of a proxy whose predictions are unlikely to hold; refuses one in another sector."""
    state = proxy.state
    if isinstance(state, CiProxy):
        weight = sum(np.vdot(c, c).real for sector, c in state.parts if sector.counts == counts)
        if weight > 0.9:
            return
        message = (
            f"the proxy state has weight {weight:.2g} on the electron counts {counts}; check "
            "n_electrons and layout"
        )
        if weight < 1e-6:
            raise ValueError(message)
    elif proxy.name == "cisd" and proxy.is_approximate:
        if state.reference_weight >= _POOR_REFERENCE_WEIGHT:
            return
        message = (
            "CISD is a poor proxy here: the Hartree-Fock determinant has weight "
            f"{state.reference_weight:.2f}. The energy stays unbiased, but the predicted cost may "
            "be off. Use proxy='fci' or your own state if they fit in memory, or sample to a "
            "target precision"
        )
    else:
        return
    warnings.warn(message, PoorProxyWarning, stacklevel=5)
