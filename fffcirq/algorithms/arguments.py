"""The arguments that the algorithms pass on to an `Estimator`: their types, and a check."""

from collections.abc import Callable

from fffcirq import Estimator, Result
from fffcirq._support.files import PathLike

RunCheckpoint = PathLike | Callable[[Result], object]
"""A file to which a run saves its result, or a function that it calls with the result."""


def check_estimator(estimator: object) -> None:
    """Raises TypeError unless given an `Estimator`."""
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"expected an Estimator, not {type(estimator).__name__}; make one with "
            "fffcirq.Estimator(sampler, schedule)"
        )
