"""What singles and doubles say of a coupled-cluster ansatz's energy, at polynomial cost.

With G_k the generators and |0⟩ the determinant, the energy above Hartree-Fock's is

    E(θ) = 2 b·θ + θᵀMθ + ...,    b_k = ⟨0|H G_k|0⟩,    M_kl = ⟨0|G_k†(H - E₀)G_l + H G_k G_l|0⟩.
"""

from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.proxies.cisd_hamiltonian import CisdHamiltonian


class ClassicalModel(NamedTuple):
    """The minimiser takes curvatures and the sizes of amplitudes from this, and no step.

    Attributes:
        overlap: ⟨0|G_k†G_l|0⟩.
        gaps: M, less the correlation energy times the overlap, which makes it positive.
        amplitudes: The parameters of the lowest state among |0⟩ and the G_k|0⟩.
        correlation: How far that state is below Hartree-Fock, in Ha.
    """

    overlap: np.ndarray
    gaps: np.ndarray
    amplitudes: np.ndarray
    correlation: float

    @property
    def angle(self) -> float:
        """Between that state and the determinant: about 0.2, and up to 0.8 as bonds break."""
        return float(np.sqrt(self.amplitudes @ self.overlap @ self.amplitudes))


def classical_model(hamiltonian: CisdHamiltonian, generated: np.ndarray) -> ClassicalModel:
    """From the vectors G_k|0⟩, as rows."""
    vectors = np.vstack([hamiltonian.reference, generated])
    images = np.array([hamiltonian.apply(vector) for vector in vectors])
    matrix, overlap = vectors @ images.T, vectors @ vectors.T
    energies, states = scipy.linalg.eigh(matrix, overlap, subset_by_index=(0, 0))
    first, rest = states[0, 0], states[1:, 0]
    angle = np.arccos(min(abs(first), 1.0))
    singles = np.array([hamiltonian.unpack(vector)[1] for vector in generated])
    coupling = hamiltonian.unpack(images[0])[2]
    products = np.einsum("kia,ijab,ljb->kl", singles, coupling, singles, optimize=True)
    gaps = (matrix - energies[0] * overlap)[1:, 1:]
    if np.linalg.eigvalsh(gaps + 2 * products)[0] > 0:  # Otherwise Hartree-Fock is near a saddle.
        gaps = gaps + products
    amplitudes = np.copysign(1, first) * rest / np.sinc(angle / np.pi)
    return ClassicalModel(overlap[1:, 1:], gaps, amplitudes, max(-float(energies[0]), 0.0))
