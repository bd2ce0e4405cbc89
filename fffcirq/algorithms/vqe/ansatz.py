"""A circuit with symbols, and where to start."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fffcirq._support.checks import finite_array, read_only
from fffcirq._support.lazy import cirq
from fffcirq.algorithms.vqe.classical import ClassicalModel
from fffcirq.algorithms.vqe.excitations import Term
from fffcirq.algorithms.vqe.reference import Reference
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.circuits.symbols import resolved, symbol_names, with_plain_symbols
from fffcirq.plan.schedule.schedule import Schedule


class Cluster(NamedTuple):
    """A circuit as it was built, its orbitals, each symbol's terms, and the classical model.

    `model` takes a Hamiltonian, or None for the one that the circuit was built from. `state` gives
    the singles and doubles at some values of the symbols.
    """

    circuit: cirq.Circuit
    orbitals: np.ndarray
    generators: list[list[Term]]
    model: Callable[[Integrals | None], ClassicalModel]
    state: Callable[[np.ndarray], CisdProxy]


class Origin(NamedTuple):
    """How a built-in ansatz was made: `build(reference)` gave `ansatz`."""

    build: Callable[[Reference], Ansatz]
    reference: Reference
    ansatz: Ansatz


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ansatz:
    """A parameterised circuit with its starting values, from `uccsd`, `puccd` or `lucj`.

    Every function that takes an `Ansatz` also takes a plain circuit with symbols.

    Attributes:
        circuit: The circuit, which prepares the state from all zeros.
        symbols: The names of its parameters, in the order of every array of values.
        start: The parameters' starting values.
        qubits: The qubits, in the order of the layout; None to find them as `Estimator.run` does.
        layout: "interleaved" or "blocked"; None if that is not known.
        n_electrons: (n_up, n_down); None if that is not known.
        orbitals: The orbitals that the parameters refer to, as columns in the operator's own, with
            the occupied ones first; None for a plain circuit. Publish them with the parameters.
            Given as `orbitals=`, they build the same circuit again.
    """

    circuit: cirq.Circuit
    symbols: tuple[str, ...]
    start: np.ndarray
    qubits: tuple[cirq.Qid, ...] | None = None
    layout: str | None = None
    n_electrons: tuple[int, ...] | None = None
    _cluster: Cluster | None = None
    orbitals: np.ndarray | None = None
    _origin: Origin | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", read_only(checked_values(self.symbols, self.start)))
        if self.orbitals is not None:
            object.__setattr__(self, "orbitals", read_only(self.orbitals))

    def params(self, values: Any = None) -> dict[str, float]:
        """Maps each symbol's name to its value, for Cirq. The default values are `start`."""
        values = self.start if values is None else checked_values(self.symbols, values)
        return dict(zip(self.symbols, values.tolist(), strict=True))

    def resolved(self, values: Any = None) -> cirq.Circuit:
        """The circuit with its symbols set to these values, given as an array or a mapping."""
        return resolved(self.circuit, self.params(values))

    def __repr__(self) -> str:
        size = len(self.qubits or self.circuit.all_qubits())
        return f"<Ansatz with {len(self.symbols)} parameters on {size} qubits>"


def built_on(reference: Reference, build: Callable[[Reference], Ansatz]) -> Ansatz:
    """For fffcirq's own use: `build(reference)`, which then knows its orbitals and its origin."""
    ansatz = build(reference)
    origin = Origin(build, reference, ansatz)
    circuit = ansatz.circuit.copy()
    return dataclasses.replace(ansatz, circuit=circuit, orbitals=reference.orbitals, _origin=origin)


def _rebuilt(ansatz: Ansatz, change: Callable[[Reference], Reference]) -> Ansatz | None:
    """On a changed reference. Starting values that the user chose are kept."""
    origin = ansatz._origin  # noqa: SLF001
    if origin is None or origin.ansatz.circuit != ansatz.circuit:
        return None
    other = built_on(change(origin.reference), origin.build)
    if other.symbols != ansatz.symbols or np.array_equal(ansatz.start, origin.ansatz.start):
        return other
    return dataclasses.replace(other, start=ansatz.start)


def in_orbitals(ansatz: Ansatz, orbitals: np.ndarray) -> Ansatz | None:
    """For fffcirq's own use: a built-in ansatz in other orbitals; None for any other circuit."""
    return _rebuilt(ansatz, lambda reference: reference.in_orbitals(orbitals))


def as_first_released(ansatz: Ansatz) -> Ansatz | None:
    """For fffcirq's own use: likewise, as it was built for the files that hold no orbitals."""
    return _rebuilt(ansatz, Reference.as_first_released)


def is_coupled_cluster(ansatz: Ansatz) -> bool:
    """For fffcirq's own use: whether it has a model, and is a determinant at zero."""
    return cluster_of(ansatz) is not None


def proxy_of(ansatz: Ansatz) -> Callable[[Any], CisdProxy] | None:
    """For fffcirq's own use: a run's `proxy`, if the ansatz has amplitudes."""
    if (cluster := cluster_of(ansatz)) is None:
        return None
    return lambda resolver: cluster.state(checked_values(ansatz.symbols, resolver))


def cluster_of(ansatz: Ansatz) -> Cluster | None:
    """For fffcirq's own use: what a coupled-cluster ansatz is made of."""
    return ansatz._cluster  # noqa: SLF001


def checked_values(symbols: Sequence[str], values: Any) -> np.ndarray:
    """An array with a real number for each symbol, from one, or from a mapping or a resolver."""
    if isinstance(values, cirq.ParamResolver):
        values = values.param_dict
    if isinstance(values, Mapping):
        named = {str(key): value for key, value in values.items()}
        if missing := [name for name in symbols if name not in named]:
            raise ValueError(f"there is no value for the symbols {', '.join(missing[:8])}")
        values = [named[name] for name in symbols]
    array = finite_array(values, "the parameters")
    if array.shape != (len(symbols),) or np.iscomplexobj(array):
        raise ValueError(
            f"expected a real value for each of {len(symbols)} symbols, not {array.dtype} values "
            f"of shape {array.shape}"
        )
    return array


def as_ansatz(circuit: Any, start: Any, qubits: Any, schedule: Schedule) -> Ansatz:
    """A user's arguments, checked against a schedule. A circuit's symbols go in sorted order."""
    if isinstance(circuit, cirq.AbstractCircuit):
        symbols = symbol_names(circuit)
        circuit = Ansatz(with_plain_symbols(circuit.unfreeze()), symbols, np.zeros(len(symbols)))
    if not isinstance(circuit, Ansatz):
        raise TypeError(f"expected a cirq.Circuit or an Ansatz, not {type(circuit).__name__}")
    if not circuit.symbols:
        raise ValueError("the circuit has no symbols, so nothing can vary")
    for name in "layout", "n_electrons":
        if (own := getattr(circuit, name)) not in (None, other := getattr(schedule, name)):
            raise ValueError(f"the ansatz's {name} is {own}, and the schedule's is {other}")
    if qubits is not None:
        qubits = qubits if isinstance(qubits, set | frozenset) else tuple(qubits)
        if circuit.qubits not in (None, qubits):
            raise ValueError("the ansatz is on other qubits; give these when you build it")
        circuit = dataclasses.replace(circuit, qubits=qubits)
    return circuit if start is None else dataclasses.replace(circuit, start=start)
