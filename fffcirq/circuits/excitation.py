"""The gate of one fermionic excitation. Importing this file imports Cirq."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence, Set
from types import NotImplementedType

import cirq
import numpy as np

from fffcirq._support.checks import integer
from fffcirq.chemistry.algebra.terms import parity_signs

_GRAY_CODE = 0, 1, 0, 2, 0, 1, 0, 2  # The control that changes at each step.


@dataclasses.dataclass(frozen=True)
class Excitation(cirq.Gate):
    """The gate for one single or double fermionic excitation, as `uccsd` uses.

    It is exp(angle · Z...Z · (|target⟩⟨source| - |source⟩⟨target|)). Its qubits are the `rank` that
    are emptied, then the `rank` that are filled, then those of the Jordan-Wigner string. A
    simulator applies it in one step. Decomposed, it costs the equivalent of 2 CNOTs for a single
    and 14 for a double, and 2 more for each qubit of the string: see Yordanov, Arvidsson-Shukur and
    Barnes, Phys. Rev. A 102, 062612 (2020).

    Attributes:
        rank: 1 for a single excitation, or 2 for a double.
        string: The number of qubits in the string.
        angle: In radians; a number or an expression.
    """

    rank: int
    string: int
    angle: cirq.TParamVal

    def __post_init__(self) -> None:
        integer(self.string, "string")
        if self.rank not in (1, 2):
            raise ValueError(f"rank must be 1 or 2, not {self.rank!r}")

    def _num_qubits_(self) -> int:
        return 2 * self.rank + self.string

    def _is_parameterized_(self) -> bool:
        return cirq.is_parameterized(self.angle)

    def _parameter_names_(self) -> Set[str]:
        return cirq.parameter_names(self.angle)

    def _resolve_parameters_(self, resolver: cirq.ParamResolver, recursive: bool) -> Excitation:
        return Excitation(self.rank, self.string, resolver.value_of(self.angle, recursive))

    def __pow__(self, exponent: cirq.TParamVal) -> Excitation:
        return Excitation(self.rank, self.string, self.angle * exponent)

    def _has_unitary_(self) -> bool:
        return not self._is_parameterized_()

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray | NotImplementedType:
        if self._is_parameterized_():
            return NotImplemented
        tensor = np.moveaxis(args.target_tensor, args.axes, range(len(args.axes)))
        full = (1,) * self.rank
        empty = (0,) * self.rank
        source = tensor[(*full, *empty, ...)]  # type: ignore[arg-type]
        target = tensor[(*empty, *full, ...)]  # type: ignore[arg-type]
        signs = parity_signs(np.arange(2**self.string))
        shape = (2,) * self.string + (1,) * (source.ndim - self.string)
        cos = np.cos(float(self.angle))
        sin = np.sin(float(self.angle))
        sines = (sin * signs).reshape(shape)
        new_source = cos * source - sines * target
        target[...] = cos * target + sines * source
        source[...] = new_source
        return args.target_tensor

    def _rotation(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        """Yields the decomposition of the gate without its string."""
        if self.rank == 1:
            yield cirq.givens(-self.angle).on(*qubits)
            return
        # After these, source and target differ in i alone, and have j, a, b = 0, 1, 0.
        i, j, a, b = qubits
        fold = [cirq.CNOT(i, j), cirq.CNOT(a, b), cirq.CNOT(i, a)]
        sign = -1
        yield from fold
        for control in _GRAY_CODE:
            yield from (cirq.ry(sign * self.angle / 4).on(i), cirq.CZ((a, j, b)[control], i))
            if control == 0:
                sign = -sign
        yield from fold[::-1]

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        moved = qubits[: 2 * self.rank]
        string = qubits[2 * self.rank :]
        parity = [cirq.CNOT(*pair) for pair in itertools.pairwise(string)]
        if string:
            parity.append(cirq.CZ(string[-1], moved[0]))
        return [*parity, *self._rotation(moved), *parity[::-1]]

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        first = f"from({args.format_radians(self.angle)})"
        return first, *["from"] * (self.rank - 1), *["to"] * self.rank, *["Z"] * self.string

    def __repr__(self) -> str:
        return f"fffcirq.Excitation({self.rank}, {self.string}, {self.angle!r})"

    @classmethod
    def _json_namespace_(cls) -> str:
        return "fffcirq"

    def _json_dict_(self) -> dict[str, object]:
        return cirq.dataclass_json_dict(self)


def expanded(circuit: cirq.Circuit) -> cirq.Circuit:
    """Returns the circuit with each excitation decomposed into Cirq's own gates."""
    return cirq.expand_composite(
        circuit,
        context=cirq.TransformerContext(deep=True),
        no_decomp=lambda operation: not isinstance(operation.gate, Excitation),
    )


def _from_json(cirq_type: str) -> type[Excitation] | None:
    return Excitation if cirq_type == "fffcirq.Excitation" else None


cirq.DEFAULT_RESOLVERS.append(_from_json)
