import cirq
import numpy as np
import pytest
import truth

from fffcirq import compile_measurements


def pairs(circuit):
    return [operation for operation in circuit.all_operations() if len(operation.qubits) == 2]


def one_body(orbitals):
    n = len(orbitals)
    h = orbitals * np.arange(1, n + 1) @ orbitals.conj().T
    return truth.spin_free_operator(h, np.zeros((n,) * 4))


@pytest.mark.parametrize(("layout", "most"), [("interleaved", 45), ("blocked", 30)])
def test_gates_are_few_and_on_neighbours(layout, most):
    schedule = compile_measurements(truth.paper_molecule("LiH").mean_field, layout=layout)
    counts = []
    for setting in schedule.settings:
        circuit = setting.circuit()
        assert not circuit.has_measurements()
        assert all(a.is_adjacent(b) for a, b in (operation.qubits for operation in pairs(circuit)))
        counts.append(len(pairs(circuit)))
    assert 0 < max(counts) == schedule.gate_counts().two_qubit <= most


@pytest.mark.parametrize("orbitals", [np.eye(3)[[1, 0, 2]], truth.haar(3, 0, True) * [1, 1, -1]])
def test_either_determinant_gives_the_right_occupations(orbitals):
    for operator in one_body(orbitals), one_body(-orbitals):
        truth.assert_measures(compile_measurements(operator, 2), operator)


@pytest.mark.parametrize("size", [1e-6, 3e-8, 1e-8, 5e-9, 1e-10])
def test_tiny_complex_entries(size):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        noise = size * (rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))
        start = np.eye(3, dtype=complex)
        start[1:, 1:] = truth.haar(2, seed)
        operator = one_body(np.linalg.qr(start[rng.permutation(3)] + noise)[0])
        truth.assert_measures(compile_measurements(operator, 2), operator)


def test_synthesis_repeats_and_circuits_are_the_callers_own(h4, h4_schedule):
    setting = h4_schedule.settings[1]
    setting.circuit().append(cirq.X(cirq.LineQubit(0)))
    assert setting.circuit() == compile_measurements(h4.operator, 4).settings[1].circuit()
