"""Givens networks from OpenFermion, and as Cirq circuits."""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.lazy import cirq, openfermion
from fffcirq.chemistry.algebra.rotations import ACCURACY, Rotation, layers, network_error, shifted
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits

_LEAST_ANGLE = 1e-11  # Gates of a smaller angle are left out. Larger saves gates, and adds error.
_ATTEMPTS = 8  # More makes a failed synthesis rarer, and slower to report.


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(abs(matrix - np.diag(matrix.diagonal())).max() < _LEAST_ANGLE)


def _decompose(unitary: np.ndarray) -> list[Rotation]:
    """Decomposes a unitary into Givens rotations with OpenFermion.

    The final phases, which no shot shows, are left out.
    """
    qubits = cirq.LineQubit.range(len(unitary))
    phases = np.zeros(len(unitary))
    rotations = []
    for operation in openfermion.optimal_givens_decomposition(qubits, unitary.astype(complex)):
        position = operation.qubits[0].x
        exponent = float(operation.gate.exponent)
        if len(operation.qubits) == 1:
            phases[position] += math.pi * exponent
        elif abs(exponent) > _LEAST_ANGLE:
            # A phase common to both qubits commutes with the rotation, and waits.
            phase = math.remainder(phases[position + 1] - phases[position], 2 * math.pi)
            phases[position + 1] = phases[position]
            rotations.append(Rotation(position, math.pi * exponent / 2, phase))
    return rotations


def dense_network(orbitals: np.ndarray) -> list[Rotation]:
    """Finds the rotations that take column k of `orbitals` to qubit k, up to final phases.

    The network is verified. Complex entries near 1e-8 can defeat OpenFermion, so it is then asked
    again with random phases on the orbitals.
    """
    if _is_diagonal(orbitals):
        return []
    failures = importlib.import_module(openfermion.optimal_givens_decomposition.__module__)
    rng = np.random.default_rng(0)
    unitary = orbitals.conj().T
    for _ in range(_ATTEMPTS):
        try:
            rotations = _decompose(unitary)
            if network_error(rotations, orbitals) < ACCURACY:
                return rotations
        except (failures.GivensMatrixError, failures.GivensTranspositionError):
            pass
        phases = np.exp(2j * np.pi * rng.random((len(orbitals), 1)))
        unitary = phases * orbitals.conj().T
    raise ArithmeticError("OpenFermion found no accurate Givens network for this rotation")


def _separates_spins(fragment: Fragment, layout: str) -> bool:
    """Tells whether the plain network starts by moving the up modes before the down ones."""
    mixed = fragment.space.spin == "mixed"
    return layout == "interleaved" and not mixed and not _is_diagonal(fragment.orbitals)


def measured_modes(fragment: Fragment, layout: str) -> np.ndarray:
    """Returns the rotated mode that each qubit is left holding after the basis change.

    A schedule may list another order. Saved samples depend on this rule, so it can never change.
    """
    final = "blocked" if _separates_spins(fragment, layout) else layout
    return modes_on_qubits(fragment.space.n_modes, final)


def plain_network(fragment: Fragment, layout: str) -> tuple[Rotation, ...]:
    """Builds OpenFermion's rotations from the fragment's orbitals to `measured_modes`.

    They are right up to final phases.
    """
    space = fragment.space
    if space.spin == "mixed":
        order = modes_on_qubits(space.n_modes, layout)
        return tuple(dense_network(fragment.orbitals[np.ix_(order, order)]))
    up, down = space.by_species(fragment.orbitals)
    n = len(up)
    swaps = []
    if _separates_spins(fragment, layout):
        # A quarter turn is a fermionic swap that also negates the mode moving right.
        swaps = [Rotation(k + 2 * j, math.pi / 2, 0.0) for k in range(1, n) for j in range(n - k)]
        down = down * (-1.0) ** np.arange(n)[::-1, None]
    return (*swaps, *dense_network(up), *shifted(dense_network(down), n))


def _matters(angle: float) -> bool:
    return cirq.is_parameterized(angle) or abs(angle) > _LEAST_ANGLE


def givens_circuit(rotations: Sequence[Rotation], qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Builds a network's circuit from `cirq.givens` and Z gates. The angles may be symbols."""
    moments = []
    for layer in layers(rotations):
        phases = [
            cirq.Z(qubits[position + 1]) ** (phase / np.pi)
            for position, _, phase in layer
            if _matters(phase)
        ]
        if phases:
            moments.append(cirq.Moment(phases))
        turns = [
            cirq.givens(angle).on(qubits[position], qubits[position + 1])
            for position, angle, _ in layer
        ]
        moments.append(cirq.Moment(turns))
    return cirq.Circuit(moments)
