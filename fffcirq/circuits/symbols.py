"""Finding and resolving a circuit's symbols, wherever they are.

Some gates, such as `cirq.PhasedFSimGate`, do not list their symbols. Cirq then neither names them
nor resolves them within a subcircuit. So subcircuits are entered here, and each gate is asked for
the expressions that it resolves.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable

from fffcirq._support.lazy import cirq, sympy
from fffcirq.circuits.moment_cache import MomentCache


def subcircuit_in(operation: cirq.Operation) -> cirq.CircuitOperation | None:
    """Finds the subcircuit under an operation's tags, controls and conditions; None for a gate."""
    if operation.gate is not None:
        return None
    bare = operation.without_classical_controls().untagged
    if isinstance(bare, cirq.ControlledOperation):
        return subcircuit_in(bare.sub_operation)
    return bare if isinstance(bare, cirq.CircuitOperation) else None


def with_subcircuit(operation: cirq.Operation, block: cirq.CircuitOperation) -> cirq.Operation:
    """Replaces an operation's subcircuit by `block`. Its tags, controls and conditions stay."""
    if operation.tags:
        return with_subcircuit(operation.untagged, block).with_tags(*operation.tags)
    if conditions := operation.classical_controls:
        inner = with_subcircuit(operation.without_classical_controls(), block)
        return inner.with_classical_controls(*conditions)
    if isinstance(operation, cirq.ControlledOperation):
        inner = with_subcircuit(operation.sub_operation, block)
        return cirq.ControlledOperation(operation.controls, inner, operation.control_values)
    return block


def without_resolver(block: cirq.CircuitOperation) -> cirq.CircuitOperation:
    """Applies a subcircuit's own map of symbols to its gates, and returns it without that map."""
    if not block.param_resolver:
        return block
    inner = resolved(block.circuit, block.param_resolver, recursive=False)
    return block.replace(circuit=inner.freeze(), param_resolver=None)


def _resolved_operation(
    operation: cirq.Operation, resolver: cirq.ParamResolver, recursive: bool
) -> cirq.Operation:
    block = subcircuit_in(operation)
    if block is None:
        return cirq.resolve_parameters(operation, resolver, recursive)
    block = without_resolver(block)
    block = block.replace(
        circuit=resolved(block.circuit, resolver, recursive).freeze(),
        repetitions=resolver.value_of(block.repetitions, recursive),
    )
    tags = cirq.resolve_parameters(operation.tags, resolver, recursive)
    return with_subcircuit(operation.untagged, block).with_tags(*tags)


def _resolved_moment(
    moment: cirq.Moment, resolver: cirq.ParamResolver, recursive: bool = True
) -> cirq.Moment:
    if not any(map(subcircuit_in, moment)):
        return cirq.resolve_parameters(moment, resolver, recursive)
    return cirq.Moment(_resolved_operation(x, resolver, recursive) for x in moment)


def resolved(
    circuit: cirq.AbstractCircuit, params: cirq.ParamResolverOrSimilarType, recursive: bool = True
) -> cirq.Circuit:
    """Puts in values for a circuit's symbols, even those that `cirq.resolve_parameters` misses."""
    resolver = cirq.ParamResolver(params)
    return cirq.Circuit.from_moments(*(_resolved_moment(x, resolver, recursive) for x in circuit))


def flattened(operation: cirq.Operation) -> tuple[cirq.Operation, dict[str, sympy.Expr]]:
    """Replaces each expression in a gate by a symbol of its own.

    Returns the new operation, and the expressions by the names of those symbols. A gate that cannot
    be given other symbols comes back as it is, with the symbols that it lists.
    """
    listed = cirq.parameter_names(operation)
    with contextlib.suppress(TypeError, ValueError):
        flat, symbols = cirq.flatten(operation)
        formulas = {str(symbol): formula for formula, symbol in symbols.items()}
        if listed <= {x.name for formula in formulas.values() for x in formula.free_symbols}:
            return flat, formulas
    return operation, {name: sympy.Symbol(name) for name in sorted(listed)}


def symbols_of(operations: Iterable[cirq.Operation]) -> set[sympy.Symbol]:
    """Collects the operations' unresolved symbols, with any assumptions they were made with."""
    found = set()
    for operation in operations:
        if (block := subcircuit_in(operation)) is not None:
            found |= symbols_of(without_resolver(block).circuit.all_operations())
            found |= cirq.parameter_symbols((block.repetitions, *operation.tags))
        elif cirq.is_parameterized(operation):
            _, formulas = flattened(operation)
            for formula in formulas.values():
                found |= formula.free_symbols
    return found


def symbol_names(circuit: cirq.AbstractCircuit | cirq.Moment) -> tuple[str, ...]:
    """Returns the sorted names of the unresolved symbols.

    It includes those that `cirq.parameter_names` misses.
    """
    return tuple(sorted({x.name for x in symbols_of(cirq.flatten_to_ops(circuit))}))


def with_plain_symbols(circuit: cirq.Circuit) -> cirq.Circuit:
    """Drops the assumptions, such as being real, from a circuit's symbols.

    Cirq finds a symbol by its name only if it has none.
    """
    plain = {x: sympy.Symbol(x.name) for x in symbols_of(circuit.all_operations())}
    if all(symbol == other for symbol, other in plain.items()):
        return circuit
    return resolved(circuit, plain, recursive=False)


def _is_opaque(operation: cirq.Operation) -> bool:
    """Tells whether an operation may depend on symbols that `symbols_of` does not find."""
    if (block := subcircuit_in(operation)) is not None:
        return any(map(_is_opaque, block.circuit.all_operations()))
    if not cirq.is_parameterized(operation):
        return False
    flat, formulas = flattened(operation)
    return flat is operation or not formulas


def _inputs(moment: cirq.Moment) -> tuple[sympy.Symbol, ...] | None:
    """Returns all the symbols that a moment depends on; None if those cannot be told."""
    return None if any(map(_is_opaque, moment)) else tuple(symbols_of(moment))


class Resolving:
    """Resolves a circuit at a run's points in turn, and reuses each moment whose values stay."""

    def __init__(self) -> None:
        self._inputs: MomentCache[tuple[sympy.Symbol, ...] | None] = MomentCache()
        self._moments: MomentCache[cirq.Moment] = MomentCache()

    def __call__(
        self, circuit: cirq.AbstractCircuit, params: cirq.ParamResolverOrSimilarType
    ) -> cirq.Circuit:
        """Resolves the circuit at one point. Raises ValueError if a symbol has no value."""
        # Cirq skips an empty resolver, and would leave a constant such as sympy.pi unresolved.
        resolver = cirq.ParamResolver(params if params else {"": 0})
        left: set[str] = set()

        def resolve(moment: cirq.Moment) -> cirq.Moment:
            moment = _resolved_moment(moment, resolver)
            left.update(symbol_names(moment))
            if not left and cirq.is_parameterized(moment):
                left.add("those of a gate that neither lists nor resolves them")
            return moment

        inputs = self._inputs.map(_inputs, circuit)
        # A new object equals no other, so a moment of unknown inputs is resolved every time.
        values = [object() if x is None else tuple(map(resolver.value_of, x)) for x in inputs]
        moments = self._moments.map(resolve, circuit, values)
        if left:
            raise ValueError(f"the circuit has unresolved parameters: {', '.join(sorted(left))}")
        return cirq.Circuit.from_moments(*moments)
