"""Richardson extrapolation: the polynomial through all the noise levels, at zero noise."""

import math

import numpy as np
import scipy


def weights(scales: tuple[int, ...], decay: float) -> np.ndarray:
    """Returns Lagrange's weights at x = 0, for the points x(λ) = (exp(pλ) - 1)/p.

    Without post-selection, p = 0 and x = λ. With it, the kept shots fall as exp(-pλ), and the error
    of those that are left grows as the odds of a discard do, which is as x.
    """
    x = {scale: scale * float(scipy.special.exprel(decay * scale)) for scale in scales}
    return np.array([math.prod(x[b] / (x[b] - x[a]) for b in x if b != a) for a in x], float)
