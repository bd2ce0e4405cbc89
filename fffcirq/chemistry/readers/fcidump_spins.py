"""Whether a FCIDUMP's indices count spatial orbitals or spin orbitals, and in which order."""

import dataclasses

import numpy as np

from fffcirq.chemistry.hamiltonian.mode_order import MODE_ORDERS
from fffcirq.chemistry.readers.fcidump_symmetry import SAME_RECORD, TINY_RECORD, pair_integrals
from fffcirq.chemistry.readers.fcidump_syntax import Records

# Bounds on (pp|qq) / √((pp|pp)(qq|qq)) for two orbitals with no exchange. Spatial ones must lie
# apart to have none, which keeps it low; an up and a down orbital can coincide.
_LYING_APART = 0.6
_COINCIDING = 0.9


def blocks_to_modes(records: Records, norb: int) -> Records:
    """Renumbers Molpro's unrestricted records as interleaved modes.

    They come as aa, bb, ab, h_a and h_b blocks, each closed by a zero record, and the constant.
    """
    closing = records.indices.max(1) == 0
    block = np.cumsum(closing) - closing
    if closing.sum() < 6:
        raise ValueError(
            f"line {records.lines[-1]}: the file is cut short: an unrestricted file has five "
            f"blocks and a constant, but only {closing.sum()} records have indices 0 0 0 0"
        )
    records.refuse(block > 5, "a record follows the constant")
    records.refuse(closing & (block < 5) & (records.values != 0), "a block must close with a zero")
    records.refuse(records.indices.max(1) > norb, f"an index is above NORB={norb}")
    two_body = records.indices[:, 2] > 0
    records.refuse(
        ~closing & ((two_body != (block < 3)) | (block == 5)), "the record is in the wrong block"
    )
    down = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0] * 4, [1] * 4, [0] * 4])[block]
    modes = np.where(records.indices > 0, 2 * records.indices - 1 + down, 0)
    return dataclasses.replace(records, indices=modes)[~closing | (block == 5)]


def halves_to_modes(records: Records, norb: int) -> Records:
    """Renumbers as interleaved modes the records of Qiskit, whose down spins are above NORB."""
    down = records.indices > norb
    kinds = {tuple(row) for row in np.unique(down[records.indices[:, 2] > 0], axis=0).tolist()}
    unrestricted = (True,) * 4 in kinds and all(p == q and r == s for p, q, r, s in kinds)
    limit = 2 * norb if unrestricted else norb
    records.refuse(records.indices.max(1) > limit, f"an index is too large for NORB={norb}")
    return _interleaved(records, norb)


def in_order(records: Records, n_modes: int, order: str) -> Records:
    """Renumbers records over spin orbitals in `order` as interleaved."""
    return records if order == "interleaved" else _interleaved(records, n_modes // 2)


def _interleaved(records: Records, half: int) -> Records:
    down = records.indices > half
    modes = np.where(records.indices > 0, 2 * (records.indices - half * down) - 1 + down, 0)
    return dataclasses.replace(records, indices=modes)


def _mixes_spins(records: Records) -> np.ndarray:
    return ((records.indices[:, 0::2] - records.indices[:, 1::2]) % 2).any(1)


def _opposite_spins(records: Records) -> np.ndarray:
    p, _, r, _ = records.indices.T
    return (r > 0) & ((p - r) % 2 == 1)


def check_unrestricted(records: Records) -> None:
    """Raises if records over interleaved modes flip a spin, or the spins do not interact."""
    records.refuse(
        _mixes_spins(records) & (abs(records.values) > TINY_RECORD),
        "the record mixes spins, which an unrestricted file cannot; check NORB and the UHF key, "
        "or give dialect='spin-orbitals' if it is meant to",
    )
    if records.indices[:, 2].any() and not _opposite_spins(records).any():
        raise ValueError(
            f"line {records.lines[-1]}: the unrestricted file has no opposite-spin integrals"
        )


def check_spinors(records: Records, n_modes: int) -> None:
    """Raises unless the records can be over spinors, which may mix spins.

    Every two spinors repel, and Kramers partners share a density.
    """
    coulomb = pair_integrals(records[records.indices[:, 2] > 0], n_modes)[0]
    paired = (abs(coulomb - coulomb.diagonal()) < SAME_RECORD).sum(0).min() > 1
    keeps_spins = conserving_orders(records, n_modes).values()
    may_be_spatial = not any(_are_spin_orbitals(modes, n_modes) for modes in keeps_spins)
    if may_be_spatial and not (paired or records.values.imag.any()):
        raise ValueError(
            f"line {records.lines[-1]}: IUHF=1 announces five blocks, or spinors in Kramers pairs, "
            "and the file has neither. Is it cut short, or does it leave out Kramers partners? If "
            "NORB counts spin orbitals, give dialect='spin-orbitals'"
        )
    missing = np.argwhere(coulomb + np.eye(n_modes) == 0)
    if len(missing):
        p, q = missing[0] + 1
        raise ValueError(
            f"line 1: with IUHF=1 and no blocks NORB counts spinors, but ({p} {p}|{q} {q}) is "
            "missing. If the file leaves out Kramers partners, export the full list; if that "
            "integral is zero, give dialect='spin-orbitals'"
        )


def conserving_orders(records: Records, n_modes: int) -> dict[str, Records]:
    """Finds each order of the modes in which no record flips a spin and the spins interact.

    Each order maps to the records, renumbered as interleaved.
    """
    if n_modes % 2:
        return {}
    records = records[abs(records.values) > TINY_RECORD]
    found = {}
    for order in MODE_ORDERS:
        modes = in_order(records, n_modes, order)
        if not _mixes_spins(modes).any() and _opposite_spins(modes).any():
            found[order] = modes
    return found


def _are_spin_orbitals(modes: Records, n_modes: int) -> bool | None:
    """Tells whether spin-conserving records are over spin orbitals; None if that is unclear."""
    coulomb = pair_integrals(modes[modes.indices[:, 2] > 0], n_modes)[0]
    own = coulomb.diagonal()
    opposite = coulomb[::2, 1::2]
    p, q, r, s = modes.indices[_opposite_spins(modes)].T
    if (p == q).all() and (r == s).all():  # A lattice model, which has no exchange in any case.
        paired = np.allclose(own, np.repeat(opposite.diagonal(), 2), rtol=0, atol=SAME_RECORD)
        return None if opposite.diagonal().any() and (paired or not own.any()) else False
    if not own.any():  # (pp|pp) does nothing to a spin orbital, so some writers leave it out.
        return True
    scale = np.sqrt(abs(np.outer(own[::2], own[1::2])))
    likeness = (abs(opposite[scale > 0]) / scale[scale > 0]).max(initial=0)
    return None if _LYING_APART < likeness < _COINCIDING else bool(likeness > _LYING_APART)


def unmarked_order(records: Records, n_modes: int, stated: str | None) -> str | None:
    """Infers the order of spin orbitals that no header key announces; None if they are spatial."""
    verdicts = {
        order: _are_spin_orbitals(modes, n_modes)
        for order, modes in conserving_orders(records, n_modes).items()
    }
    possible = [order for order, verdict in verdicts.items() if verdict is not False]
    certain = [order for order in possible if verdicts[order]]
    if not possible:
        return None
    if stated in possible:
        return stated
    if len(certain) == 1:
        return certain[0]
    raise ValueError(
        f"line 1: NORB={n_modes} may count spatial orbitals, or spin orbitals in "
        f"{' or '.join(possible)} order. Give dialect='spatial' (--dialect), or "
        "dialect='spin-orbitals' and the mode_order"
    )
