"""ADAPT-VQE's pool of generators, and the ansatz that is grown from it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.excitations import ExcitedModes
from fffcirq.algorithms.vqe.reference import ReferenceDeterminant
from fffcirq.algorithms.vqe.ucc import excitation_circuit
from fffcirq.chemistry.hamiltonian.point_group import PointGroup
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.plan.observables.operators import one_body


def _with_complement(term: ExcitedModes, counts: tuple[int, ...]) -> list[ExcitedModes]:
    """Returns a term and its spin-exchanged twin; none if that is its adjoint, and cancels it.

    In an open shell that exchange is no symmetry, so the term stands alone.
    """
    if counts[0] != counts[1]:
        return [term]
    emptied, filled = (tuple(mode ^ 1 for mode in part) for part in term)
    if set(emptied) == set(term[1]):
        return []
    if set(emptied) == set(term[0]) and set(filled) == set(term[1]):
        return [term]
    return [term, (emptied, filled)]


def pool(
    size: int, counts: tuple[int, ...], point_group: PointGroup
) -> dict[str, list[ExcitedModes]]:
    """Returns the spin-complemented singles and doubles between any orbitals that keep symmetry.

    See Grimsley et al., Nat. Commun. 10, 3007 (2019). A name lists the first term's modes.
    """
    found: dict[frozenset, list[ExcitedModes]] = {}
    for rank in 2, 1:
        for term in itertools.combinations(itertools.combinations(range(2 * size), rank), 2):
            modes = term[0] + term[1]
            spins = [sum(mode % 2 for mode in part) for part in term]
            allowed = spins[0] == spins[1] and point_group.allows(mode // 2 for mode in modes)
            if not allowed or len(set(modes)) < 2 * rank:
                continue
            if terms := _with_complement(term, counts):
                unordered = frozenset(frozenset(map(frozenset, each)) for each in terms)
                found.setdefault(unordered, terms)
    return {"_".join(map(str, terms[0][0] + terms[0][1])): terms for terms in found.values()}


def terms_of(symbol: str, n_modes: int, counts: tuple[int, ...]) -> list[ExcitedModes]:
    """Returns a symbol's terms. t3_0_1_4_5 is the third generator, from modes 0, 1 to 4, 5."""
    modes = tuple(int(x) if x.isdecimal() else n_modes for x in symbol.split("_")[1:])
    if len(modes) not in (2, 4) or len(set(modes)) < len(modes) or max(modes) >= n_modes:
        raise ValueError(f"{symbol!r} names no generator on {n_modes} modes")
    return _with_complement((modes[: len(modes) // 2], modes[len(modes) // 2 :]), counts)


class AdaptStart(NamedTuple):
    """The determinant that an ansatz grows from, and how it sits on the qubits."""

    orbitals: np.ndarray
    counts: tuple[int, ...]
    layout: str

    def ansatz(
        self, symbols: Sequence[str], values: np.ndarray, qubits: Iterable[cirq.Qid] | None
    ) -> Ansatz:
        """Builds the ansatz with these generators, the first acting first."""
        space = OneBodySpace(2 * len(self.orbitals), "shared", real=True)
        reference = ReferenceDeterminant(
            one_body(space, np.zeros(space.dimension)), self.counts, self.orbitals
        )
        generators = {symbol: terms_of(symbol, space.n_modes, self.counts) for symbol in symbols}
        circuit, line = excitation_circuit(reference, generators, self.layout, qubits)
        return Ansatz(
            circuit,
            symbols=tuple(symbols),
            start=values,
            qubits=line,
            layout=self.layout,
            n_electrons=self.counts,
            orbitals=self.orbitals,
        )
