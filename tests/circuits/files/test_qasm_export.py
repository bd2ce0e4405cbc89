import re

import cirq
import numpy as np
import pytest
import random_circuits
from cirq.contrib.qasm_import import circuit_from_qasm
from hypothesis import given, settings
from hypothesis import strategies as st
from random_circuits import ANCILLAS, SYSTEM

import fffcirq
from fffcirq.circuits.files.reading import read_circuit
from fffcirq.circuits.files.writing import serialise

# The gates of qelib1.inc as Cross, Bishop, Smolin and Gambetta give it (arXiv:1707.03429).
HEADER = {"u3", "u2", "u1", "cx", "id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "rx", "ry"}
HEADER |= {"rz", "cz", "cy", "ch", "ccx", "crz", "cu1", "cu3"}
STATEMENTS = {"OPENQASM", "include", "qreg", "creg", "measure", "reset", "barrier"}


def text_of(circuit, qubits=SYSTEM, format="qasm"):
    final = cirq.Moment(cirq.measure(*qubits, key="final"))
    return serialise(cirq.Circuit.from_moments(*circuit, final), tuple(qubits), format)


def assert_strict(text):
    code = re.sub(r"//[^\n]*|if \(\w+==\d+\)", "", text)
    defined = set(re.findall(r"gate (\w+)", code))
    words = set(re.findall(r"(?:^|[;{}])\s*(\w+)", code))
    assert words <= HEADER | STATEMENTS | defined | {"gate"}
    assert not re.search(r"[(,]-?[\d.]+e", code)


def as_cirq_reads(text):
    circuit = circuit_from_qasm(text)
    steps = [
        op for op in circuit.all_operations() if "final" not in str(cirq.measurement_key_names(op))
    ]
    return cirq.Circuit(steps).transform_qubits(lambda q: cirq.LineQubit(int(q.name[2:])))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_any_circuit_is_written_with_its_meaning_in_the_headers_gates(
    tmp_path_factory, seed, branches
):
    circuit = (random_circuits.branching if branches else random_circuits.unitary)(seed)
    expected, path = random_circuits.density(circuit), tmp_path_factory.mktemp("job") / "circuit"
    assert_strict(text := text_of(circuit))
    np.testing.assert_allclose(random_circuits.density(as_cirq_reads(text)), expected, atol=1e-7)
    saved = text_of(circuit, format="cirq-json")
    found = random_circuits.density(cirq.read_json(json_text=saved)[:-1])
    np.testing.assert_allclose(found, expected, atol=1e-7)
    for own in text, saved, cirq.to_json(circuit):
        path.write_text(own)
        np.testing.assert_allclose(
            random_circuits.density(read_circuit(path, 4)), expected, atol=1e-7
        )


def test_sqrt_iswap_stays_one_gate(h2_schedule, tmp_path):
    plan = fffcirq.plan_mitigation(h2_schedule, random_circuits.unitary(0), gateset="sqrt_iswap")
    fffcirq.export_mitigation(plan, tmp_path / "job", shots=1000, format="qasm")
    circuit, text = plan.circuits()[-1], max(tmp_path.glob("job/*.qasm")).read_text()
    pairs = sum(len(op.qubits) == 2 for op in circuit.all_operations())
    assert len(re.findall(r"(?m)^\S+ q\[\d\],q", text)) == text.count("\nsqrt_iswap") == pairs > 0
    assert_strict(text)
    assert cirq.allclose_up_to_global_phase(
        cirq.Circuit(
            as_cirq_reads(text_of([cirq.Moment(cirq.SQRT_ISWAP_INV(*SYSTEM[:2]))]))
        ).unitary(),
        cirq.unitary(cirq.SQRT_ISWAP_INV),
    )


@pytest.mark.parametrize(
    "gate", [cirq.cphase(3.141592654), cirq.CZPowGate(global_shift=0.25), cirq.CCZ]
)
def test_gates_that_are_nearly_the_headers(gate):
    circuit = cirq.Circuit(gate.on(*SYSTEM[: gate.num_qubits()]))
    found = as_cirq_reads(text_of(circuit)).unitary()
    assert cirq.allclose_up_to_global_phase(found, circuit.unitary(), atol=1e-8)


def test_names_stay_inside_their_comments():
    qubits = [cirq.NamedQubit(f"a{end}x q[0];") for end in ("\n", "\r", "\u2028")]
    noted = cirq.Circuit(cirq.measure(qubits[0], key="k\rx q[0];"), cirq.H(qubits[0]))
    lines = text_of(noted, qubits).splitlines()
    assert all("//" in line.partition("x q[0];")[0] for line in lines if "x q[0];" in line)


def test_what_openqasm_cannot_say_is_refused():
    x, y = ANCILLAS
    both = [
        cirq.measure(x, key="a"),
        cirq.measure(y, key="b"),
        cirq.X(x).with_classical_controls("a", "b"),
    ]
    for steps, cause in (both, "only one key"), (cirq.bit_flip(0.1)(x), "has nothing for"):
        with pytest.raises(ValueError, match=cause):
            text_of(cirq.Circuit(steps))
