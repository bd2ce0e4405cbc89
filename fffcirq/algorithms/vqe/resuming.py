"""Going on from an earlier result, if it is of the same job."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Iterator

import numpy as np

from fffcirq._support.errors import warn
from fffcirq._support.files import PathLike
from fffcirq.algorithms.vqe.ansatz import Ansatz, as_first_released, cluster_of, in_orbitals
from fffcirq.algorithms.vqe.result import VqeResult, course_of, load_vqe
from fffcirq.algorithms.vqe.steps import Course

Identity = dict[str, str]

_SAME = 1e-6  # Between the entries of orbitals. Two machines agree far better.


def earlier_course(resume: VqeResult | PathLike) -> Course:
    """That of a result or its file."""
    if isinstance(resume, str | os.PathLike):
        resume = load_vqe(resume)
    if not isinstance(resume, VqeResult):
        raise TypeError(f"resume must be a VqeResult or its file, not {type(resume).__name__}")
    return course_of(resume)


def check_identity(course: Course, identity: Identity) -> None:
    """Raises unless the course is of this job."""
    for name, value in identity.items():
        if (was := course.identity.get(name)) != value:
            message = f"resume was run with another {name}: {was}, and not {value}"
            if name.startswith("schedule") and course.finished:
                message += "; its own is load_vqe(path).final.schedule"
            raise ValueError(message)


def _are_same(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None or first.shape != second.shape:
        return False
    return np.allclose(first, second, atol=_SAME)


def _builds(ansatz: Ansatz, course: Course) -> Iterator[Ansatz | None]:
    """The ansatz as it is given, as another machine rounded it, and as version 0.3 built it."""
    yield ansatz
    if course.orbitals is not None and _are_same(course.orbitals, ansatz.orbitals):
        yield in_orbitals(ansatz, course.orbitals)
    yield as_first_released(ansatz)


def _signs(ran: Ansatz, given: Ansatz) -> np.ndarray | None:
    """The factors between the parameters of one state in both; None if there are no such."""
    if ran.orbitals is None or given.orbitals is None:
        return np.ones(len(ran.symbols))
    flips = np.sign(np.sum(ran.orbitals * given.orbitals, axis=0))
    if ran.symbols != given.symbols or not _are_same(ran.orbitals * flips, given.orbitals):
        return None
    if (cluster := cluster_of(ran)) is None:
        return np.ones(len(ran.symbols)) if flips.min() > 0 else None
    modes = (np.concatenate(terms[0]) for terms in cluster.generators)
    return np.array([flips[each // 2].prod() for each in modes])


def resumed(
    course: Course, given: Ansatz, identity_of: Callable[[Ansatz], Identity]
) -> tuple[Course, Ansatz]:
    """The course, and the ansatz that it ran. Its result's parameters will be those of `given`."""
    builds = filter(None, _builds(given, course))
    ran = next((x for x in builds if identity_of(x) == course.identity), None)
    if ran is None:
        check_identity(course, identity_of(ran := given))
    if course.symbols != ran.symbols:
        raise ValueError("resume was run with other symbols")
    if (signs := _signs(ran, given)) is not None:
        orbitals = course.orbitals if given.orbitals is None else given.orbitals
        return dataclasses.replace(course, orbitals=orbitals, signs=signs), ran
    warn(
        "resume was saved by an earlier release, whose ansatz had other orbitals. The run goes on "
        "in those, so build the ansatz with orbitals=result.orbitals to use result.params"
    )
    return dataclasses.replace(course, orbitals=ran.orbitals, signs=None), ran
