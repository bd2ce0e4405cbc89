"""One state's samples as a `Result`, and one number of a result as an `Estimate`."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq.analysis.estimates import Estimate, Estimates
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.raw import RawShots
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.samples import Samples, record_from_data
from fffcirq.execution.result import Result


def result_of(
    levels: Levels,
    samples: Samples | Iterable[RawShots],
    *,
    post_select: str | Literal[False] | None,
    readout: ReadoutErrors | Literal[False] | None,
    bit_order: str | None = None,
) -> Result:
    """Returns the result with the given corrections. Warns of one that only the samples have."""
    record = record_from_data(levels.catalogue, samples, bit_order)
    for name, given in {"post_select": post_select, "readout": readout}.items():
        if given is None and getattr(record, name) is not None:
            message = (
                f"the samples were taken with {name}, which this call does not apply; pass "
                f"{name}=samples.{name}, or {name}=False to leave it out"
            )
            warn(message, SamplingWarning)
    experiment = Experiment.of_state(levels, record)
    return Result(experiment.with_post_selection(post_select).with_readout(readout))


def _only(values: np.ndarray | float) -> float:
    return float(np.ravel(values)[0])


def as_estimate(result: Result, found: Estimates | None = None) -> Estimate:
    """Returns the one value in `found`, or by default the energy of a result with one output."""
    found = found or result.energies
    return Estimate(
        energy=_only(found.values),
        std_error=_only(found.std_errors),
        shots=found.shots,
        kept_fraction=result.kept_fraction,
        degrees_of_freedom=_only(found.degrees_of_freedom),
        pilot_shots=sum(samples.pilot_shots for samples in result.samples),
        skewness=_only(found.skewness),
        lean=_only(found.lean),
        electron_counts=result.electron_counts,
    )
