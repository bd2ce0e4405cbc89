"""Reading a state preparation from Cirq JSON or OpenQASM, without evaluating anything in it."""

from __future__ import annotations

import functools
import importlib
import json
import numbers
import re
from collections.abc import Callable

from fffcirq._support.files import Json, PathLike, read_text
from fffcirq._support.lazy import cirq, sympy
from fffcirq.circuits.files.qasm import MAX_OPERATIONS, is_qasm, parse_qasm
from fffcirq.circuits.measured import on_line
from fffcirq.circuits.qubits import check_resolved, checked_qubits, final_order

_MAX_CIRCUIT_BYTES = 10**8  # More admits longer circuits, whose objects would risk the memory.

# Parts of circuits. Cirq's reader knows other types, and some hand text to SymPy to evaluate.
_PLAIN = re.compile(
    r"(cirq\.)?\w*Gate|\w*Qubit|\w*Qid|(Frozen)?Circuit|Moment|\w*Operation|\w*Channel|\w*Tag"
    r"|_Pauli[XYZ]|R[xyz]|\w*PauliString(Phasor)?|ProductOfSums|SumOfProducts|CliffordTableau"
    r"|ParamResolver|MeasurementKey|\w*Condition|Duration|complex|fffcirq\.Excitation"
)
_FORMULA = re.compile(
    r"sympy\.(Symbol|Add|Mul|Pow|Float|Integer|Rational|pi|E|And|Or|Not|Xor|Equality|Unequality"
    r"|(Strict)?(Greater|Less)Than)"
)
_NUMERIC_FIELD = re.compile(
    r"\w*exponent\w*|rads|theta|phi|zeta|chi|gamma|lmda|coefficient|global_shift|angle"
    r"|diag_angles_radians|expr"
)
_FAILURES = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def _holds_text(value: Json) -> bool:
    return isinstance(value, str) or (isinstance(value, list) and any(map(_holds_text, value)))


def _check_object(fields: dict[str, Json]) -> dict[str, Json]:
    """Refuses an unknown type, and text wherever Cirq or SymPy might take it for a formula."""
    kind = fields.get("cirq_type")
    if kind is None or kind == "REF" or re.fullmatch("_Serialized(Key|Context)", kind):
        return fields
    if _FORMULA.fullmatch(kind):
        numeric = [value for name, value in fields.items() if name not in ("cirq_type", "name")]
        if kind == "sympy.Pow" and not _is_small(fields["args"][1]):
            raise ValueError("a formula has a power that is not a small number")
    elif kind in ("VAL", "_ContextualSerialization"):
        numeric = [value for name, value in fields.items() if name != "cirq_type"]
    elif _PLAIN.fullmatch(kind) and kind != "BooleanHamiltonianGate":
        numeric = [value for name, value in fields.items() if _NUMERIC_FIELD.fullmatch(name)]
        if kind == "ParamResolver":
            numeric = [value for _, value in fields["param_dict"]]
        if kind == "CircuitOperation" and not _is_small(fields["repetitions"], MAX_OPERATIONS):
            raise ValueError(
                f"a subcircuit's repetitions are not a number up to {MAX_OPERATIONS:,}"
            )
    else:
        raise ValueError(f"it holds a {kind[:40]}; only plain gates and operations are read")
    if _holds_text(numeric):
        raise ValueError(f"a {kind[:40]} holds text where a number belongs")
    return fields


def _is_small(value: Json, limit: int = 16) -> bool:
    """Tells whether this is a number within the limit: a plain one, or SymPy's in Cirq's JSON."""
    if isinstance(value, dict):
        value = value.get("i", value.get("p", value.get("approx")))
    return isinstance(value, int | float) and abs(value) <= limit


def _formula(kind: str, **fields: Json) -> sympy.Basic:
    """Builds a SymPy object, but only from numbers and other SymPy objects.

    Cirq's reader passes the fields of the JSON object as keywords.
    """
    if kind == "sympy.Symbol":
        return sympy.Symbol(fields["name"])
    parts = list(fields["args"] if "args" in fields else fields.values())
    if not all(isinstance(part, numbers.Number | sympy.Basic) for part in parts):
        raise ValueError(f"a {kind} holds something other than numbers and symbols")
    if kind == "sympy.Pow":
        # An exact power of a power could take any time and memory.
        base = sympy.Float(parts[0]) if isinstance(parts[0], numbers.Rational) else parts[0]
        parts = [base, parts[1]]
    made = getattr(sympy, kind.removeprefix("sympy."))
    return made(*parts) if parts else made


def _resolve(cirq_type: str) -> Callable[..., object] | None:
    """Returns the function that builds this type of object from its JSON fields.

    None leaves that to Cirq.
    """
    if cirq_type == "KeyCondition":  # Cirq's own reader drops the index.
        return lambda key, index=-1: cirq.KeyCondition(key, index)
    if cirq_type == "fffcirq.Excitation":
        return importlib.import_module("fffcirq.circuits.excitation").Excitation
    return functools.partial(_formula, cirq_type) if _FORMULA.fullmatch(cirq_type) else None


def _parse_json(text: str) -> cirq.Circuit:
    json.loads(text, object_hook=_check_object)
    if re.search(r'"Sycamore|"(PhysicalZ|Calibration|FSimViaModel)Tag|"WillowGate', text):
        importlib.import_module("cirq_google")  # It adds its types to the default resolvers.
    circuit = cirq.read_json(json_text=text, resolvers=[_resolve, *cirq.DEFAULT_RESOLVERS])
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(
            f"it holds a {type(circuit).__name__}; only plain gates in a circuit are read"
        )
    return circuit.unfreeze()


def _size(circuit: cirq.AbstractCircuit, known: dict[int, int]) -> int:
    """Counts a circuit's operations as if every subcircuit were written out.

    `known` keeps each circuit's count, by its id.
    """
    if id(circuit) not in known:
        size = 0
        for operation in circuit.all_operations():
            bare = operation.untagged.without_classical_controls().untagged
            if isinstance(bare, cirq.CircuitOperation):
                size += abs(int(bare.repetitions)) * max(_size(bare.circuit, known), 1)
            else:
                size += 1
        known[id(circuit)] = size
    return known[id(circuit)]


def read_circuit(path: PathLike, n_qubits: int | None = None) -> cirq.Circuit:
    """Reads a circuit from a file that `cirq.to_json` wrote, or that is in OpenQASM.

    Args:
        path: The file. Its content tells the format.
        n_qubits: How many qubits the system has. If the circuit ends by measuring so many, they
            become LineQubits from 0, unmeasured. Otherwise OpenQASM's registers do, ancillas last.
    """
    text = read_text(path, max_bytes=_MAX_CIRCUIT_BYTES)
    kind = "OpenQASM" if is_qasm(text) else "Cirq JSON"
    try:
        circuit = parse_qasm(text, n_qubits) if is_qasm(text) else _parse_json(text)
        if _size(circuit, known={}) > MAX_OPERATIONS:
            raise ValueError(f"written out, it has more than {MAX_OPERATIONS:,} operations")
        check_resolved(circuit)
        if n_qubits and not is_qasm(text):
            order = final_order(circuit, checked_qubits(None, n_qubits), stated=False)
            if order:
                circuit = on_line(circuit, order)
    except _FAILURES as error:
        raise ValueError(f"{path} cannot be read as a circuit in {kind}: {error}") from error
    return circuit
