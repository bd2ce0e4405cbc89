"""Unitary coupled cluster, in one Trotter step."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq._support.lazy import cirq, sympy
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz, AnsatzRecord, UccOperator, built_on
from fffcirq.algorithms.vqe.classical import ClassicalModel, classical_model
from fffcirq.algorithms.vqe.excitations import ExcitedModes
from fffcirq.algorithms.vqe.fermions import Line, orbital_rotation
from fffcirq.algorithms.vqe.orbitals import own_orbitals
from fffcirq.algorithms.vqe.reference import ReferenceDeterminant, StartAmplitudes
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.chemistry.proxies.cisd_hamiltonian import antisymmetric
from fffcirq.chemistry.proxies.hartree_fock import determinant_energy
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.circuits.qubits import checked_qubits
from fffcirq.plan.methods.options import GivenOperator

_WORTH_SAYING = 5e-4  # In Ha: a third of chemical accuracy.

_PlacedTerm: TypeAlias = "tuple[list[int], list[int], sympy.Symbol]"
"""The modes that a term empties and fills, on their sites, and its angle."""

_Gates: TypeAlias = "Callable[[Line, list[int], list[_PlacedTerm]], cirq.OP_TREE]"
"""Gives the operations on a line that fill the occupied modes, and then apply the terms."""


def _spin_adapted(reference: ReferenceDeterminant) -> dict[str, list[ExcitedModes]]:
    """Returns the terms of each E_ai E_bj, and then of each E_ai, that excite the determinant."""
    occupied, empty = reference.modes
    hops = sorted((i, a) for i in occupied for a in empty if i % 2 == a % 2)
    hops.sort(key=lambda hop: (hop[0] // 2, hop[1] // 2))
    found: dict[str, list[ExcitedModes]] = {}
    for moves in [*itertools.combinations(hops, 2), *itertools.combinations(hops, 1)]:
        emptied, filled = zip(*moves, strict=True)
        orbitals = [mode // 2 for mode in emptied + filled]
        if len({*emptied, *filled}) == len(orbitals) and reference.point_group.allows(orbitals):
            terms = found.setdefault("t_" + "_".join(map(str, orbitals)), [])
            terms.append((emptied, filled))
            if len(moves) == 2 and filled[0] ^ 1 == emptied[1]:  # Or one electron makes both hops.
                terms.append((emptied[:1], (filled[1] ^ 1,)))
    # In an open shell, two generators may be left with one and the same term.
    distinct = {frozenset(frozenset(i + a) for i, a in terms): k for k, terms in found.items()}
    return {name: terms for name, terms in found.items() if name in distinct.values()}


def _paired(reference: ReferenceDeterminant) -> dict[str, list[ExcitedModes]]:
    """Returns the one term of each pair's move from a full orbital to an empty one."""
    doubly = min(reference.counts)
    either = max(reference.counts)
    return {
        f"t_{i}_{i}_{a}_{a}": [((2 * i, 2 * i + 1), (2 * a, 2 * a + 1))]
        for i in range(doubly)
        for a in range(either, len(reference.orbitals))
    }


def _excited(
    reference: ReferenceDeterminant, weighted: Iterable[tuple[list[ExcitedModes], float]]
) -> np.ndarray:
    """Applies a weighted sum of generators to the determinant."""
    hamiltonian = reference.hamiltonian
    occupied, empty = reference.modes
    _, s, t = hamiltonian.unpack(0 * hamiltonian.reference)
    for terms, weight in weighted:
        for emptied, filled in terms:
            amplitudes = s if len(emptied) == 1 else t
            index = [occupied.index(i) for i in emptied] + [empty.index(a) for a in filled]
            amplitudes[tuple(index)] += weight
    return hamiltonian.pack(0, s, antisymmetric(t))


def _generated(
    reference: ReferenceDeterminant, generators: dict[str, list[ExcitedModes]]
) -> np.ndarray:
    """Applies each generator to the determinant, and returns the vectors as rows."""
    return np.array([_excited(reference, [(terms, 1.0)]) for terms in generators.values()])


