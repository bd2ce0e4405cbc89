"""Reading a state preparation from Cirq JSON, without evaluating anything in it."""

from __future__ import annotations

import re
from typing import Any

from fffcirq._support.files import PathLike, read_text
from fffcirq._support.lazy import cirq

_MAX_BYTES = 10**8
# Cirq's reader would hand text to SymPy for some other types, and SymPy evaluates it.
_PLAIN = re.compile(
    r"\w*Gate|\w*Qubit|(Frozen)?Circuit|Moment|\w*(Gate|Controlled|Tagged)Operation|_Pauli[XYZ]|R[xyz]|complex"
)


def _only_plain(cirq_type: str) -> Any:
    if not _PLAIN.fullmatch(cirq_type):
        raise ValueError(
            f"it holds a {cirq_type[:40]}; only plain gates with numeric angles are read"
        )
    return None


def read_circuit(path: PathLike) -> cirq.Circuit:
    """The circuit in a file from `cirq.to_json`."""
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        circuit = cirq.read_json(json_text=text, resolvers=[_only_plain, *cirq.DEFAULT_RESOLVERS])
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} is not a circuit in Cirq JSON: {error}") from error
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"{path} holds a {type(circuit).__name__}, not a circuit")
    return circuit.unfreeze()
