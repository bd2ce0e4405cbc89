"""ffsim's states and operators. Its vectors are CI matrices in PySCF's order, as ours are."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from fffcirq._support.checks import finite_array, integer
from fffcirq._support.lazy import ffsim, require_ffsim
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.amplitudes import check_sector, shape_of
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector, normalised


def is_state_vector(state: Any) -> bool:
    """Whether this is an `ffsim.StateVector`. Asking imports nothing."""
    return isinstance(state, getattr(sys.modules.get("ffsim"), "StateVector", ()))


def is_operator(state: Any) -> bool:
    """Whether this is for `ffsim.apply_unitary`. Cirq's gates have a method of the same name."""
    cirq = sys.modules.get("cirq")
    own = (cirq.Gate, cirq.Operation, cirq.AbstractCircuit, cirq.Moment) if cirq else ()
    return hasattr(state, "_apply_unitary_") and not isinstance(state, own)


def _steps(state: Any) -> list[Any]:
    listed = isinstance(state, list | tuple) and len(state) > 0 and is_operator(state[-1])
    return list(state) if listed else [state]


def is_from_ffsim(state: Any) -> bool:
    """Whether this is a StateVector, an operator, or a list that ends with operators."""
    return is_state_vector(state) or is_operator(_steps(state)[-1])


def _counts(n_electrons: Any) -> tuple[int, ...]:
    counts = tuple(integer(count, "n_electrons") for count in np.ravel(n_electrons).tolist())
    if len(counts) not in (1, 2):
        raise ValueError(f"n_electrons must be (n_up, n_down) or one number, not {n_electrons!r}")
    return counts


def _sector(steps: list[Any], n_orbitals: int | None, n_electrons: Any) -> Sector:
    """The one on which the arguments and the steps agree."""
    sizes = [n_orbitals, *(getattr(step, "norb", None) for step in steps)]
    electrons = [n_electrons, *(step.nelec for step in steps if is_state_vector(step))]
    found: dict[str, set[Any]] = {
        "n_orbitals": {integer(size, "n_orbitals", 1) for size in sizes if size is not None},
        "n_electrons": {_counts(counts) for counts in electrons if counts is not None},
    }
    for name, values in found.items():
        if not values:
            raise ValueError(f"this ffsim vector or operator needs {name}")
        if len(values) > 1:
            raise ValueError(f"the ffsim state is given different {name}: {sorted(values)}")
    (size,), (counts,) = found.values()
    if max(counts) > size:
        raise ValueError(f"{max(counts)} electrons of one spin do not fit in {size} orbitals")
    check_sector(n_modes := size * len(counts), counts)
    return Sector(OneBodySpace(n_modes, "mixed" if len(counts) == 1 else "separate", False), counts)


def from_ffsim(state: Any, n_orbitals: int | None = None, n_electrons: Any = None) -> CiProxy:
    """From a vector; an operator on the Hartree-Fock state; or a list of either, then operators."""
    sector = _sector(steps := _steps(state), n_orbitals, n_electrons)
    size = sector.space.n_modes // len(sector.counts)
    counts = sector.counts
    length = math.prod(shape := shape_of([size] * len(counts), counts))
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


def in_sector(state: Any, n_modes: int, counts: tuple[int, ...]) -> CiProxy:
    """As `from_ffsim`, with these modes and counts unless the state has its own."""
    if is_state_vector(_steps(state)[0]):
        return from_ffsim(state)
    return from_ffsim(state, n_modes // len(counts), counts)
