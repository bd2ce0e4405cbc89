"""A correlated ansatz for a line of qubits, fitted to a molecule and saved as Cirq JSON.

The layout is blocked. Electrons hop between neighbours of one spin, and the two spins interact
through a controlled phase where their halves of the line meet. An optional argument names the
molecule. Run the result with

    fffcirq run H4 --layout blocked --preparation line_ansatz.json --device willow_pink
"""

import sys

import cirq
import numpy as np
import openfermion
import scipy

import fffcirq


def places(n):
    """The first qubit of each gate, for n orbitals. Place n - 1 joins the spins."""
    even, odd = ([k + half for half in (0, n) for k in range(first, n - 1, 2)] for first in (0, 1))
    interaction = [n - 1, *even, *odd]
    return [*odd, *even, *interaction, *[*even, *interaction] * (n // 2 - 1)]


def ansatz(angles, n, electrons):
    """Hartree-Fock, then one gate for each place and row of `angles`."""
    qubits = cirq.LineQubit.range(2 * n)
    circuit = cirq.Circuit(cirq.X.on_each(qubits[: electrons[0]], qubits[n : n + electrons[1]]))
    for place, (angle, phase) in zip(places(n), angles, strict=True):
        a, b = qubits[place : place + 2]
        if place == n - 1:
            circuit.append(cirq.cphase(angle)(a, b))
        else:
            circuit.append([cirq.rz(phase)(b), cirq.givens(angle)(a, b)])
    return circuit


def states(angles, n, start):
    """The ansatz's state for many sets of angles at once, far faster than a circuit for each."""
    vectors = np.tile(start, (len(angles), 1))
    for place, (angle, phase) in zip(places(n), angles.transpose(1, 2, 0), strict=True):
        pair = vectors.reshape(len(angles), 2**place, 4, -1).transpose(2, 1, 3, 0)
        if place == n - 1:
            pair[3] *= np.exp(1j * angle)
        else:
            pair[1::2] *= np.exp(1j * phase)
            cos, sin = np.cos(angle), np.sin(angle)
            pair[1], pair[2] = cos * pair[1] - sin * pair[2], sin * pair[1] + cos * pair[2]
    return vectors


def fit(problem, seeds=range(8)):
    """The circuit at the lowest minimum found from one random start a seed, and its energy."""
    n, start = problem.n_qubits // 2, fffcirq.state_vector(problem, state="hf", layout="blocked")
    operator = openfermion.get_fermion_operator(problem.operator)
    blocked = openfermion.reorder(operator, openfermion.up_then_down, 2 * n)
    hamiltonian = openfermion.get_sparse_operator(blocked, 2 * n)

    def energy_and_slope(angles, step=1e-7):
        nudged = np.vstack([angles, angles + step * np.eye(len(angles))])
        vectors = states(nudged.reshape(len(nudged), -1, 2), n, start).T
        energies = np.sum(vectors.conj() * (hamiltonian @ vectors), axis=0).real
        return energies[0], (energies[1:] - energies[0]) / step

    def descend(seed):
        guess = np.random.default_rng(seed).normal(0, 0.6, (len(places(n)), 2))
        guess[np.equal(places(n), n - 1)] = np.pi  # Weak ones slide back to Hartree-Fock.
        return scipy.optimize.minimize(energy_and_slope, guess.ravel(), jac=True, tol=1e-4)

    best = min(map(descend, seeds), key=lambda result: round(result.fun, 5))
    return ansatz(best.x.reshape(-1, 2), n, problem.n_electrons), best.fun


if __name__ == "__main__":
    problem = fffcirq.molecule(sys.argv[1] if len(sys.argv) > 1 else "H4")
    circuit, energy = fit(problem)
    cirq.to_json(circuit, "line_ansatz.json")
    print(f"{energy:.6f} Ha; saved as line_ansatz.json")