def _model(
    reference: ReferenceDeterminant,
    generators: dict[str, list[ExcitedModes]],
    integrals: Integrals | None,
) -> ClassicalModel:
    if integrals is not None:
        reference = dataclasses.replace(reference, integrals=integrals)
    with single_threaded():
        return classical_model(reference.hamiltonian, _generated(reference, generators))


def _state(
    reference: ReferenceDeterminant, generators: dict[str, list[ExcitedModes]], values: np.ndarray
) -> CisdProxy:
    return reference.state(_excited(reference, zip(generators.values(), values, strict=True)))


def _excitations(line: Line, occupied: list[int], terms: list[_PlacedTerm]) -> cirq.OP_TREE:
    """Returns the gates that fill the occupied modes, and then an excitation for each term."""
    determinant = [cirq.X(line[mode]) for mode in occupied]
    excitations = [line.excitation(emptied, filled, angle) for emptied, filled, angle in terms]
    return determinant + excitations


def excitation_circuit(
    reference: ReferenceDeterminant,
    generators: dict[str, list[ExcitedModes]],
    layout: str,
    qubits: Iterable[cirq.Qid] | None,
    gates: _Gates = _excitations,
) -> tuple[cirq.Circuit, tuple[cirq.Qid, ...]]:
    """Returns the circuit that applies the generators to the determinant, and its qubits."""
    qubits = checked_qubits(qubits, 2 * len(reference.sites))
    line = Line(qubits, layout if reference.turn is None else "blocked")
    terms = [
        (reference.placed(emptied), reference.placed(filled), sympy.Symbol(name))
        for name, each in generators.items()
        for emptied, filled in each
    ]
    circuit = cirq.Circuit(gates(line, reference.placed(reference.modes[0]), terms))
    if reference.turn is not None:
        circuit.append([orbital_rotation(reference.turn, qubits), line.reordering(layout)])
    return circuit, qubits


def _ansatz(
    reference: ReferenceDeterminant,
    *,
    generate: Callable[[ReferenceDeterminant], dict[str, list[ExcitedModes]]],
    gates: _Gates,
    start: StartAmplitudes,
    layout: str,
    qubits: tuple[cirq.Qid, ...],
) -> Ansatz:
    """Builds the ansatz whose generators `generate` lists, from the `gates` that apply them."""
    generators = generate(reference)
    if not generators:
        raise ValueError("no excitation of this kind keeps the molecule's spin and symmetry")
    circuit, _ = excitation_circuit(reference, generators, layout, qubits, gates)
    values = np.zeros(len(generators))
    amplitudes = reference.amplitudes(start)
    if amplitudes.any():
        rows = _generated(reference, generators)
        values = np.linalg.solve(rows @ rows.T, rows @ amplitudes)
    cluster = UccOperator(
        circuit,
        reference.orbitals,
        generators=list(generators.values()),
        model=functools.partial(_model, reference, generators),
        state=functools.partial(_state, reference, generators),
    )
    return Ansatz(
        circuit,
        symbols=tuple(generators),
        start=values,
        qubits=qubits,
        layout=layout,
        n_electrons=reference.counts,
        _inner=AnsatzRecord(cluster),
    )


