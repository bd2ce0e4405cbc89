"""Choosing a line of qubits on a Google device from its calibration."""

from __future__ import annotations

import dataclasses
import heapq
import math
from typing import Any

from fffcirq._support.checks import choice, integer
from fffcirq._support.lazy import cirq
from fffcirq.circuits.native import GATESETS

VIRTUAL_DEVICES = ("rainbow", "weber", "willow_pink")

_BEAM = 4000
_QUBIT_METRICS = (
    "single_qubit_p00_error",
    "single_qubit_p11_error",
    "single_qubit_rb_pauli_error_per_gate",
)


@dataclasses.dataclass(frozen=True)
class DeviceLine:
    """Where and how to run a schedule on a device.

    Attributes:
        qubits: A path of coupled qubits.
        gateset: "cz" or "sqrt_iswap".
        error: The summed calibration errors of one full basis change and readout on this path.
    """

    qubits: tuple[cirq.Qid, ...]
    gateset: str
    error: float


def _virtual(name: str) -> tuple[Any, Any]:
    name = choice(name, "device", VIRTUAL_DEVICES)
    try:
        from cirq_google import engine
    except ImportError as error:
        raise ImportError(
            "Google devices need fffcirq's 'google' extra: pip install '.[google]'"
        ) from error
    return engine.create_device_from_processor_id(name), engine.load_median_device_calibration(name)


def _pair_errors(calibration: Any, gateset: str) -> dict[frozenset[cirq.Qid], float]:
    """Gates run side by side here, so the parallel figure is preferred."""
    for kind in "two_qubit_parallel", "two_qubit":
        metric = f"{kind}_{gateset}_gate_xeb_pauli_error_per_cycle"
        if metric in calibration:
            return {frozenset(pair): values[0] for pair, values in calibration[metric].items()}
    return {}


def choose_line(
    device: Any, n_qubits: int, calibration: Any = None, *, gateset: str | None = None
) -> DeviceLine:
    """A path of `n_qubits` with low gate and readout errors, found by beam search.

    Args:
        device: A `cirq_google.GridDevice`, or "rainbow", "weber" or "willow_pink".
        n_qubits: The length of the line.
        calibration: A `cirq_google.Calibration`; for a named device, by default its median one.
        gateset: "cz" or "sqrt_iswap"; by default the one that the calibration has figures for.
    """
    n_qubits = integer(n_qubits, "n_qubits", 1)
    if isinstance(device, str):
        device, median = _virtual(device)
        calibration = median if calibration is None else calibration
    if calibration is None:
        raise ValueError("a calibration is needed to choose a line on this device")
    names = GATESETS if gateset is None else (choice(gateset, "gateset", GATESETS),)
    gateset = next((name for name in names if _pair_errors(calibration, name)), None)
    if gateset is None:
        raise ValueError(f"the calibration has no two-qubit errors for {' or '.join(names)}")

    # A setting puts about n_qubits / 2 native gates on each pair, and twice that on each qubit.
    qubit_error = dict.fromkeys(sorted(device.metadata.qubit_set), 0.0)
    for metric, weight in zip(_QUBIT_METRICS, (0.5, 0.5, n_qubits), strict=True):
        if metric in calibration:
            for qubit in qubit_error:
                qubit_error[qubit] += weight * calibration[metric].get((qubit,), [math.inf])[0]
    qubits = [qubit for qubit, error in qubit_error.items() if math.isfinite(error)]
    steps: list[list[tuple[int, float]]] = [[] for _ in qubits]
    for pair, error in _pair_errors(calibration, gateset).items():
        if pair in device.metadata.qubit_pairs and pair <= set(qubits) and math.isfinite(error):
            for a, b in (sorted(pair), sorted(pair)[::-1]):
                steps[qubits.index(a)].append(
                    (qubits.index(b), n_qubits * error / 2 + qubit_error[b])
                )

    paths: list[tuple[float, tuple[int, ...]]] = [
        (qubit_error[q], (k,)) for k, q in enumerate(qubits)
    ]
    for _ in range(min(n_qubits, len(qubits) + 1) - 1):
        longer = (
            (error + extra, (*path, step))
            for error, path in paths
            for step, extra in steps[path[-1]]
            if step not in path
        )
        paths = heapq.nsmallest(_BEAM, longer)
    if not paths:
        raise ValueError(
            f"found no line of {n_qubits} among the device's {len(qubits)} calibrated qubits"
        )
    error, path = min(paths)
    return DeviceLine(tuple(qubits[k] for k in path), gateset, error)
