"""tequila's `si`, `ics` and `fff-lr` groupings. Reads task.json and writes result.json."""

import functools
import importlib.metadata
import json
import time
from pathlib import Path

import numpy as np
import openfermion
from tequila.grouping.binary_rep import BinaryHamiltonian
from tequila.grouping.fermionic_methods import do_fff
from tequila.hamiltonian import QubitHamiltonian

task = json.loads(Path("task.json").read_text())
proxy = np.array(task["proxy"])
n_qubits = len(proxy).bit_length() - 1


def operator_from(kind, terms):
    operator = kind()
    operator.terms = {tuple(map(tuple, term)): value for term, value in terms if term}
    return operator


def as_term(bits):
    """OpenFermion's name for tequila's x bits followed by its z bits."""
    letters = ["IXZY"[int(bits[q] + 2 * bits[n_qubits + q])] for q in range(n_qubits)]
    return tuple((q, letter) for q, letter in enumerate(letters) if letter != "I")


@functools.cache
def deviation(bits):
    """(P - <P>) applied to the proxy."""
    x, z = np.array(bits, int).reshape(2, n_qubits) @ (1 << np.arange(n_qubits)[::-1])
    sources = np.arange(len(proxy)) ^ x
    phase = (-1.0) ** (int(x & z).bit_count() // 2)  # Ys come in pairs.
    image = phase * (-1.0) ** np.bitwise_count(sources & z) * proxy[sources]
    return image - (proxy @ image) * proxy


class Covariances(dict):
    """The table that tequila asks its user for, filled as it is read."""

    def __contains__(self, pair):
        return True

    def __missing__(self, pair):
        self[pair] = deviation(pair[0]) @ deviation(pair[1])
        return self[pair]


def pauli_groups():
    paulis = operator_from(openfermion.QubitOperator, task["pauli_terms"])
    binary = BinaryHamiltonian.init_from_qubit_hamiltonian(
        QubitHamiltonian.from_openfermion(paulis), n_qubits
    )
    groups, shares = binary.commuting_groups({"method": task["method"], "cov_dict": Covariances()})
    fragments = [
        [(as_term(term.binary), np.real(term.coeff)) for term in group.binary_terms]
        for group in groups
    ]
    constant = sum(value for term, value in task["pauli_terms"] if not term)
    return {"constant": constant, "shots": np.real(shares).tolist(), "pauli_groups": fragments}


def fluid_fragments():
    fragments, *_, shares = do_fff(
        operator_from(openfermion.FermionOperator, task["fermion_terms"]),
        sum(task["electrons"]),
        options={"fff_method": task["variant"], "mol_name": "benchmark"},
        metric_estim=False,
    )
    return {
        "constant": task["constant"],
        "shots": np.real(shares).tolist(),
        "fermion_groups": [[(t, x.real) for t, x in part.terms.items()] for part in fragments],
    }


# `fff-lr` works in processes of its own, which this one's CPU time would leave out.
fluid = task["method"] == "fff-lr"
clock = time.perf_counter if fluid else time.process_time
start = clock()
result = fluid_fragments() if fluid else pauli_groups()
result.update(seconds=clock() - start, version=importlib.metadata.version("tequila-basic"))
Path("result.json").write_text(json.dumps(result, default=int))