def _pair_rotations(
    line: Line, occupied: list[int], terms: list[_PlacedTerm]
) -> Iterator[cirq.OP_TREE]:
    """Yields gates that move the pairs on the up qubits, and then copy them to the down ones."""
    single = [mode for mode in occupied if mode ^ 1 not in occupied]
    varying = sorted({mode // 2 for emptied, filled, _ in terms for mode in emptied + filled})
    yield [cirq.X(line[mode]) for mode in occupied if mode % 2 == 0 or mode // 2 not in varying]
    for (i, _), (a, _), angle in terms:
        passed = 0  # The unpaired electrons between the two, each of which changes the sign.
        if line.layout == "blocked":
            passed = sum(min(i, a) < mode < max(i, a) for mode in single)
        yield cirq.givens(-((-1) ** passed) * angle).on(line[i], line[a])
    yield [cirq.CNOT(line[2 * p], line[2 * p + 1]) for p in varying]


def _paired_energy(reference: ReferenceDeterminant) -> float:
    """Returns the lowest energy among the determinant and its paired doubles."""
    energy = determinant_energy(reference.integrals, reference.counts, reference.orbitals)
    generators = _paired(reference)
    if not generators:
        return energy
    return energy - _model(reference, generators, integrals=None).correlation


def _warn_if_own_are_better(reference: ReferenceDeterminant) -> None:
    own = reference.in_orbitals(own_orbitals(reference.integrals, reference.counts))
    gain = _paired_energy(reference) - _paired_energy(own)
    if gain > _WORTH_SAYING:
        warn(
            "puccd is built in Hartree-Fock's orbitals, and would reach about "
            f"{1000 * gain:.1f} mHa lower in the operator's own; pass orbitals='own' for those"
        )


def uccsd(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    start: StartAmplitudes = "hf",
    layout: str = "interleaved",
    qubits: Iterable[cirq.Qid] | None = None,
    orbitals: str | np.ndarray = "hf",
) -> Ansatz:
    """The spin-adapted UCCSD ansatz, with only the excitations that keep the molecule's symmetry.

    The symbol t_i_j_a_b multiplies E_ai E_bj - h.c., or half of that if i = j and a = b, and t_i_a
    multiplies E_ai - h.c. Here E_ai moves an electron of either spin from orbital i to a. The
    doubles act first. The orbitals are numbered with the occupied ones first. If the operator is
    written in other orbitals, the circuit ends with a rotation to those.

    Args:
        operator: A real spin-free Hamiltonian. It and `n_electrons` are as in
            `compile_measurements`.
        start: The starting amplitudes: "hf" (zero), "mp2" or "ccsd"; or PySCF's (t1, t2), or its
            MP2, CCSD or CISD object. Given ones belong to the operator's own orbitals, and the
            ansatz stays in those, unless `orbitals` is a matrix of the ones they were solved in.
        layout: The schedule's layout.
        qubits: By default LineQubits from 0.
        orbitals: Those that the excitations are between: "hf" for Hartree-Fock's, "own" for the
            operator's own, or the columns of a real orthogonal matrix, such as `Ansatz.orbitals`.
            Where Hartree-Fock's are not the operator's own, a fixed rule sets their signs and
            their degenerate rotations.

    Warns:
        UserWarning: If the operator's own orbitals are a saddle point of Hartree-Fock, which "hf"
            leaves; or if given amplitudes do not suit the orbitals.

    >>> import fffcirq
    >>> fffcirq.uccsd(fffcirq.molecule("H4"))
    <Ansatz with 8 parameters on 8 qubits>
    """
    reference = ReferenceDeterminant.of(
        operator, n_electrons, adapt=True, orbitals=orbitals, start=start
    )
    build = functools.partial(
        _ansatz,
        generate=_spin_adapted,
        gates=_excitations,
        start=start,
        layout=choice(layout, "layout", LAYOUTS),
        qubits=checked_qubits(qubits, 2 * len(reference.orbitals)),
    )
    return built_on(reference, build)


def puccd(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    start: StartAmplitudes = "hf",
    layout: str = "interleaved",
    qubits: Iterable[cirq.Qid] | None = None,
    orbitals: str | np.ndarray = "hf",
) -> Ansatz:
    """The paired UCCD ansatz, whose double excitations each move a pair of electrons together.

    Each excitation is one Givens rotation. The arguments are those of `uccsd`. See Elfving et al.,
    Phys. Rev. A 103, 032605 (2021).

    It has no singles, so its lowest energy depends on the orbitals. If the operator is written in
    natural or CASSCF orbitals, pass `orbitals="own"`. Natural ones make two electrons exact.

    Warns:
        UserWarning: As `uccsd` does, and if "hf" leaves orbitals that give a lower energy.
    """
    reference = ReferenceDeterminant.of(operator, n_electrons, orbitals=orbitals, start=start)
    if isinstance(orbitals, str) and reference.turn is not None:
        _warn_if_own_are_better(reference)
    build = functools.partial(
        _ansatz,
        generate=_paired,
        gates=_pair_rotations,
        start=start,
        layout=choice(layout, "layout", LAYOUTS),
        qubits=checked_qubits(qubits, 2 * len(reference.orbitals)),
    )
    return built_on(reference, build)
