import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm
from hypothesis import given, settings
from hypothesis import strategies as st

import fffcirq
from fffcirq.circuits.files.qasm import parse_qasm
from fffcirq.circuits.preparation import as_vector

HEAD = 'OPENQASM 2.0; include "qelib1.inc";'


@pytest.mark.parametrize(
    ("registers", "place"),
    [
        ("qreg s[4]; qreg w[1];", 1),
        ("qreg w[1]; qreg s[4];", 1),
        ("qreg ancilla[4]; qreg s[4];", 1),
        ("qreg up[2]; qreg s[2]; qreg w[3];", 3),
    ],
)
def test_the_measured_registers_come_first(registers, place):
    assert parse_qasm(f"{HEAD} {registers} x s[1];", 4).all_qubits() == {cirq.LineQubit(place)}


def u3(theta, phi, lam):
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    return (
        np.diag([1, np.exp(1j * phi)]) @ [[cos, -sin], [sin, cos]] @ np.diag([1, np.exp(1j * lam)])
    )


@pytest.mark.parametrize(
    ("gate", "target"),
    [
        ("cu3(0.3,0.5,0.9)", u3(0.3, 0.5, 0.9)),
        ("cu3(-0.3,-0.5,7)", u3(-0.3, -0.5, 7)),
        ("cu(-0.3,0.5,-0.9,0.2)", np.exp(0.2j) * u3(-0.3, 0.5, -0.9)),
        ("cu1(-0.4)", u3(0, 0, -0.4)),
        ("cp(-0.4)", u3(0, 0, -0.4)),
        ("crz(-0.4)", np.exp(0.2j) * u3(0, 0, -0.4)),
        ("cry(-7)", u3(-7, 0, 0)),
        ("csx", np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2),
    ],
)
def test_controlled_gates_keep_their_phases(gate, target):
    found = parse_qasm(f"{HEAD} qreg q[2]; {gate} q[0],q[1];", 2).unitary()
    assert cirq.allclose_up_to_global_phase(found, cirq.block_diag(np.eye(2), target))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("qreg q[4]; creg c[1]; if (c==0) measure q[0] -> c[0];", "measurement under a condition"),
        ("qreg q[4]; creg c[2]; if (c[0] ^ c[1]) x q;", "may compare only"),
        ("qreg q[4]; ctrl @ u3(1,2,3) q[0], q[1];", "phase under a control"),
        ("qreg q[4]; pow(0.5) @ x q[0];", "whole number"),
        ("qreg q[4]; pow(1e9) @ x q[0];", "more than 10,000,000"),
        ("qreg q[4]; input float[64] t; rx(t) q[0];", "unresolved parameters: t"),
        ("qreg q[4]; rx(9^9^9) q[0];", "line 1"),
        ("qreg q[4]; opaque magic a; magic q[0];", '"magic"'),
        ("qreg q[4]; for int k in [0:3] { x q[k]; }", '"for"'),
        ("qreg q[4]; cx q[0], q[0];", "one qubit twice"),
        ("qreg q[4]; x q[4];", "past the end"),
        ("qreg q[4]; cx q[0];", "2 qubits are needed"),
        ("qreg q[4]; x q[0]", "cut short"),
        ("x $0; x $1;", "physical qubits"),
        ("qreg q[99999999999]; x q;", "more than 10,000"),
        ("qreg a[3]; qreg b[3];", "cannot tell which"),
        ("qreg q[2];\nbarrier q;\nmagic q[0];", '"magic" at line 3'),
    ],
)
def test_refusals_name_the_cause(body, cause):
    with pytest.raises(ValueError, match=cause):
        parse_qasm(f"{HEAD} {body}", 4)


def test_nested_gates_may_reuse_their_parameters_names():
    gates = "gate f(a,b) x { rx(a) x; ry(b) x; } gate g(a,b) x { f(b,2*a) x; }"
    found = parse_qasm(f"{HEAD} qreg q[1]; {gates} g(0.1,0.7) q[0];", 1).unitary()
    np.testing.assert_allclose(found, cirq.unitary(cirq.ry(0.2)) @ cirq.unitary(cirq.rx(0.7)))


