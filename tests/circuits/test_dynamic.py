"""Preparations with ancillas, measurements and resets, against Cirq's density matrices."""

import json

import chance
import cirq
import numpy as np
import openfermion
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq
from fffcirq.circuits.dynamic import compile_between
from fffcirq.circuits.preparation import as_mixture, as_vector

Q, A = cirq.LineQubit.range(4), cirq.NamedQubit("ancilla")
FILL, COIN = [cirq.X(Q[0]), cirq.X(Q[1])], [cirq.ry(0.8)(A), cirq.measure(A, key="m")]
KEEP = np.cos(0.4) ** 2
REUSE = cirq.CircuitOperation(
    cirq.FrozenCircuit(cirq.H(A), cirq.measure(A, key="m"), cirq.reset(A))
)
CASES = {  # Each with the probability of 1100; the rest is 0011.
    "clean ancilla": ([cirq.X(A), cirq.CNOT(A, Q[0]), cirq.CNOT(A, Q[1])], 1),
    "entangled": ([FILL, COIN[0], [cirq.CNOT(A, q) for q in Q]], KEEP),
    "branch": ([FILL, COIN, [cirq.X(q).with_classical_controls("m") for q in Q]], KEEP),
    "reset": ([cirq.H(Q[0]), cirq.CNOT(Q[0], Q[2]), cirq.reset_each(Q[0], Q[2]), FILL], 1),
    "corrected": (
        [
            cirq.H(Q[2]),
            cirq.measure(Q[2], key="k"),
            cirq.X(Q[2]).with_classical_controls("k"),
            FILL,
        ],
        1,
    ),
    "repeated key": ([FILL, REUSE.repeat(2)], 1),
}


@pytest.fixture(params=CASES)
def case(request, h2):
    operations, weight = CASES[request.param]
    diagonal = openfermion.get_sparse_operator(h2.operator).diagonal().real
    return cirq.Circuit(operations), weight, weight * diagonal[12] + (1 - weight) * diagonal[3]


def test_the_mixture_before_and_after_compiling(case):
    circuit, weight, _ = case
    target = cirq.SqrtIswapTargetGateset()
    compiled = compile_between(
        circuit, lambda c: cirq.optimize_for_target_gateset(c, gateset=target)
    )
    for operation in compiled.all_operations():
        bare = operation.without_classical_controls()
        assert bare in target or bare.gate == cirq.ResetChannel()
    expected = np.diag(weight * np.eye(16)[12] + (1 - weight) * np.eye(16)[3])
    for version in circuit, compiled:
        density = sum(p * np.outer(v, v.conj()) for p, v in as_mixture(version, 4, None))
        np.testing.assert_allclose(density, expected, atol=1e-7)


def test_sampled_and_exact_energies(case, h2_schedule):
    circuit, _, energy = case
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=1), h2_schedule, gateset="cz")
    estimate = sampler.estimate(circuit, Q, 150)
    chance.assert_agrees(estimate.energy, energy, estimate.std_error, sees=0.9)
    assert h2_schedule.exact_energy(circuit) == pytest.approx(energy)


def test_exported_as_openqasm_and_read_back(case, h2_schedule, tmp_path):
    circuit, _, energy = case
    manifest = fffcirq.export_circuits(
        h2_schedule, tmp_path / "j", circuit, shots=100, format="qasm"
    )
    entries = json.loads(manifest.read_text())["settings"]
    texts = [(manifest.parent / entry["file"]).read_text() for entry in entries]
    assert all(text.partition("creg ")[2].startswith("m_fffcirq") for text in texts)
    results = cirq.Simulator(seed=0).run_batch(
        list(map(circuit_from_qasm, texts)), repetitions=[entry["shots"] for entry in entries]
    )
    cirq.to_json(results, tmp_path / "r")
    estimate = fffcirq.estimate_energy(h2_schedule, results)
    chance.assert_agrees(estimate.energy, energy, estimate.std_error, sees=1.2)
    assert fffcirq.read_samples(h2_schedule, tmp_path / "r") == fffcirq.Samples.from_data(
        h2_schedule, results
    )


def test_a_proxy_must_be_pure():
    assert abs(as_vector(cirq.Circuit(CASES["reset"][0]), 4, Q)[12]) == pytest.approx(1)
    with pytest.raises(ValueError, match="no one state vector"):
        as_vector(cirq.Circuit(CASES["branch"][0]), 4, Q)
