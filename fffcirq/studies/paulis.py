"""An operator's Pauli terms as bit masks, and their covariances in a state."""

from __future__ import annotations

import dataclasses
from typing import Self

import numpy as np

from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.algebra.terms import parity_signs


def phases(x: np.ndarray | int, z: np.ndarray | int) -> np.ndarray:
    """Returns i^|x & z|, which makes X^x Z^z Hermitian."""
    return np.array([1, 1j, -1, -1j])[np.bitwise_count(x & z) % 4]


def signs(z: np.ndarray | int, basis_states: np.ndarray) -> np.ndarray:
    """Returns the eigenvalue of Z^z in each basis state."""
    return parity_signs(basis_states & z)


@dataclasses.dataclass(frozen=True)
class PauliTerms:
    """Σ coefficient · i^|x & z| X^x Z^z without its constant. Qubit 0 is the highest bit."""

    n_qubits: int
    coefficients: np.ndarray
    x: np.ndarray
    z: np.ndarray

    @classmethod
    def from_qubit_operator(cls, operator: openfermion.QubitOperator, n_qubits: int) -> Self:
        """Takes the terms of a Hermitian operator."""
        terms = {term: value.real for term, value in operator.terms.items() if term and value.real}

        def masks(letters: str) -> np.ndarray:
            bits = [[1 << (n_qubits - 1 - q) for q, p in term if p in letters] for term in terms]
            return np.array([sum(each) for each in bits], int)

        return cls(n_qubits, np.array(list(terms.values()), float), x=masks("XY"), z=masks("YZ"))

    def bravyi_kitaev_masks(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the x and z that these Jordan-Wigner terms have under Bravyi and Kitaev's map.

        The mappings differ by a circuit of CNOTs, b = βn, which takes x to βx and z to β⁻ᵀz.
        """
        encoder = openfermion.bravyi_kitaev_code(self.n_qubits).encoder.toarray()
        decoder = np.rint(np.linalg.inv(encoder)).astype(int)
        shifts = np.arange(self.n_qubits)[::-1]
        x, z = ((masks[:, None] >> shifts) & 1 for masks in (self.x, self.z))
        return (x @ encoder.T % 2) @ (1 << shifts), (z @ decoder % 2) @ (1 << shifts)

    def covariance(self, members: np.ndarray, state: np.ndarray, support: np.ndarray) -> np.ndarray:
        """Returns the covariance of some commuting terms, in a state that is zero off `support`."""
        x = self.x[members, None]
        z = self.z[members, None]
        reached, columns = np.unique(support ^ x, return_inverse=True)
        turns = phases(x, z)
        if not np.iscomplexobj(state) and not turns.imag.any():
            turns = turns.real
        values = turns * state[support] * signs(z, support)
        images = np.zeros((len(members), len(reached)), values.dtype)
        np.put_along_axis(images, columns.reshape(values.shape), values, axis=1)
        means = (images @ state[reached].conj()).real
        return (images.conj() @ images.T).real - np.outer(means, means)
