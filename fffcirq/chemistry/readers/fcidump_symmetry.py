"""Whether a record of a FCIDUMP stands for eight integrals or for four.

(pq|rs) = (rs|pq) = (qp|sr)* always holds. Real orbitals add (pq|rs) = (qp|rs), its *twin*.
Complex orbitals can have real integrals, so the spelling of the numbers does not tell.
"""

import numpy as np

from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.index_order import ROUNDING, TESTED_ORBITALS, is_semidefinite
from fffcirq.chemistry.readers.fcidump_syntax import FcidumpHeader, Records

SAME_RECORD = 1e-6  # Between two listings of one integral: passes files with seven digits.
TINY_RECORD = 1e-9  # A record this small may have lost its images to the writer's threshold.
_FOURFOLD_KEYS = "IGENERAL", "SYMLZ", "NPROP", "PROPBITLEN", "KSYM"

Image = tuple[tuple[int, ...], bool]
"""An order of the indices, and whether the value is conjugated."""

ONE_BODY: list[Image] = [((0, 1), False), ((1, 0), True)]
FOURFOLD: list[Image] = [
    ((0, 1, 2, 3), False),
    ((2, 3, 0, 1), False),
    ((1, 0, 3, 2), True),
    ((3, 2, 1, 0), True),
]
EIGHTFOLD = FOURFOLD + [((q, p, r, s), False) for (p, q, r, s), _ in FOURFOLD]


def spread(records: Records, size: int, images: list[Image]) -> np.ndarray:
    """Builds the tensor that holds each record's value at each of its symmetric images."""
    indices = records.indices.T - 1
    values = records.values
    tensor = np.zeros((size,) * len(images[0][0]), values.dtype)
    for order, conjugate in images:
        tensor[*indices[list(order)]] = values.conj() if conjugate else values
    return tensor


def _listed(records: Records, wanted: np.ndarray, *orders: tuple[int, ...]) -> np.ndarray:
    """Looks up the value listed for each wanted row of indices, in any of the index orders.

    A row that is listed in none of them gets NaN.
    """
    places = (records.indices.max() + 1) ** np.arange(4)
    keys = records.indices @ places
    by_key = np.argsort(keys)
    found = np.full(len(wanted), np.nan)
    for order in orders:
        key = wanted[:, order] @ places
        nearest = by_key[np.searchsorted(keys, key, sorter=by_key) % len(keys)]
        found = np.where(keys[nearest] == key, records.values.real[nearest], found)
    return found


def _is_coulomb(records: Records, images: list[Image]) -> bool:
    """Tells whether the records, with these images, are semidefinite as Coulomb integrals are."""
    size = min(records.indices.max(), TESTED_ORBITALS)
    return is_semidefinite(spread(records[records.indices.max(1) <= size], size, images).real)


def pair_integrals(records: Records, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Builds the Coulomb and the exchange matrix from two-body records.

    The first holds (pp|qq). The second holds (pq|qp) or its twin (pq|pq), for p ≠ q.
    """
    p, q, r, s = records.indices.T - 1
    is_coulomb = (p == q) & (r == s)
    is_exchange = (p != q) & (((p == s) & (q == r)) | ((p == r) & (q == s)))

    def symmetric(chosen: np.ndarray, partner: np.ndarray) -> np.ndarray:
        rows = chosen & (records.values != 0)
        matrix = np.zeros((size, size))
        matrix[p[rows], partner[rows]] = records.values.real[rows]
        matrix[partner[rows], p[rows]] = records.values.real[rows]
        return matrix

    return symmetric(is_coulomb, partner=r), symmetric(is_exchange, partner=q)


def _has_conjugate_orbitals(records: Records) -> bool:
    """Tells whether two orbitals of one spin have the same density, as φ and φ* have."""
    coulomb, exchange = pair_integrals(records, records.indices.max())
    own = coulomb.diagonal()
    distance = abs(own[:, None] - coulomb) + abs(own - coulomb)
    return bool(((distance < ROUNDING * abs(coulomb)) & (exchange != 0)).any())


def is_eightfold(records: Records, header: FcidumpHeader) -> bool:
    """Tells whether the two-body records have the eightfold symmetry of real orbitals.

    docs/reference/hamiltonian-formats.md has the rules.
    """
    if abs(records.values.imag).max(initial=0) > TINY_RECORD:
        return False
    key = next(filter(header.flag, _FOURFOLD_KEYS), None)
    p, q, r, s = records.indices.T
    telling = records[(p != q) & (r != s) & (abs(records.values) > TINY_RECORD)]
    rows = telling.indices
    p, q, r, s = rows.T
    if not len(rows) or (not key and ((p > q) & (r > s)).all()):
        return not key  # The usual listing, with no exchange integral unless twins are implied.

    twins = _listed(records, rows, *(order for order, _ in EIGHTFOLD[4:]))
    values = telling.values.real
    lone = np.isnan(twins)
    if (abs(twins - values) > SAME_RECORD * np.maximum(abs(values), 1)).any():
        return False
    if not lone.any():
        return not key
    # A writer that spells out (qp|sr) uses no more symmetry, so what it leaves out is zero.
    adjoint, reverse = (~np.isnan(_listed(records, rows, order)) for order, _ in FOURFOLD[2:])
    if (adjoint | reverse).all() and (adjoint | (p != s) | (q != r)).any():
        return False

    four = _is_coulomb(records, FOURFOLD)
    eight = _is_coulomb(records, EIGHTFOLD)
    if eight and not four and (not key or pair_integrals(records, records.indices.max())[0].all()):
        if key:
            warn(
                f"{key} in the FCIDUMP implies complex orbitals, but its records are Coulomb "
                "integrals only for real ones, and are read so. To overrule this, give "
                "dialect='fourfold' (--dialect fourfold)"
            )
        return True
    if key or (four and not lone.all()):
        return False
    may_be_complex = ((p > q) != (r > s)).any() and (
        np.iscomplexobj(records.values) or _has_conjugate_orbitals(records)
    )
    if lone.all() and not may_be_complex:
        return True
    raise ValueError(
        f"line {telling.lines[lone][0]}: the file does not tell whether (pq|rs) also stands for "
        "(qp|rs). Give dialect='eightfold' (--dialect) for the symmetry of real orbitals, or "
        "dialect='fourfold' for that of complex ones"
    )
