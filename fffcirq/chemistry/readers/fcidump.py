"""The meaning of a FCIDUMP's records in each dialect. See docs/reference/hamiltonian-formats.md."""

from typing import NamedTuple

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian import canonical
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.index_order import warned_of_order
from fffcirq.chemistry.hamiltonian.integrals import (
    Integrals,
    check_general_size,
    check_orbital_count,
)
from fffcirq.chemistry.hamiltonian.mode_order import from_ordered_modes, refuse_blocked
from fffcirq.chemistry.hamiltonian.problem import Problem, Recipe, make_problem
from fffcirq.chemistry.readers import fcidump_spins as spins
from fffcirq.chemistry.readers import fcidump_symmetry as symmetry
from fffcirq.chemistry.readers.fcidump_symmetry import SAME_RECORD
from fffcirq.chemistry.readers.fcidump_syntax import (
    FcidumpHeader,
    Records,
    parse_header,
    parse_records,
)

_SYMMETRIES = "eightfold", "fourfold"
_ORBITAL_KINDS = "spatial", "spin-orbitals"
_UNSUPPORTED = {
    "TREL": "relativistic spinor",
    "ST": "transcorrelated",
    "NONHERMITIAN": "non-Hermitian",
}


class Dialect(NamedTuple):
    """What the user states of a file. None leaves a choice to the file's content."""

    symmetry: str | None
    orbitals: str | None
    mode_order: str | None


def _stated(chosen: set[str], pair: tuple[str, str]) -> str | None:
    """Returns the word of the pair that was chosen, if any. Raises if both were."""
    if chosen >= set(pair):
        raise ValueError(f"the dialect cannot be both {' and '.join(pair)}")
    return next((word for word in pair if word in chosen), None)


def parse_dialect(dialect: str | None, mode_order: str | None) -> Dialect:
    """Reads the user's dialect: one word, or two with a comma between them."""
    if dialect is None:
        return Dialect(symmetry=None, orbitals=None, mode_order=mode_order)
    words = dialect.split(",") if isinstance(dialect, str) else [dialect]
    chosen = {choice(word, "dialect", _SYMMETRIES + _ORBITAL_KINDS) for word in words}
    return Dialect(_stated(chosen, _SYMMETRIES), _stated(chosen, _ORBITAL_KINDS), mode_order)


def checked_orbital_count(header: FcidumpHeader) -> int:
    """Returns the header's NORB. Raises unless the file is of a size and kind that can be read."""
    norb = header.integer("NORB")
    if norb is None or norb < 1:
        raise ValueError(f"line {header.line('NORB')}: the header needs a positive NORB")
    for key, kind in _UNSUPPORTED.items():
        if header.flag(key):
            raise ValueError(f"line {header.line(key)}: {kind} integrals ({key}) are not supported")
    try:
        if header.flag("UHF") or header.flag("IUHF"):
            check_general_size(norb)
        check_orbital_count(norb)
    except ValueError as error:
        raise ValueError(f"line {header.line('NORB')}: {error}") from None
    return norb


def _electrons(header: FcidumpHeader) -> tuple[int, int] | None:
    total = header.integer("NELEC")
    spin = header.integer("MS2")
    if total is None:
        return None
    if not spin:  # Some programs write MS2=0 whatever the count.
        spin = total % 2
    if (total + spin) % 2 or abs(spin) > total:
        raise ValueError(
            f"line {header.line('NELEC')}: NELEC={total} and MS2={spin} cannot both hold"
        )
    return (total + spin) // 2, (total - spin) // 2


def _fill(records: Records, size: int, images: list[symmetry.Image]) -> np.ndarray:
    """Builds the tensor of the records and their symmetric images. Raises if repeats disagree."""
    indices = records.indices.T - 1
    values = records.values
    tensor = symmetry.spread(records, size, images)
    for order, conjugate in images:
        gap = abs(tensor[*indices[list(order)]] - (values.conj() if conjugate else values))
        records.refuse(
            gap > SAME_RECORD * np.maximum(abs(values), 1),
            "the integral disagrees with another listing of it, or of one that symmetry makes "
            "equal; an unrestricted file needs IUHF=1 or UHF=.TRUE., and complex orbitals cannot "
            "have the dialect 'eightfold'",
        )
    if tensor.ndim == 2:
        return (tensor + tensor.conj().T) / 2
    tensor = tensor + tensor.transpose(1, 0, 3, 2).conj()
    if images is symmetry.EIGHTFOLD:
        return (tensor + tensor.swapaxes(0, 1)) / 4
    return tensor / 2


def _is_model(two_body: Records, size: int) -> bool:
    """Tells whether two-body records are those of a model, and not of a molecule.

    A molecule's orbitals all repel one another, have exchange integrals, and differ in (pp|pp).
    """
    coulomb, exchange = symmetry.pair_integrals(two_body, size)
    repelling = (coulomb + np.eye(size) > 0).all()
    return not (repelling and exchange.any() and np.ptp(coulomb.diagonal()) > SAME_RECORD)


