"""The arguments that the algorithms pass on to an `Estimator`: their types, and a check."""

from collections.abc import Callable
from typing import TypeAlias

from numpy.typing import ArrayLike

from fffcirq import Estimator, Result
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq

RotationLike: TypeAlias = "ArrayLike | Callable[[cirq.ParamResolver], ArrayLike]"
"""An orbital rotation, or a function that returns one for the symbols' values."""

RunCheckpoint = PathLike | Callable[[Result], object]
"""A file to which a run saves its result, or a function that it calls with the result."""


def check_estimator(estimator: object) -> None:
    """Raises TypeError unless given an `Estimator`."""
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"expected an Estimator, not {type(estimator).__name__}; make one with "
            "fffcirq.Estimator(sampler, schedule)"
        )
