"""Going on from an earlier result, if it is of the same job."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator

import numpy as np

from fffcirq._support.errors import warn
from fffcirq._support.files import PathLike
from fffcirq.algorithms.vqe.ansatz import Ansatz, as_first_released, in_orbitals
from fffcirq.algorithms.vqe.estimators import JobIdentity
from fffcirq.algorithms.vqe.record import VqeRecord
from fffcirq.algorithms.vqe.result import VqeResult, load_vqe

_SAME_ORBITALS = 1e-6  # Between the entries of orbitals. Two machines agree far better.


def earlier_record(resume: VqeResult | PathLike) -> VqeRecord:
    """Returns the record of a result, or of its file."""
    if isinstance(resume, str | os.PathLike):
        resume = load_vqe(resume)
    if not isinstance(resume, VqeResult):
        raise TypeError(f"resume must be a VqeResult or its file, not {type(resume).__name__}")
    return resume._inner


def check_identity(record: VqeRecord, identity: JobIdentity) -> None:
    """Raises ValueError unless the record is of this job."""
    for name, value in identity.items():
        was = record.identity.get(name)
        if was != value:
            message = f"resume was run with another {name}: {was}, and not {value}"
            if name.startswith("schedule") and record.finished:
                message += "; its own is load_vqe(path).final.schedule"
            raise ValueError(message)


def _are_same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    return np.allclose(first, second, atol=_SAME_ORBITALS)


def _builds(ansatz: Ansatz, record: VqeRecord) -> Iterator[Ansatz | None]:
    """Yields the ansatz as given, as another machine rounded it, and as version 0.3 built it."""
    yield ansatz
    if record.orbitals is not None and _are_same(record.orbitals, ansatz.orbitals):
        yield in_orbitals(ansatz, record.orbitals)
    yield as_first_released(ansatz)


def _signs(ran: Ansatz, given: Ansatz) -> np.ndarray | None:
    """Returns the factors between one state's parameters in both; None if there are no such."""
    if ran.orbitals is None or given.orbitals is None:
        return np.ones(len(ran.symbols))
    flips = np.sign(np.sum(ran.orbitals * given.orbitals, axis=0))
    if ran.symbols != given.symbols or not _are_same(ran.orbitals * flips, given.orbitals):
        return None
    cluster = ran._inner.cluster
    if cluster is None:
        return np.ones(len(ran.symbols)) if flips.min() > 0 else None
    modes = (np.concatenate(terms[0]) for terms in cluster.generators)
    return np.array([flips[each // 2].prod() for each in modes])


def resumed(
    record: VqeRecord, given: Ansatz, identity_of: Callable[[Ansatz], JobIdentity]
) -> tuple[VqeRecord, Ansatz]:
    """Returns the record, set to state its parameters for `given`, and the ansatz that it ran."""
    builds = filter(None, _builds(given, record))
    ran = next((x for x in builds if identity_of(x) == record.identity), None)
    if ran is None:
        check_identity(record, identity_of(given))
        ran = given
    if record.symbols != ran.symbols:
        raise ValueError("resume was run with other symbols")
    signs = _signs(ran, given)
    if signs is not None:
        orbitals = record.orbitals if given.orbitals is None else given.orbitals
        return dataclasses.replace(record, orbitals=orbitals, signs=signs), ran
    warn(
        "resume was saved by an earlier release, whose ansatz had other orbitals. The run goes on "
        "in those, so build the ansatz with orbitals=result.orbitals to use result.params"
    )
    return dataclasses.replace(record, orbitals=ran.orbitals, signs=None), ran