def _constant(records: Records, size: int) -> float:
    """Returns the core energy among a FCIDUMP's records.

    It comes last in nearly all files, so its absence is a sign that the file is cut short.
    """
    is_core = records.indices.max(1) == 0
    is_one_body = records.indices[:, 2] == 0
    core = records[is_core]
    p, q = records.indices[is_one_body, :2].T
    cut = f"line {records.lines[-1]}: the file is cut short"
    if not is_core[-1] and not p.any():
        raise ValueError(f"{cut}: it has no one-body integrals")
    if not is_core.any():
        whole = np.iscomplexobj(records.values) and len(set(p[p == q])) == size
        if not (whole or _is_model(records[~is_one_body], size)):
            raise ValueError(
                f"{cut}: it has no core energy. If that is zero, add the line '0.0 0 0 0 0'"
            )
        warn(
            "the FCIDUMP has no core energy record, so it is taken as 0; check that the file is "
            "not cut short"
        )
        return 0.0
    core.refuse(
        core.values != core.values[0],
        "a second core energy; if these records close blocks, the header needs IUHF=1",
    )
    core.refuse(abs(core.values.imag) > SAME_RECORD, "the core energy is not real")
    return float(core.values[0].real)


def _integral_records(text: str, header: FcidumpHeader) -> Records:
    """Reads the records, checks their zero indices, and drops the orbital energies."""
    records = parse_records(text, header)
    given = records.indices > 0
    kind = given.sum(1)
    records.refuse(
        (kind == 3) | (given[:, 1:] > given[:, :-1]).any(1), "the zero indices are misplaced"
    )
    if (kind == 1).all():
        raise ValueError("line 1: the file is cut short: it holds only orbital energies")
    return records[kind != 1]


def _order_of_modes(
    records: Records, header: FcidumpHeader, norb: int, dialect: Dialect
) -> str | None:
    """Finds the order of the spin orbitals that NORB counts; None if it counts spatial ones."""
    marked = header.flag("UHF") or header.flag("IUHF")
    if dialect.orbitals == "spin-orbitals" or (marked and not dialect.orbitals):
        if norb % 2:
            raise ValueError(
                "line 1: with UHF=.TRUE., IUHF=1 and no blocks, or the dialect 'spin-orbitals', "
                f"NORB counts spin orbitals, so it cannot be {norb}"
            )
        if dialect.mode_order:
            return dialect.mode_order
        return next(iter(spins.conserving_orders(records, norb)), "interleaved")
    if dialect.orbitals:
        return None
    electrons = header.integer("NELEC")
    if electrons is not None and electrons > norb:
        return None
    return spins.unmarked_order(records, norb, dialect.mode_order)


def _on_modes(
    records: Records, header: FcidumpHeader, dialect: Dialect
) -> tuple[Records, int, str | None]:
    """Returns the records over interleaved modes, the number of modes, and the file's own order.

    Records over spatial orbitals stay as they are, and come with NORB and None.
    """
    norb = checked_orbital_count(header)
    closings = np.sum(records.indices.max(1) == 0)
    # Molpro closes three blocks before any one-body record. DIRAC has the same key, and no blocks.
    one_body = np.count_nonzero(records.indices, axis=1) == 2
    spinors = header.flag("IUHF") and closings <= 1 and one_body.any()
    if (header.flag("IUHF") and not spinors) or (header.flag("UHF") and closings > 1):
        refuse_blocked(dialect.mode_order, "a FCIDUMP with a block for each spin")
        records = spins.blocks_to_modes(records, norb)
        size = 2 * norb
        order = "interleaved"
    elif records.indices.max() > norb:
        records = spins.halves_to_modes(records, norb)
        size = 2 * norb
        order = "blocked"
    elif found := _order_of_modes(records, header, norb, dialect):
        records = spins.in_order(records, norb, found)
        size = norb
        order = found
    else:
        refuse_blocked(dialect.mode_order, "a FCIDUMP over spatial orbitals")
        return records, norb, None
    if dialect.mode_order not in (None, order):
        raise ValueError(f"line 1: the records are in {order} order, which mode_order denies")
    check_general_size(size)
    if dialect.orbitals != "spin-orbitals":
        if spinors:
            spins.check_spinors(records, size)
        else:
            spins.check_unrestricted(records)
    return records, size, order


def parse_integrals(text: str, dialect: Dialect) -> Integrals:
    """Parses a FCIDUMP's text into its operator. Errors start with the line number."""
    header = parse_header(text)
    records, size, order = _on_modes(_integral_records(text, header), header, dialect)
    constant = _constant(records, size)
    rank = np.count_nonzero(records.indices, axis=1)
    one_body = records[rank == 2]
    two_body = records[rank == 4]
    stated = dialect.symmetry
    eightfold = stated == "eightfold" if stated else symmetry.is_eightfold(two_body, header)
    if not records.values.imag.any():
        one_body = one_body.real()
        two_body = two_body.real()
    elif order is None:
        check_general_size(2 * size)
    h = _fill(one_body, size, symmetry.ONE_BODY)
    g = _fill(two_body, size, symmetry.EIGHTFOLD if eightfold else symmetry.FOURFOLD)
    if order is None:
        return warned_of_order(canonical.from_spatial(constant, h, g))
    tensor = g.transpose(0, 2, 3, 1) / 2
    if order == "interleaved":
        return from_ordered_modes(constant, h, tensor, order)
    blocked = np.r_[0:size:2, 1:size:2]  # Back to the file's order, which a warning must name.
    h = h[np.ix_(*[blocked] * 2)]
    tensor = tensor[np.ix_(*[blocked] * 4)]
    return from_ordered_modes(constant, h, tensor, order)


def with_electrons(
    integrals: Integrals | Recipe, header: FcidumpHeader, n_electrons: Electrons | None
) -> Problem:
    """Makes a problem with the given electron count, or else with the header's."""
    if n_electrons is not None:
        return make_problem(integrals, n_electrons)
    stated = _electrons(header)
    try:
        return make_problem(integrals, stated)
    except ValueError as error:
        raise ValueError(f"line {header.line('NELEC')}: {error}") from None
