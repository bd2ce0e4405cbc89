"""How an energy moves with the readout rates that were undone in it.

One set of rates serves every noise scale and the reference, so their errors must be added as
vectors: most of them cancel.
"""

import numpy as np

from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.setting import CHUNK_BITS, Setting, share_of


def _scores(setting: Setting, bits: np.ndarray, mitigation: Mitigation) -> np.ndarray:
    """The outcomes' scores and weights, shape (2, outcomes)."""
    columns, step = np.argsort(setting.measured_modes), max(CHUNK_BITS // (8 * bits.shape[1]), 1)
    chunks = (bits[k : k + step].take(columns, 1).astype(float) for k in range(0, len(bits), step))
    fragment = share_of(setting).fragment
    return np.hstack([mitigation.score(fragment, chunk, columns) for chunk in chunks])


def drift(setting: Setting, tally: Tally, mitigation: Mitigation) -> np.ndarray:
    """How far the mean moves for one standard error of each measured rate: shape (2, N).

    Changing a qubit's rate in the inverse channel moves weight between the outcome that was read
    and the one with that qubit flipped, so the slopes need only the scores of those.
    """
    rates, shots, n = mitigation.rates, mitigation.calibration_shots, tally.n_qubits
    if rates is None or shots is None:
        return np.zeros((2, n))
    bits = tally.bits()
    if 2**n <= n * len(bits):
        places = 1 << np.arange(n)[::-1]
        table = _scores(setting, (np.arange(2**n)[:, None] & places) > 0, mitigation)
        read, *flipped = (table[:, (bits @ places) ^ flip] for flip in (0, *places))
    else:
        flips = np.eye(n + 1, n, -1, np.uint8)
        read, *flipped = (_scores(setting, bits ^ flip, mitigation) for flip in flips)
    score, weight = read @ tally.counts
    if weight < 0.5:
        return np.zeros((2, n))
    # What an outcome's residual gains when each qubit goes from 0 to 1.
    gains = np.array([[1, -score / weight] @ (other - read) for other in flipped]).T
    gains *= 1 - 2.0 * bits
    occupied = (bits - rates[0]) / (1 - rates.sum(0))
    slopes = tally.counts @ np.array([(occupied - 1) * gains, occupied * gains]) / weight
    smoothed = (rates * shots + 1) / (shots + 2)  # A rate that came out as zero is not certain.
    return slopes * np.sqrt(smoothed * (1 - smoothed) / shots)
