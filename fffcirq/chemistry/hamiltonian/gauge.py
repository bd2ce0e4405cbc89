"""The choice among the many tensors g_pqrs that spell one two-body operator over spin orbitals.

Only the antisymmetrised A_pqrs = g_pqrs - g_psrq is fixed. The rest is free, and a poor choice
gives many large fragments. The choice here depends on A alone, so never on the user's spelling.
"""

import numpy as np

from fffcirq.chemistry.hamiltonian.space import OneBodySpace

_MAX_SHRINKINGS = 150  # More give slightly smaller fragments, never a different operator.
_WORK_BUDGET = 2e10  # Iterations times dimension³: large operators get fewer, and take seconds.


def antisymmetrised(g: np.ndarray) -> np.ndarray:
    """Returns A_pqrs = g_pqrs - g_psrq, for a g that is symmetric under exchange of its pairs."""
    return g - g.transpose(0, 3, 2, 1)


def diagonal_tensor(coupling: np.ndarray) -> np.ndarray:
    """Builds the two-body tensor g of the operator ½ Σ_{p≠q} coupling_pq n_p n_q."""
    g = np.zeros((len(coupling),) * 4)
    np.einsum("ppqq->pq", g)[...] = coupling
    return g


def smallest_tensor(space: OneBodySpace, antisymmetric: np.ndarray) -> np.ndarray:
    """Finds the two-body tensor g of least norm in the space, for an antisymmetrised tensor A.

    The result has the given A if any g in the space has.
    """
    g = np.zeros_like(antisymmetric)
    for first in space.blocks:
        for second in space.blocks:
            index = first, first, second, second
            block = antisymmetric[index]
            if first != second:
                g[index] = block
            elif space.real:
                g[index] = (block + block.swapaxes(0, 1)) / 3
            else:
                g[index] = block / 2
    return space.unpack_tensor(space.pack_tensor(g))


def compact_tensor(space: OneBodySpace, smallest: np.ndarray) -> np.ndarray:
    """Finds a two-body tensor g that has few, small eigenvalues as a matrix over pairs.

    It has the same antisymmetrised tensor A as `smallest`.
    """
    base = space.pack_tensor(smallest)

    def nearest(matrix: np.ndarray) -> np.ndarray:
        fixed = smallest_tensor(space, antisymmetrised(space.unpack_tensor(matrix)))
        return matrix - space.pack_tensor(fixed) + base

    if space.spin == "separate":
        # Both spins feel one Coulomb kernel, so the opposite-spin block's polar factors are the
        # same-spin blocks. For unrestricted orbitals this recovers the integrals themselves.
        up = space.pack(np.kron(np.full((space.size // 2,) * 2, 1.0), np.diag([1, 0]))) != 0
        if not space.real:
            up[space.size + len(space.pairs[0]) :] = space.pairs[0] % 2 == 0
        values, vectors = np.linalg.eigh(base * (up[:, None] != up))
        return space.unpack_tensor(nearest((vectors * abs(values)) @ vectors.T))

    # Douglas-Rachford iterations on the sum of the eigenvalues' magnitudes.
    # A larger step shrinks faster and settles less closely; any step keeps the operator exact.
    threshold = 0.1 * np.linalg.norm(base) / np.sqrt(len(base))
    point = base
    for _ in range(min(_MAX_SHRINKINGS, int(_WORK_BUDGET / len(base) ** 3))):
        feasible = nearest(point)
        values, vectors = np.linalg.eigh(2 * feasible - point)
        shrunk = values - np.clip(values, -threshold, threshold)
        point = point + (vectors * shrunk) @ vectors.T - feasible
    return space.unpack_tensor(nearest(point))
