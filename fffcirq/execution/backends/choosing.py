"""Which noiseless simulator the commands and the studies use."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq, has_ffsim, require_ffsim
from fffcirq.chemistry.proxies.amplitudes import check_sector
from fffcirq.chemistry.proxies.qubit_states import MAX_QUBITS
from fffcirq.circuits.preparation import SPARSE_FROM, sparse_state
from fffcirq.circuits.qubits import preparation_and_qubits


def check_simulation(n_qubits: int, counts: tuple[int, ...]) -> None:
    """Refuses a size that no simulator here can hold."""
    if n_qubits > MAX_QUBITS:
        check_sector(n_qubits, counts)
        require_ffsim(f"simulating more than {MAX_QUBITS} qubits")


def _suits(circuit: cirq.Circuit, n_qubits: int, qubits: Sequence[cirq.Qid] | None) -> bool:
    with warnings.catch_warnings(action="ignore"):  # The run itself gives them.
        return sparse_state(*preparation_and_qubits(circuit, qubits, n_qubits)) is not None


def fastest_simulator(
    circuits: Iterable[cirq.Circuit],
    n_qubits: int,
    qubits: Sequence[cirq.Qid] | None,
    seed: int,
    dtype: Any = np.complex128,
) -> cirq.Sampler:
    """For preparations like these. Each is tried, and raises if neither simulator takes it."""
    worth = n_qubits >= SPARSE_FROM and has_ffsim()
    if worth and all(_suits(circuit, n_qubits, qubits) for circuit in circuits):
        from fffcirq.execution.backends.sector_sampler import (
            SectorSampler,  # It imports Cirq, which is slow.
        )

        return SectorSampler(seed=seed)
    return cirq.Simulator(dtype=dtype, seed=seed)
