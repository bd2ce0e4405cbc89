"""The Hartree-Fock state in gates that a device can run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fffcirq._support.lazy import cirq, openfermion
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits

_DIAGONAL = 1e-5  # Orbitals this near the given ones need no gate: it costs their square in energy.


def hartree_fock_circuit(
    integrals: Integrals, counts: tuple[int, ...], layout: str, qubits: Sequence[cirq.Qid]
) -> cirq.Circuit:
    """Builds the circuit that prepares the Hartree-Fock determinant.

    It has X gates, and also Givens rotations between neighbours if the operator's orbitals are not
    Hartree-Fock's.
    """
    space = integrals.space
    modes = np.kron(hartree_fock(integrals, counts), np.eye(space.multiplicity))
    pairs = zip(space.species, counts, strict=True)
    occupied = np.hstack([modes[:, species][:, :count] for species, count in pairs])
    occupied = occupied[modes_on_qubits(space.n_modes, layout)]
    density = occupied @ occupied.conj().T
    filled = density.diagonal().real > 0.5
    if abs(density - np.diag(filled)).max() < _DIAGONAL:
        return cirq.Circuit(cirq.X(qubits[k]) for k in np.flatnonzero(filled).tolist())
    return cirq.Circuit(openfermion.prepare_slater_determinant(qubits, occupied.T))
