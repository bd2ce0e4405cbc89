import cirq
import numpy as np
import pytest

from fffcirq.offline.qasm import parse_qasm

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
        ("qreg q[2]; creg c[1]; measure q[0] -> c[0]; if (c==1) x q;", "single qubits"),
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