def bits_of(body, head=HEAD):
    """The basis state that a program leaves on its four system qubits."""
    vector = as_vector(parse_qasm(f"{head} {body}", 4), 4, cirq.LineQubit.range(4))
    assert abs(vector).max() == pytest.approx(1)
    return f"{abs(vector).argmax():04b}"


def measures(*qubits, form="q[{}]", register="c"):
    return "".join(f"measure {form.format(q)} -> {register}[{k}];" for k, q in enumerate(qubits))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "body",
    [
        "qreg q[4]; creg c[4]; x q[0]; x q[1]; measure q -> c;",
        "qreg q[4]; creg c[4]; x q[0]; x q[3];" + measures(0, 3, 2, 1),
        "qreg q[127]; creg c[4]; x q[90]; x q[1]; h q[2];" + measures(90, 1, 0, 7),
        "qreg q[4]; creg c[4]; creg meas[4]; x q[2]; x q[3];"
        + measures(3, 2, 1, 0, register="meas"),
        "qreg q[4]; creg u[2]; creg d[2]; x q[2]; x q[3];"
        + measures(0, 1, register="d")
        + measures(3, 2, register="u"),
        "qreg a[3]; qreg b[3]; creg c[4]; x b[0]; x a[2];"
        + "measure b[0] -> c[0]; measure a[2] -> c[1]; measure a[0] -> c[2]; measure b[1] -> c[3];",
        "bit[4] c; x $5; delay[30dt] $1; x $2; c[0] = measure $5; c[1] = measure $2;"
        + "barrier $0; c[3] = measure $0; c[2] = measure $9;",
        "qreg q[4]; qreg anc[3]; creg c[1]; creg s[3]; x q[0]; measure q[0] -> c[0];"
        + "if (c==1) x q[1]; measure anc -> s;",
        "qreg q[8]; creg c[4]; x q[4]; x q[1];" + measures(4, 5, 6, 7) + "if (c==1) x q[0];",
        "const float t = pi; gate fresh a { reset a; rx(t) a; }"
        + "qreg q[4]; x q[0]; x q[1]; fresh q[1];",
        "qreg anc[1]; qreg q[4]; creg c[5]; x q[0]; x q[1]; measure anc[0] -> c[0];"
        + "".join(f"measure q[{k}] -> c[{k + 1}];" for k in range(4)),
        "qreg q[4]; qreg anc[4]; creg c[4]; x q[0]; x q[1]; measure anc -> c;",
        "qreg q[5]; creg c[4]; x q[4]; measure q[4] -> c[0]; if (c[0]) { x q[3]; x q[2]; }"
        + measures(3, 2, 1, 0),
        "opaque delay_17(t) a; qreg q[4]; x q[0]; delay_17(5.0) q[0]; x q[1];",
        "gate nothing(a) { } qubit[4] q; nothing(0.1); x q[0]; gphase(1) ; x q[1];",
        "qreg q[4]; x q[0]; gphase(0.5) q[1],q[2]; ctrl @ x q[0], q[1]; negctrl @ x q[0], q[2];",
        "qreg q[4]; x q[0]; h q[1]; ctrl @ gphase(π) q[1]; h q[1];",
        "qreg q[4]; const float t = pi/2; pow(2) @ rx(t) q[0]; sx q[1]; inv @ sxdg q[1];",
    ],
)
def test_programs_that_prepare_1100(body):
    assert bits_of(body) == "1100"


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 1, 4, 2, 3), (0, 1, 1, 2)])
def test_measurements_that_give_no_order_are_refused(order):
    with pytest.raises(ValueError, match="not in a way that gives their order"):
        bits_of("qreg q[5]; creg c[5]; x q[0];" + measures(*order))


