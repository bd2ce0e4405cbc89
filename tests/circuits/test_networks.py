import cirq
import hypothesis
import numpy as np
import pytest
import truth
from hypothesis import strategies as st

from fffcirq.chemistry.algebra.rotations import depth_of
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits import networks
from fffcirq.circuits.givens import givens_circuit


def assert_reads(network, basis):
    """Cirq's unitary takes one electron in column k to qubit k."""
    qubits = cirq.LineQubit.range(len(basis))
    ones = 1 << np.arange(len(basis))[::-1]
    unitary = givens_circuit(network, qubits).unitary(qubits, qubits)[np.ix_(ones, ones)]
    np.testing.assert_allclose(abs(unitary @ basis), np.eye(len(basis)), atol=1e-6)


@pytest.mark.parametrize("sparse_works", [True, False])
@hypothesis.given(
    st.permutations(range(6)),
    st.sampled_from(["blocked", "interleaved"]),
    st.booleans(),
    st.booleans(),
)
def test_any_order_of_the_modes_within_the_bounds(sparse_works, modes, layout, real, mixes):
    up, down = truth.haar(3, modes[0], real), truth.haar(3, modes[1], real)
    orbitals = np.kron(up, np.diag([1, 0])) + np.kron(down, np.diag([0, 1]))
    orbitals = truth.haar(6, modes[0], real) if mixes else orbitals
    basis = orbitals[np.ix_(modes_on_qubits(6, layout), modes)]
    with pytest.MonkeyPatch.context() as patch:
        if not sparse_works:
            patch.setattr(networks, "sparse_network", lambda _: None)
        network = networks.givens_network(basis, layout, modes)
    assert_reads(network, basis)
    gates, depth = networks.largest_network(basis, layout, modes)
    assert len(network) <= gates and depth_of(network) <= depth
