"""What singles and doubles say of a coupled-cluster ansatz's energy, at polynomial cost.

With G_k the generators and |0⟩ the determinant, the state is |0⟩ + Σ y_k G_k|0⟩ + ..., where y is
θ, plus the doubles that two singles make. Triples and quadruples are left out.
"""

from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.chemistry.proxies.cisd_hamiltonian import CisdHamiltonian


class ClassicalModel(NamedTuple):
    """The Hamiltonian and its lowest state, in the basis of the G_k|0⟩.

    Attributes:
        overlap: ⟨0|G_k†G_l|0⟩.
        gaps: ⟨0|G_k†(H - E)G_l|0⟩, with E the energy of the lowest state, so that it is positive.
        amplitudes: The parameters of the lowest state among |0⟩ and the G_k|0⟩.
        correlation: How far that state is below Hartree-Fock, in Ha.
        singles: The parameters that have single excitations.
        products: Shape (singles, singles, parameters): y = θ + Σ θ_k θ_l products_kl.
    """

    overlap: np.ndarray
    gaps: np.ndarray
    amplitudes: np.ndarray
    correlation: float
    singles: np.ndarray
    products: np.ndarray

    @property
    def angle(self) -> float:
        """The lowest state's angle from the determinant: about 0.2, or 0.8 as bonds break."""
        return float(np.sqrt(self.amplitudes @ self.overlap @ self.amplitudes))


def classical_model(hamiltonian: CisdHamiltonian, generated: np.ndarray) -> ClassicalModel:
    """Builds the model from the vectors G_k|0⟩, as rows."""
    vectors = np.vstack([hamiltonian.reference, generated])
    images = np.array([hamiltonian.apply(vector) for vector in vectors])
    matrix = vectors @ images.T
    overlap = vectors @ vectors.T
    energies, states = scipy.linalg.eigh(matrix, overlap, subset_by_index=(0, 0))
    first = states[0, 0]
    rest = states[1:, 0]
    angle = np.arccos(min(abs(first), 1.0))
    amplitudes = np.copysign(1, first) * rest / np.sinc(angle / np.pi)
    gaps = (matrix - energies[0] * overlap)[1:, 1:]
    overlap = overlap[1:, 1:]

    hops = np.array([hamiltonian.unpack(vector)[1] for vector in generated])
    singles = np.flatnonzero(hops.any((1, 2)))
    hops = hops[singles]
    doubles = (hamiltonian.unpack(vector)[2] for vector in generated)
    parts = [np.einsum("kia,ijab,ljb->kl", hops, t, hops, optimize=True) for t in doubles]
    products = np.stack(parts, axis=2) @ np.linalg.inv(overlap) / 2
    correlation = max(-float(energies[0]), 0.0)
    return ClassicalModel(overlap, gaps, amplitudes, correlation, singles, products)
