"""ffsim's states and operators. Its vectors are CI matrices in PySCF's order, as ours are."""

from __future__ import annotations

import math
import sys
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fffcirq._support.checks import finite_array, integer
from fffcirq._support.lazy import ffsim, require_ffsim
from fffcirq.chemistry.algebra.amplitudes import check_sector
from fffcirq.chemistry.algebra.strings import shape_of
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector, normalised

T = TypeVar("T", int, tuple[int, ...])

FfsimState: TypeAlias = Any
"""A vector, a `StateVector` or an operator of ffsim's, or a list of one and then operators."""


def is_state_vector(state: object) -> bool:
    """Tells whether this is an `ffsim.StateVector`, without importing ffsim."""
    return isinstance(state, getattr(sys.modules.get("ffsim"), "StateVector", ()))


def is_operator(state: object) -> bool:
    """Tells whether this is an operator for `ffsim.apply_unitary`.

    Cirq's gates have a method of the same name, and do not count.
    """
    cirq = sys.modules.get("cirq")
    own = (cirq.Gate, cirq.Operation, cirq.AbstractCircuit, cirq.Moment) if cirq else ()
    return hasattr(state, "_apply_unitary_") and not isinstance(state, own)


def _steps(state: FfsimState) -> list[FfsimState]:
    """Returns the parts of a list that ends with an operator; or else the state alone, listed."""
    listed = isinstance(state, list | tuple) and len(state) > 0 and is_operator(state[-1])
    return list(state) if listed else [state]


def is_from_ffsim(state: object) -> bool:
    """Tells whether this is ffsim's StateVector or operator, or a list that ends with operators."""
    return is_state_vector(state) or is_operator(_steps(state)[-1])


def _counts(n_electrons: Electrons) -> tuple[int, ...]:
    counts = tuple(integer(count, "n_electrons") for count in np.ravel(n_electrons).tolist())
    if len(counts) not in (1, 2):
        raise ValueError(f"n_electrons must be (n_up, n_down) or one number, not {n_electrons!r}")
    return counts


def _agreed(values: set[T], name: str) -> T:
    """Returns the only value. Raises if there is none, or several."""
    if not values:
        raise ValueError(f"this ffsim vector or operator needs {name}")
    if len(values) > 1:
        raise ValueError(f"the ffsim state is given different {name}: {sorted(values)}")
    return values.pop()


def _sector(
    steps: list[FfsimState], n_orbitals: int | None, n_electrons: Electrons | None
) -> Sector:
    """Returns the sector on which the arguments and all the steps agree."""
    sizes = [n_orbitals, *(getattr(step, "norb", None) for step in steps)]
    electrons = [n_electrons, *(step.nelec for step in steps if is_state_vector(step))]
    given_sizes = {integer(x, "n_orbitals", minimum=1) for x in sizes if x is not None}
    given_counts = {_counts(x) for x in electrons if x is not None}
    size = _agreed(given_sizes, "n_orbitals")
    counts = _agreed(given_counts, "n_electrons")
    if max(counts) > size:
        raise ValueError(f"{max(counts)} electrons of one spin do not fit in {size} orbitals")
    n_modes = size * len(counts)
    check_sector(n_modes, counts)
    spin = "mixed" if len(counts) == 1 else "separate"
    return Sector(OneBodySpace(n_modes, spin, real=False), counts)


def from_ffsim(
    state: FfsimState, n_orbitals: int | None = None, n_electrons: Electrons | None = None
) -> CiProxy:
    """Converts an ffsim state. Operators with no vector before them act on Hartree-Fock's."""
    steps = _steps(state)
    sector = _sector(steps, n_orbitals, n_electrons)
    size = sector.space.n_modes // len(sector.counts)
    counts = sector.counts
    shape = shape_of([size] * len(counts), counts)
    length = math.prod(shape)
    vector = np.eye(1, length)[0]
    if not is_operator(steps[0]):
        vector = finite_array(steps.pop(0), "the ffsim vector")
        if vector.shape not in ((length,), shape):
            raise ValueError(
                f"an ffsim vector of {counts} electrons in {size} orbitals has shape "
                f"({length},), not {vector.shape}"
            )
    for operator in steps:
        require_ffsim("applying an ffsim operator")
        electrons = counts if len(counts) == 2 else counts[0]
        vector = ffsim.apply_unitary(vector.astype(complex).ravel(), operator, size, electrons)
    return CiProxy(sector.space, ((sector, normalised(vector).reshape(sector.shape)),))


def in_sector(state: FfsimState, n_modes: int, counts: tuple[int, ...]) -> CiProxy:
    """Converts an ffsim state, with these modes and counts unless it states its own."""
    if is_state_vector(_steps(state)[0]):
        return from_ffsim(state)
    return from_ffsim(state, n_modes // len(counts), counts)
