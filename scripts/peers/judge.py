"""Scores any tool's circuits in a state, with PySCF, OpenFermion and Cirq alone.

No mean or variance that a tool computes itself is believed. States are real Jordan-Wigner vectors
with interleaved spins, and E_pq is summed over both spins.
"""

import functools
import itertools
from typing import Any, NamedTuple

import cirq
import numpy as np
import openfermion
import pyscf.fci

Result = dict[str, Any]

_PAULIS = {str(gate): cirq.unitary(gate) for gate in (cirq.X, cirq.Y, cirq.Z)}


class Score(NamedTuple):
    """A tool's circuits in one state. `shots` is None if the tool does not share them out."""

    energy: float
    spreads: np.ndarray
    shots: Any

    def cost(self, granted: np.ndarray | None = None) -> float:
        """ε²M with the tool's own shots, else the granted ones, else the best for this state."""
        given = next(x for x in (self.shots, granted, self.spreads) if x is not None)
        shares, used = np.array(given, float), self.spreads > 1e-9
        return shares.sum() * np.sum(self.spreads[used] ** 2 / shares[used])


def exact_energy(molecule: dict[str, Any]) -> float:
    """PySCF's full CI energy."""
    one_body, two_body = np.array(molecule["one_body"]), np.array(molecule["two_body"])
    return pyscf.fci.direct_spin0.FCI().kernel(
        one_body,
        two_body,
        len(one_body),
        tuple(molecule["electrons"]),
        ecore=molecule["constant"],
        tol=1e-13,
    )[0]


def _score(constant: float, moments: list[tuple[float, float]], shots: Any = None) -> Score:
    means, spreads = np.transpose(moments)
    return Score(constant + means.sum(), spreads, shots)


def _moments(image: np.ndarray, state: np.ndarray) -> tuple[float, float]:
    mean = np.vdot(state, image).real
    return mean, np.linalg.norm(image - mean * state)


def score_schedule(schedule: Any, state: np.ndarray) -> Score:
    """An fffcirq schedule, through its circuits and value functions."""
    n_qubits = len(state).bit_length() - 1
    qubits, moments = cirq.LineQubit.range(n_qubits), []
    bits = (np.arange(len(state))[:, None] >> np.arange(n_qubits)[::-1]) & 1
    for setting in schedule.settings:
        final = setting.circuit(qubits).final_state_vector(
            initial_state=state.astype(complex), qubit_order=qubits, dtype=np.complex128
        )
        moments.append(_moments(setting.values(bits) * final, final))
    return _score(schedule.constant, moments, [setting.fraction for setting in schedule.settings])


def _pauli_image(terms: list[Any], state: np.ndarray) -> np.ndarray:
    n_qubits, total = len(state).bit_length() - 1, np.zeros(len(state), complex)
    for term, value in terms:
        image = state.astype(complex).reshape((2,) * n_qubits)
        for qubit, letter in term:
            image = cirq.targeted_left_multiply(_PAULIS[letter], image, [qubit])
        total += value * image.ravel()
    return total


def _fermion_image(terms: list[Any], state: np.ndarray) -> np.ndarray:
    operator = openfermion.FermionOperator()
    operator.terms = {tuple(map(tuple, term)): value for term, value in terms}
    return openfermion.get_sparse_operator(operator, len(state).bit_length() - 1) @ state


def score_groups(result: Result, state: np.ndarray, *, own_shots: bool = True) -> Score:
    """Groups of Pauli or fermion terms."""
    if "pauli_groups" in result:
        images = (_pauli_image(group, state) for group in result["pauli_groups"])
    else:
        images = (_fermion_image(group, state) for group in result["fermion_groups"])
    moments = [_moments(image, state) for image in images]
    return _score(result["constant"], moments, result["shots"] if own_shots else None)


@functools.cache
def _excitations(n_orbitals: int) -> list[Any]:
    """Each E_pq as a sparse matrix."""
    return [
        openfermion.get_sparse_operator(
            openfermion.FermionOperator(f"[{2 * p}^ {2 * q}] + [{2 * p + 1}^ {2 * q + 1}]"),
            2 * n_orbitals,
        ).real
        for p, q in itertools.product(range(n_orbitals), repeat=2)
    ]


def leftover_factors(result: Result) -> list[tuple[np.ndarray, np.ndarray]]:
    """The cores and leaves of what a factorisation leaves out, largest first."""
    leftover = np.array(result["two_body"])
    for core, leaf in zip(result["cores"], result["leaves"], strict=True):
        leftover -= np.einsum("pk,qk,kl,rl,sl", leaf, leaf, core, leaf, leaf, optimize=True)
    n = len(leftover)
    weights, vectors = np.linalg.eigh(leftover.reshape(n * n, n * n))
    factors = []
    for k in np.argsort(-abs(weights))[: n * (n + 1) // 2]:
        values, leaf = np.linalg.eigh(vectors[:, k].reshape(n, n))
        factors.append((weights[k] * np.outer(values, values), leaf))
    return factors


def score_factors(
    result: Result, state: np.ndarray, centre: float, extra: list[Any]
) -> list[Score]:
    """constant + Σ one_body E + Σ core_kl n_k n_l, with none, one, ... and all of `extra` added.

    A factor's circuit measures Σ core_kl (n_k - centre)(n_l - centre), and one more circuit
    measures all that is linear. A centre of 1 gives the "Z representation".
    """
    one_body, constant = np.array(result["one_body"]), result["constant"]
    excitations = _excitations(len(one_body))
    excited = np.array([matrix @ state for matrix in excitations])
    moments, scores = [], []
    for core, leaf in [*zip(result["cores"], result["leaves"], strict=True), *extra]:
        core, projectors = np.array(core), np.einsum("pk,qk->pqk", leaf, leaf)
        one_body = one_body + 2 * centre * projectors @ core.sum(1)
        constant -= centre**2 * core.sum()
        projectors = projectors.reshape(len(excited), -1)
        inner = core @ (projectors.T @ excited - centre * state)
        image = sum(matrix @ x for matrix, x in zip(excitations, projectors @ inner, strict=True))
        moments.append(_moments(image - centre * inner.sum(0), state))
        scores.append(_score(constant, [_moments(one_body.ravel() @ excited, state), *moments]))
    return scores[len(result["cores"]) - 1 :]
