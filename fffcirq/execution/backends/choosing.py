"""Which noiseless simulator the commands and the studies use."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from fffcirq._support.lazy import cirq, has_ffsim
from fffcirq.circuits.preparation import SPARSE_FROM, sparse_state
from fffcirq.circuits.qubits import listed_circuits, preparation_and_qubits


def _is_sparse(circuit: cirq.Circuit, n_qubits: int, qubits: Sequence[cirq.Qid] | None) -> bool:
    with warnings.catch_warnings(action="ignore"):  # The run itself gives them.
        preparation, system = preparation_and_qubits(circuit, qubits, n_qubits)
        return sparse_state(preparation, system) is not None


def choose_simulator(
    circuits: cirq.Circuit | Sequence[cirq.Circuit],
    n_qubits: int,
    *,
    qubits: Sequence[cirq.Qid] | None = None,
    seed: int | None = None,
    dtype: type[np.complexfloating] = np.complex128,
) -> cirq.Sampler:
    """Returns the faster noiseless simulator for these circuits, as the commands choose it.

    That is `SectorSampler` for many qubits, if it takes every circuit and ffsim is installed.
    Otherwise it is `cirq.Simulator`.

    Args:
        circuits: A preparation with no symbols, or a list of them, like those that you will run.
        n_qubits: The Hamiltonian's qubits.
        qubits: As in `Estimator.run`.
        seed: Seeds the shots.
        dtype: The precision of `cirq.Simulator`.

    Raises:
        ValueError: If neither simulator takes a circuit.
    """
    listed = listed_circuits(circuits)
    is_worth_trying = n_qubits >= SPARSE_FROM and has_ffsim()
    if is_worth_trying and all(_is_sparse(circuit, n_qubits, qubits) for circuit in listed):
        # It imports Cirq, which is slow.
        from fffcirq.execution.backends.sector_sampler import SectorSampler

        return SectorSampler(seed=seed)
    return cirq.Simulator(dtype=dtype, seed=seed)
