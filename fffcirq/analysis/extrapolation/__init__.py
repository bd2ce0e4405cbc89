"""The ways to combine noise levels into an estimate at zero noise."""

import pkgutil
from typing import Protocol

import numpy as np

from fffcirq._support.checks import choice

DEFAULT_EXTRAPOLATION = "polynomial"

# Each value of `Estimator(extrapolation=...)`, and its function. Saved files hold these names.
EXTRAPOLATIONS = {
    "polynomial": "fffcirq.analysis.extrapolation.polynomial:weights",
}


class Extrapolation(Protocol):
    """A rule that estimates the noiseless mean as a weighted sum of those at several scales."""

    def __call__(self, scales: tuple[int, ...], decay: float) -> np.ndarray:
        """Returns a weight for each scale. They keep a constant, and remove a slope.

        Args:
            scales: Two or more odd factors on the noise, in ascending order.
            decay: The p with which post-selection keeps a share exp(-p·scale) of the shots, or 0
                if it is off or there are no shots yet. It is measured, and the error bar includes
                its error, so the weights must be smooth in it.
        """


def checked_extrapolation(name: object) -> str:
    """Returns the name as `EXTRAPOLATIONS` spells it. Raises if it is not there."""
    return choice(name, "extrapolation", EXTRAPOLATIONS)


def extrapolation_named(name: str) -> Extrapolation:
    """Returns the function of a checked name."""
    return pkgutil.resolve_name(EXTRAPOLATIONS[name])
