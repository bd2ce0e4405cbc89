import json

import cirq
import numpy as np
import pytest
import sympy

from fffcirq.circuits.files.reading import read_circuit

A, B, C = cirq.LineQubit.range(3)
T = sympy.Symbol("t")
INNER = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(A), cirq.CZ(A, B) ** 0.3))
OPERATIONS = [
    cirq.ry(0.3).controlled(2, control_values=[0, 1]).on(A, B, C),
    cirq.X(C).controlled_by(A, B, control_values=cirq.SumOfProducts([[0, 1], [1, 0]])),
    cirq.PauliStringPhasor(cirq.X(A) * cirq.Y(B) * cirq.Z(C), exponent_neg=0.2),
    cirq.X(A) * cirq.Y(B),
    INNER.repeat(3).with_qubit_mapping({A: C}),
    cirq.CircuitOperation(cirq.FrozenCircuit(INNER, INNER**-1)).with_tags("block"),
    cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(T / 2)(A))).with_params({T: 0.4}),
    cirq.H(A).with_tags("mine", cirq.VirtualTag()),
    cirq.ms(0.2)(A, B),
    cirq.SingleQubitCliffordGate.X_sqrt(A),
    cirq.wait(A, nanos=5),
    cirq.reset(A),
    cirq.depolarize(0.1)(A),
    [cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")],
    [cirq.measure(A, key="t"), cirq.X(B).with_classical_controls(sympy.Eq(T, 0))],
]


@pytest.mark.parametrize("operation", OPERATIONS, ids=range(len(OPERATIONS)))
def test_what_cirq_saves_is_read(operation, tmp_path):
    cirq.to_json(cirq.Circuit(operation), tmp_path / "c")
    assert read_circuit(tmp_path / "c") == cirq.Circuit(operation)


def test_text_is_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    for part in (
        {"cirq_type": "sympy.Add", "args": [code, 1]},
        {"cirq_type": "sympy.Add", "args": {code: 1}},
        {"cirq_type": "sympy.Rational", "p": code, "q": 1},
        {"cirq_type": "sympy.Mul", "args": [{"cirq_type": "VAL", "key": 0, "val": code}, 1]},
        {"cirq_type": "XPowGate", "exponent": code},
        {"cirq_type": "ParamResolver", "param_dict": [["t", code]]},
        {"cirq_type": "BooleanHamiltonianGate", "parameter_names": [], "boolean_strs": [code]},
    ):
        (tmp_path / "c").write_text(json.dumps(part))
        with pytest.raises(ValueError, match=r"holds (text|something|a Boolean)"):
            read_circuit(tmp_path / "c")
    assert not (tmp_path / "ran").exists()


def test_symbols_and_endless_subcircuits_are_refused(tmp_path):
    nested = cirq.CircuitOperation(cirq.FrozenCircuit(INNER.repeat(10**4))).repeat(10**4)
    for operation, cause in (cirq.X(A) ** T, "unresolved parameters: t"), (nested, "written out"):
        cirq.to_json(cirq.Circuit(operation), tmp_path / "c")
        with pytest.raises(ValueError, match=cause):
            read_circuit(tmp_path / "c")


def test_openqasm_as_qiskit_writes_it(tmp_path):
    (tmp_path / "c").write_text(
        '// An ansatz\nOPENQASM 2.0;\ninclude "qelib1.inc";\n'
        "gate turn(t) a,b { ry(t/2) a; cx a,b; }\nqreg q[11];\ncreg c[11];\n"
        "turn(0.6) q[10],q[2];\nbarrier q[2],q[10];\nrx(1/-2*3) q[2];\n"
    )
    last = cirq.LineQubit(10)
    expected = cirq.Circuit(cirq.ry(0.3)(last), cirq.CNOT(last, C), cirq.rx(-1.5)(C))
    found = read_circuit(tmp_path / "c")
    assert found.all_qubits() == {C, last}
    np.testing.assert_allclose(found.unitary(), expected.unitary(), atol=1e-12)
