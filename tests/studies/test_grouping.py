import cirq
import numpy as np
import pytest

from fffcirq.studies.grouping import entangling_gates_for


def gates_for(*labels):
    def mask(letters):
        return np.array(
            [int("".join(str(int(x in letters)) for x in label), 2) for label in labels]
        )

    return entangling_gates_for(mask("XY"), mask("YZ"))


def test_terms_that_commute_on_each_qubit_need_no_entangling_gate():
    assert gates_for("XYZI", "XIZZ", "IYIZ") == 0


def test_a_bell_basis_needs_one_and_a_ghz_basis_one_for_each_further_qubit():
    assert gates_for("XXY", "ZZY", "YYI") == 1
    assert gates_for("XXXX", "ZZII", "IZZI", "IIZZ") == 3


@pytest.mark.parametrize("edges", [[(0, 1), (1, 2), (2, 3)], [(0, 1), (0, 2), (1, 2), (2, 3)]])
def test_the_basis_of_a_graph_state_needs_its_edges(edges):
    qubits = cirq.LineQubit.range(4)
    circuit = [cirq.CZ(qubits[a], qubits[b]) for a, b in edges]
    stabilisers = [cirq.PauliString(cirq.X(q)).after(circuit) for q in qubits]
    products = [stabilisers[0] * stabilisers[2], *stabilisers[::-1]]
    labels = ["".join(str(term.get(q, "I")) for q in qubits) for term in products]
    assert gates_for(*labels) == len(edges)