def test_doubts_about_the_system_are_told():
    with pytest.warns(UserWarning, match="taken as ancillas"):
        assert bits_of("qreg q[8]; creg c[4]; x q[0]; x q[5];" + measures(4, 5, 6, 7)) == "1000"
    with pytest.warns(UserWarning, match="the first 4 are taken"):
        assert bits_of("qreg q[5]; creg c[5]; x q[0]; x q[4]; measure q -> c;") == "1000"
    twice = measures(2, 3, 0, 1) + measures(0, 1, 2, 3, register="d")
    with pytest.raises(ValueError, match="2 different ways"):
        bits_of("qreg q[4]; creg c[4]; creg d[4];" + twice)


@settings(max_examples=60)
@given(
    st.integers(0, 3),
    st.sampled_from(["==", "!=", "<", "<=", ">", ">="]),
    st.integers(0, 9),
    st.sampled_from(["", "&& c[0]", "|| !c[1]", "&& c[2] == 1", "&& c[1] == true"]),
)
def test_conditions_read_a_register_as_a_number(value, relation, bound, more):
    flips = "".join(f"x anc[{k}];" for k in range(2) if value >> k & 1)
    body = f"qubit[4] q; qubit[2] anc; bit[3] c; {flips}" + measures(0, 1, form="anc[{}]")
    body += f"if (c {relation} {bound} {more}) x q; else {{ x q[1]; if (c[0]) reset q[1]; }}"
    python = more.replace("&&", "and").replace("||", "or").replace("!c", "not c")
    names = {"c": [value & 1, value >> 1, 0], "true": 1}
    holds = eval(f"{value} {relation} {bound} {python}", names)
    assert bits_of(body) == ("1111" if holds else f"0{1 - value % 2}00")


@pytest.mark.parametrize(
    ("gate", "matrix"),
    [
        ("sx", np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2),
        ("h", np.array([[1, 1], [1, -1]]) / np.sqrt(2)),
        ("y", np.array([[0, -1j], [1j, 0]])),
        ("sdg", u3(0, 0, -np.pi / 2)),
        ("tdg", u3(0, 0, -np.pi / 4)),
        ("p(7)", u3(0, 0, 7)),
        ("phase(-0.4)", u3(0, 0, -0.4)),
        ("rz(7)", np.exp(-3.5j) * u3(0, 0, 7)),
        ("ry(7)", u3(7, 0, 0)),
        ("rx(7)", u3(7, -np.pi / 2, np.pi / 2)),
        ("inv @ mine(0.3)", np.exp(-0.3j) * u3(0, 0, -0.3)),
    ],
)
def test_a_control_sees_the_phase(gate, matrix):
    mine = "gate mine(a) x { gphase(a); p(a) x; }"
    found = parse_qasm(f"{HEAD} {mine} qreg q[2]; ctrl @ {gate} q[0],q[1];", 2).unitary()
    np.testing.assert_allclose(found, cirq.block_diag(np.eye(2), matrix), atol=1e-12)


def test_definitions_that_double_are_refused_unbuilt():
    chain = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }}" for k in range(60))
    with pytest.raises(ValueError, match="written out"):
        parse_qasm(f"{HEAD} gate g0 a {{ }} {chain} qreg q[1]; g60 q[0];", 1)


def test_a_plans_samples_from_cirqs_parser_still_resume(h2_schedule):
    text = f"{HEAD} gate g(t) a,b {{ h a; cx a,b; ry(t) a; }} qreg q[4]; x q[0]; cx q[0],q[1];"
    text += "h q[1]; g(.1) q[2],q[3]; h q[0];"
    theirs = circuit_from_qasm(text).transform_qubits(lambda q: cirq.LineQubit(int(q.name[2:])))
    earlier, now = (fffcirq.plan_mitigation(h2_schedule, c) for c in (theirs, parse_qasm(text, 4)))
    saved = earlier.sample(cirq.Simulator(seed=0), 100)
    assert now.sample(cirq.Simulator(seed=0), 200, resume=saved).shots == 200
