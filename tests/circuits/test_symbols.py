"""A moment is reused from point to point only if it cannot have changed."""

import cirq
import numpy as np
import pytest
import sympy

from fffcirq.circuits.symbols import Resolving

QUBIT = cirq.LineQubit(0)


class Secretive(cirq.Gate):
    """It neither lists its symbol, nor takes another."""

    def __init__(self, angle):
        self.angle = angle

    def _num_qubits_(self):
        return 1

    def _is_parameterized_(self):
        return isinstance(self.angle, sympy.Basic)

    def _resolve_parameters_(self, resolver, recursive):
        return Secretive(float(resolver.value_of(self.angle, recursive)))

    def _unitary_(self):
        return NotImplemented if self._is_parameterized_() else cirq.unitary(cirq.ry(self.angle))


@pytest.mark.parametrize("gate", [cirq.ry, Secretive])
@pytest.mark.parametrize("symbol", [sympy.Symbol("x"), sympy.Symbol("x", real=True)])
@pytest.mark.parametrize("nested", [False, True])
def test_each_point_gets_its_own_values(gate, symbol, nested):
    circuit, resolving = cirq.Circuit(gate(symbol).on(QUBIT)), Resolving()
    if nested:
        circuit = cirq.Circuit(cirq.CircuitOperation(circuit.freeze()))
    for angle in 0.5, 1.5, 0.5:
        found = resolving(circuit, {symbol: angle}).unitary()
        np.testing.assert_allclose(found, cirq.unitary(cirq.ry(angle)), atol=1e-12)
