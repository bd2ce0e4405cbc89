"""Jordan-Wigner state vectors, in Cirq's big-endian order, to and from CI matrices."""

import itertools

import numpy as np

from fffcirq._support.checks import finite_array, memory
from fffcirq._support.lazy import require_ffsim
from fffcirq.chemistry.algebra.amplitudes import (
    Amplitudes,
    Block,
    Places,
    check_sector,
    embedding,
    sides_of,
)
from fffcirq.chemistry.algebra.strings import as_two_species
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector, normalised
from fffcirq.chemistry.proxies.ffsim_states import from_ffsim, is_from_ffsim

LAYOUTS = ("interleaved", "blocked")
MAX_VECTOR_QUBITS = 26

_NEGLIGIBLE_WEIGHT = 1e-24  # Lighter sectors are round-off; keeping them would only cost time.


def modes_on_qubits(n_modes: int, layout: str) -> np.ndarray:
    """Returns the mode that each qubit holds in this layout."""
    modes = np.arange(n_modes)
    return modes if layout == "interleaved" else np.concatenate([modes[::2], modes[1::2]])


def check_vector_size(n_qubits: int) -> None:
    """Refuses a state vector that is too large."""
    if n_qubits > MAX_VECTOR_QUBITS:
        raise ValueError(
            f"a state vector on {n_qubits} qubits needs {memory(16 * 2**n_qubits)}; the limit is "
            f"{MAX_VECTOR_QUBITS} qubits. Use proxy='cisd' and its predicted cost, or an active "
            "space"
        )


def _places(space: OneBodySpace, layout: str) -> Places:
    """Returns the qubits of each species. If there is one species, the second set is empty."""
    qubits = np.argsort(modes_on_qubits(space.n_modes, layout))
    if len(space.species) == 1:
        return [qubits, qubits[:0]]
    return [qubits[modes] for modes in space.species]


def _embedding(sector: Sector, layout: str) -> tuple[np.ndarray, np.ndarray]:
    places = _places(sector.space, layout)
    return embedding(sides_of(places, as_two_species(sector.counts)), places)


def to_amplitudes(state: CiProxy, layout: str) -> Amplitudes:
    """Converts CI matrices to a state vector without its zeros, which has no limit of 26 qubits."""
    places = _places(state.space, layout)
    blocks = (
        Block(sides_of(places, as_two_species(sector.counts)), matrix)
        for sector, matrix in state.parts
    )
    return Amplitudes.of_blocks(blocks, places)


def to_vector(state: CiProxy, layout: str) -> np.ndarray:
    """Converts CI matrices to a whole state vector, shape (2^N,)."""
    check_vector_size(state.space.n_modes)
    vector = np.zeros(2**state.space.n_modes, complex)
    for sector, matrix in state.parts:
        index, sign = _embedding(sector, layout)
        vector[index] = sign * matrix
    return vector


def checked_vector(state: object, n_qubits: int) -> np.ndarray:
    """Checks a state vector, and returns a normalised copy, shape (2^N,)."""
    check_vector_size(n_qubits)
    vector = finite_array(state, "the state vector")
    if vector.shape not in ((2**n_qubits,), (2,) * n_qubits):
        raise ValueError(
            f"a state vector on {n_qubits} qubits has shape ({2**n_qubits},), not {vector.shape}"
        )
    return normalised(vector.ravel())


def _from_amplitudes(state: Amplitudes, space: OneBodySpace, layout: str) -> CiProxy:
    if state.n_qubits != space.n_modes:
        raise ValueError(f"the state has {state.n_qubits} spin orbitals, not {space.n_modes}")
    parts = []
    for sides, matrix in state.blocks(_places(space, layout), _NEGLIGIBLE_WEIGHT):
        counts = tuple(side.count for side in sides[: len(space.species)])
        parts.append((Sector(space, counts), matrix))
    return CiProxy(space, tuple(parts))


def from_vector(state: object, space: OneBodySpace, layout: str) -> CiProxy:
    """Splits a normalised state vector, its `Amplitudes` or an ffsim state into its sectors."""
    if is_from_ffsim(state):
        state = to_amplitudes(from_ffsim(state), layout)
    if isinstance(state, Amplitudes):
        return _from_amplitudes(state, space, layout)
    vector = checked_vector(state, space.n_modes)
    n_species = len(space.species)
    electrons = np.zeros(1, np.int16)  # The position of each amplitude's counts in the loop below.
    radix = space.n_modes // n_species + 1
    for mode in modes_on_qubits(space.n_modes, layout):
        step = radix if n_species == 2 and mode % 2 == 0 else 1
        electrons = (electrons[:, None] + np.array([0, step], np.int16)).ravel()
    weights = np.bincount(electrons, abs(vector) ** 2)
    parts = []
    every = itertools.product(range(radix), repeat=n_species)
    for counts, weight in zip(every, weights, strict=True):
        if weight > _NEGLIGIBLE_WEIGHT:
            sector = Sector(space, counts)
            index, sign = _embedding(sector, layout)
            parts.append((sector, sign * vector[index]))
    return CiProxy(space, tuple(parts))


def check_simulation(n_qubits: int, counts: tuple[int, ...]) -> None:
    """Refuses a size that no simulator here can hold."""
    if n_qubits > MAX_VECTOR_QUBITS:
        check_sector(n_qubits, counts)
        require_ffsim(f"simulating more than {MAX_VECTOR_QUBITS} qubits")
