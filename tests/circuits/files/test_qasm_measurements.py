"""Braket's local simulator gave these orders, as `measuredQubits`, for these statements."""

import json

import cirq
import pytest

import fffcirq
from fffcirq.circuits.files.qasm import parse_qasm

ORDERS = {
    "bit[4] b; b = measure q[{2,3,0,1}];": [2, 3, 0, 1],
    "measure q[{2, 3, 0, 1}];": [2, 3, 0, 1],
    "measure q[2:3]; measure q[0]; measure q[1];": [2, 3, 0, 1],
    "bit[4] b; measure q[{2,3,0,1}] -> b;": [2, 3, 0, 1],
    "bit[4] b; b[0:1] = measure q[2:]; b[{3,2}] = measure q[:1];": [2, 3, 1, 0],
    "bit[4] b; b[3] = measure q[0]; b[0:2] = measure q[{2, -1, 1}];": [2, 3, 1, 0],
    "bit[4] b; b = measure q[3:-1:0]; // b[0] = measure q[0];\n": [3, 2, 1, 0],
    "qubit[2] r; bit[4] b; b[0:1] = measure r; b[2:3] = measure q[:1];": [4, 5, 0, 1],
    "bit[4] b; b = measure q;": [0, 1, 2, 3],
}
DECLARED = {"bit[4] b = measure q[{1, 3, 0, 2}];": [1, 3, 0, 2]}  # By the language's definition.


def read(schedule, tmp_path, statements, measured):
    """One shot in which only qubit 0 is 1."""
    source = f"OPENQASM 3; qubit[4] q;\n#pragma braket verbatim\nbox{{ x q[0]; }}\n{statements}"
    result = {
        "braketSchemaHeader": {},
        "measuredQubits": measured,
        "measurements": [[int(qubit == 0) for qubit in measured]],
        "additionalMetadata": {"action": {"source": source}},
    }
    (path := tmp_path / "setting_0.json").write_text(json.dumps(result))
    return fffcirq.read_samples(schedule, path).counts[0]


@pytest.mark.parametrize(("statements", "order"), (ORDERS | DECLARED).items())
def test_measurements_give_the_order(h2_schedule, tmp_path, statements, order):
    expected = {"".join(str(int(qubit == 0)) for qubit in order): 1}
    for measured in order, sorted(order):
        assert read(h2_schedule, tmp_path, statements, measured) == expected
    circuit = parse_qasm(f"OPENQASM 3; qubit[4] q; x q[0]; {statements}", 4)
    assert circuit.all_qubits() == {cirq.LineQubit(order.index(0))}


@pytest.mark.parametrize(
    "statements",
    [
        "bit[4] b; box { b[0:1] = measure q[2:3]; b[2:3] = measure q[0:1]; }",
        "qubit r; bit[1] a; if (a[0]) a[0] = measure r; bit[4] b; b = measure q[{2, 3, 0, 1}];",
    ],
)
def test_boxes_and_conditions_are_entered(h2_schedule, tmp_path, statements):
    assert read(h2_schedule, tmp_path, statements, [0, 1, 2, 3]) == {"0010": 1}


def test_a_loop_is_not_passed_over(h2_schedule, tmp_path):
    loop = "bit[4] b; for int i in [0:3] { b[i] = measure q[3 - i]; }"
    with pytest.raises(ValueError, match="write it as b = measure"):
        read(h2_schedule, tmp_path, loop, [3, 2, 1, 0])
    with pytest.raises(ValueError, match="write it as b = measure"):
        read(h2_schedule, tmp_path, loop + " b[0] = measure q[2];", [0, 1, 2, 3])
    with pytest.warns(fffcirq.SamplingWarning, match="taken in order"):
        assert read(h2_schedule, tmp_path, loop, [0, 1, 2, 3]) == {"1000": 1}


@pytest.mark.parametrize(
    ("selection", "cause"),
    [("{0, 4}", "past the end"), ("-5", "past the end"), ("2:1", "nothing"), ("0:0:3", "nothing")],
)
def test_bad_selections_are_refused(selection, cause):
    with pytest.raises(ValueError, match=cause):
        parse_qasm(f"OPENQASM 3; qubit[4] q; x q[{selection}];", 4)
