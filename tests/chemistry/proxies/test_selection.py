import warnings

import cirq
import openfermion
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements


@pytest.mark.parametrize("method", ["lr", "f3-lr-full", "f3-lr-r1", "f3-lr-r2"])
@pytest.mark.parametrize("spin", [0, 2])
def test_both_back_ends_give_the_same_cost(method, spin):
    field = truth.chain(6, spin=spin).mean_field
    one, other = (
        compile_measurements(field, method=method, backend=backend).predicted_cost
        for backend in ("ci-matrix", "polynomial")
    )
    assert one == pytest.approx(other, rel=1e-6)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
@pytest.mark.parametrize("kind", truth.KINDS)
def test_predictions_hold_in_the_proxy(kind, layout):
    operator = truth.random_operator(kind, 6, 2)
    schedule = compile_measurements(operator, 3, layout=layout)
    state = fffcirq.state_vector(operator, 3, state="cisd", layout=layout)
    predicted = schedule.predicted_energy, schedule.predicted_cost
    assert predicted == pytest.approx(truth.energy_and_cost(schedule, state), abs=1e-5)


def test_own_state_as_vector_or_circuit(h2):
    qubits = [cirq.NamedQubit(name) for name in "dcba"]
    circuit = cirq.Circuit(
        cirq.X.on_each(qubits[:2]), cirq.givens(0.3)(qubits[0], qubits[2]), cirq.ry(0.1)(qubits[3])
    )
    state = circuit.final_state_vector(qubit_order=qubits)
    expected = openfermion.expectation(truth.sparse(h2.operator), state).real
    for options in {"proxy": state}, {"proxy": circuit, "proxy_qubits": qubits}:
        schedule = compile_measurements(h2.operator, 2, **options)
        predicted = schedule.predicted_energy, schedule.predicted_cost
        assert predicted == pytest.approx((expected, truth.energy_and_cost(schedule, state)[1]))


def test_poor_cisd_warns_and_says_what_to_use(h4):
    with pytest.warns(fffcirq.PoorProxyWarning, match="proxy='fci'"):
        compile_measurements(truth.chain(6, 2.0).mean_field)
    with warnings.catch_warnings(action="error", category=fffcirq.PoorProxyWarning):
        compile_measurements(h4.operator, 4)
