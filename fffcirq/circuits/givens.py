"""Basis changes as Givens rotations between neighbours on a line."""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import cirq, openfermion
from fffcirq.fragments.fragment import Fragment
from fffcirq.proxies.qubit_states import modes_on_qubits

_NEGLIGIBLE = 1e-11
_ACCURACY = 2e-7  # OpenFermion treats entries below 1e-8 as zero.
_ATTEMPTS = 8


class Rotation(NamedTuple):
    """A phase on qubit `position + 1`, then `cirq.givens(angle)` on it and the one before."""

    position: int
    angle: float
    phase: float


def _is_diagonal(matrix: np.ndarray) -> bool:
    return bool(abs(matrix - np.diag(matrix.diagonal())).max() < _NEGLIGIBLE)


def _decompose(unitary: np.ndarray) -> list[Rotation]:
    """OpenFermion's network, without what a measurement cannot see."""
    qubits = cirq.LineQubit.range(len(unitary))
    phases, rotations = np.zeros(len(unitary)), []
    for operation in openfermion.optimal_givens_decomposition(qubits, unitary.astype(complex)):
        position, exponent = operation.qubits[0].x, float(operation.gate.exponent)
        if len(operation.qubits) == 1:
            phases[position] += math.pi * exponent
        elif abs(exponent) > _NEGLIGIBLE:
            # A phase common to both qubits commutes with the rotation, and waits.
            phase = math.remainder(phases[position + 1] - phases[position], 2 * math.pi)
            phases[position + 1] = phases[position]
            rotations.append(Rotation(position, math.pi * exponent / 2, phase))
    return rotations


def _error(rotations: Sequence[Rotation], orbitals: np.ndarray) -> float:
    """How far the network is from taking each orbital to its own qubit."""
    amplitudes = orbitals.astype(complex)
    for position, angle, phase in rotations:
        cos, sin, turn = math.cos(angle), math.sin(angle), np.exp(1j * phase)
        pair = amplitudes[position : position + 2]
        pair[:] = np.array([[cos, sin * turn], [-sin, cos * turn]]) @ pair
    return float(abs(amplitudes - np.diag(amplitudes.diagonal())).max())


def _synthesise(orbitals: np.ndarray, offset: int) -> list[Rotation]:
    """A verified network. Complex entries near 1e-8 can defeat OpenFermion; a nudge moves them."""
    if _is_diagonal(orbitals):
        return []
    failures = importlib.import_module(openfermion.optimal_givens_decomposition.__module__)
    rng, unitary = np.random.default_rng(0), orbitals.conj().T
    for _ in range(_ATTEMPTS):
        try:
            rotations = _decompose(unitary)
            if _error(rotations, orbitals) < _ACCURACY:
                return [Rotation(position + offset, *rest) for position, *rest in rotations]
        except (failures.GivensMatrixError, failures.GivensTranspositionError):
            pass
        phases = np.exp(2j * np.pi * rng.random((len(orbitals), 1)))
        unitary = phases * orbitals.conj().T
    raise ArithmeticError("OpenFermion found no accurate Givens network for this rotation")


def _separates_spins(fragment: Fragment, layout: str) -> bool:
    mixed = fragment.space.spin == "mixed"
    return layout == "interleaved" and not mixed and not _is_diagonal(fragment.orbitals)


def measured_modes(fragment: Fragment, layout: str) -> np.ndarray:
    """The rotated mode whose occupation each qubit holds after `givens_network`."""
    final = "blocked" if _separates_spins(fragment, layout) else layout
    return modes_on_qubits(fragment.space.n_modes, final)


def largest_network(fragment: Fragment, layout: str) -> tuple[int, int]:
    """Upper bounds on a network's gates and depth, found without synthesising it."""
    n = fragment.space.n_modes // len(fragment.space.species)
    swaps = _separates_spins(fragment, layout)
    return (len(fragment.space.species) + swaps) * math.comb(n, 2), n + swaps * (n - 1)


def givens_network(fragment: Fragment, layout: str) -> tuple[Rotation, ...]:
    """The rotations that take the fragment's orbitals to the qubits, up to final phases."""
    space = fragment.space
    if space.spin == "mixed":
        order = modes_on_qubits(space.n_modes, layout)
        return tuple(_synthesise(fragment.orbitals[np.ix_(order, order)], 0))
    up, down = space.by_species(fragment.orbitals)
    n, swaps = len(up), []
    if _separates_spins(fragment, layout):
        # A quarter turn is a fermionic swap that also negates the mode moving right.
        swaps = [Rotation(k + 2 * j, math.pi / 2, 0.0) for k in range(1, n) for j in range(n - k)]
        down = down * (-1.0) ** np.arange(n)[::-1, None]
    return (*swaps, *_synthesise(up, 0), *_synthesise(down, n))


def layers(rotations: Sequence[Rotation]) -> list[list[Rotation]]:
    """The rotations in groups that run side by side, each as early as it can."""
    grouped: list[list[Rotation]] = []
    free_from: dict[int, int] = {}
    for rotation in rotations:
        pair = rotation.position, rotation.position + 1
        layer = max(free_from.get(position, 0) for position in pair)
        if layer == len(grouped):
            grouped.append([])
        grouped[layer].append(rotation)
        free_from.update(dict.fromkeys(pair, layer + 1))
    return grouped


def givens_circuit(rotations: Sequence[Rotation], qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """The network in `cirq.givens` and Z gates."""
    moments = []
    for layer in layers(rotations):
        phased = [rotation for rotation in layer if abs(rotation.phase) > _NEGLIGIBLE]
        if phased:
            moments.append(cirq.Moment(cirq.Z(qubits[p + 1]) ** (z / np.pi) for p, _, z in phased))
        moments.append(cirq.Moment(cirq.givens(a).on(*qubits[p : p + 2]) for p, a, _ in layer))
    return cirq.Circuit(moments)
