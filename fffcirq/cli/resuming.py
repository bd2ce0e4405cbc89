"""What --resume takes over from a saved run, and where a stopped run's shots are."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from fffcirq import Result, VqeResult
from fffcirq._support.errors import SamplingError
from fffcirq.algorithms.vqe.record import VqeRecord
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.plan.schedule.schedule import Schedule

_SAME_COEFFICIENT = 1e-8  # In Ha. It allows for round-off in the sum of the fragments.
# In Ha: the loosest default truncation. A schedule with more could pass for a nearby geometry's.
_MOST_TRUNCATION = 1e-5


def inherit_pricing(arguments: argparse.Namespace, earlier: Result | VqeRecord | None) -> None:
    """Makes the resumed run's pricing, or its lack of one, the default of --pricing."""
    if earlier is not None and arguments.pricing is None:
        arguments.pricing = earlier.pricing or False


def _coefficients(problem: Problem) -> list[np.ndarray]:
    """Returns those of the normal-ordered terms, which are alike however an operator is spelt."""
    operator = problem.operator
    pairs = operator.two_body_tensor - operator.two_body_tensor.transpose(1, 0, 2, 3)
    return [operator.constant, operator.one_body_tensor, pairs - pairs.transpose(0, 1, 3, 2)]


def _measures(schedule: Schedule, problem: Problem) -> bool:
    """Tells whether the schedule's operator is the problem's, but for what was truncated."""
    if (schedule.n_qubits, schedule.n_electrons) != (problem.n_qubits, problem.n_electrons):
        return False
    # A coefficient is a sum of at most four matrix elements, and the bound holds for each.
    bound = 4 * schedule.truncation_bound + _SAME_COEFFICIENT
    both = zip(_coefficients(schedule.problem()), _coefficients(problem), strict=True)
    return all(np.max(abs(own - given)) <= bound for own, given in both)


def kept_schedule(
    arguments: argparse.Namespace, saved: Schedule | None, problem: Problem, layout: str
) -> Schedule | None:
    """Returns the resumed run's schedule if a pricing is involved; else None, to compile again.

    A priced schedule depends on the prices and the precision, and a resumed run may change both.
    One that truncates much, or more than --tolerance allows, is compiled again too.
    """
    if saved is None or not (arguments.pricing or saved.pricing):
        return None
    asked = _MOST_TRUNCATION if arguments.tolerance is None else arguments.tolerance
    if saved.truncation_bound > min(asked, _MOST_TRUNCATION) + _SAME_COEFFICIENT:
        return None
    if not _measures(saved, problem):
        raise ValueError(
            f"{arguments.resume} was run for another Hamiltonian or other electrons; give the "
            "source and the options that it began with"
        )
    if saved.layout != layout:
        raise ValueError(f"{arguments.resume} was run with --layout {saved.layout}")
    return saved if saved.rotation is None else saved.with_rotation(None)


def reseed(arguments: argparse.Namespace, shots: int) -> None:
    """Changes the seed for a run that resumes after these shots, so that they do not recur."""
    arguments.seed = int(np.random.default_rng([abs(arguments.seed), shots]).integers(2**31))


def _shots_in(path: str | None, load: Callable[[str], Result | VqeResult]) -> int:
    """Asks a file how many shots it has, since saving may have failed."""
    with contextlib.suppress(OSError, ValueError):
        return load(path).shots if path else 0
    return 0


def _whereabouts(arguments: argparse.Namespace, shots: int, resumed: int, saved: int) -> str:
    """Says where a stopped run's shots are, of which so many were resumed and so many saved."""
    if not shots:
        return "no shot was finished"
    path = arguments.save_result
    finished = f"the {shots:,} finished shots"
    if saved == shots:
        return f"{finished} are in {path}, for --resume"
    if resumed == shots:
        beside = " and its --results" if arguments.results else ""
        return f"{finished} are still in {arguments.resume}{beside}, for --resume"
    if saved:
        earlier = f"{path} still has the {saved:,} of an earlier save"
        return f"{finished} could not be saved, and {earlier}"
    if resumed:
        finished = f"{arguments.resume} has {resumed:,} shots, and the {shots - resumed:,} new ones"
    if path:
        return f"{finished} could not be saved"
    return f"{finished} are lost; --save-result would keep them, for --resume"


@contextlib.contextmanager
def resumable(
    arguments: argparse.Namespace,
    resume: Result | VqeResult | None,
    load: Callable[[str], Result | VqeResult],
) -> Iterator[None]:
    """Gives a stopped run's error the command's advice. `load` reads the --save-result file."""
    try:
        yield
    except (SamplingError, OSError) as error:
        result = getattr(error, "result", None)
        if result is None and not (arguments.export and isinstance(error, SamplingError)):
            raise
        parts = [str(error).rpartition("; ")[0] if isinstance(error, SamplingError) else str(error)]
        resumed = 0 if resume is None else resume.shots
        shots = resumed if result is None else result.shots
        if arguments.export:
            parts.append("nothing was exported")
        if shots or not arguments.export:
            saved = _shots_in(arguments.save_result, load)
            parts.append(_whereabouts(arguments, shots, resumed, saved))
        raise ValueError("; ".join(parts)) from error
