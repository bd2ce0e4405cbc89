"""Telling shots that were repeated from shots that agree by chance, or because they must."""

import hashlib
import math
from collections.abc import Hashable

import numpy as np
import scipy

from fffcirq.analysis.tally import Tally

_FALSE_ALARMS = 1e-6  # For each of the two signs, over any number of calls.
_COMPARED_PAIRS = 8192  # Of shots, compared in each call. More sees rarer outcomes, and takes time.
_AGREEMENT = 0.95  # Sought between two calls. Lower also finds weaker links, from more shots.
# Unequal pairs. They recur by chance at 2^-60 a place, and a call has under 2^33.
_OPENING_PAIRS = 60
_KEPT_COUNTS = 10**4  # Calls. More finds repeats that are further apart, and takes memory.


def content_hash(tally: Tally) -> str:
    """Returns a hash that is the same for equal counts, on every machine."""
    data = tally.packed.tobytes() + tally.counts.astype("<i8").tobytes()
    return hashlib.sha256(data).hexdigest()[:16]


def surprise(tally: Tally) -> float:
    """Returns −ln of the greatest chance, in any state, that new shots have just these counts.

    That is the multinomial probability at the counts' own frequencies. One outcome alone gives 0.
    """
    counts = tally.counts.astype(float)
    shots = tally.shots
    orders = math.lgamma(shots + 1) - scipy.special.gammaln(counts + 1).sum()
    return max(-float(orders + counts @ np.log(counts / shots)), 0.0)


def _steps(bits: np.ndarray) -> np.ndarray | None:
    """Tells whether each pair of shots goes up or down; None if they are not as drawn.

    There is a column for the outcome as a number from either end, and then one for each bit.
    Between independent shots, up and down are equally likely in any state.
    """
    bits = bits[: min(len(bits) // 2, _COMPARED_PAIRS) * 2].astype(np.int8)
    if len(bits) == 0:
        return None
    each = bits[::2] - bits[1::2]
    ends = [x[np.arange(len(x)), (x != 0).argmax(1)] for x in (each, each[:, ::-1])]
    shares = Tally.from_bits(bits, bits.shape[1]).counts / len(bits)
    changes = np.count_nonzero((bits[1:] != bits[:-1]).any(1))
    grouped = changes < max(len(shares), 0.75 * len(bits) * (1 - shares @ shares))
    one_way = any(int(x.sum()) ** 2 > 9 * np.count_nonzero(x) for x in ends)
    return None if grouped or one_way else np.column_stack([*ends, each])


def _starts_again(bits: np.ndarray, steps: np.ndarray) -> bool:
    """Tells whether the first shots come again within one call."""
    unequal = np.flatnonzero(steps[:, 0])
    if len(unequal) < _OPENING_PAIRS:
        return False
    width = bits.shape[1]
    data = bits.astype(np.uint8).tobytes()
    opening = data[: 2 * (unequal[_OPENING_PAIRS - 1] + 1) * width]
    place = data.find(opening, width)
    return place > 0 and place % width == 0


def _proof(check: int, n_tests: int = 1) -> float:
    """Returns the evidence that the k-th check needs. It gets 1/k(k + 1) of the false alarms."""
    return math.log(n_tests * check * (check + 1) / _FALSE_ALARMS)


class RepeatWatch:
    """Gathers evidence that a sampler draws the same random numbers in each call.

    Such a sampler gives the same counts for the same request. Unless it sorts its shots, they also
    rise and fall together with those of its other calls, whatever their circuit and number. Each
    sign is a log likelihood ratio against independent shots, which starts again where it fails.
    """

    def __init__(self) -> None:
        self._hashes: dict[Hashable, str] = {}
        self._by_counts = 0.0
        self._n_counts = self._n_orders = 0
        self._steps: dict[int | str, np.ndarray] = {}
        self._by_order: dict[tuple[str, int], np.ndarray] = {}

    def note(self, circuit: Hashable, tally: Tally) -> None:
        """Remembers a circuit's counts."""
        if len(self._hashes) >= _KEPT_COUNTS:
            self._hashes.clear()
        self._hashes[circuit, tally.shots] = content_hash(tally)

    def counts_repeat(self, circuit: Hashable, tally: Tally) -> bool:
        """Takes a circuit's new counts, and says whether repeating is now beyond doubt."""
        earlier = self._hashes.get((circuit, tally.shots))
        self.note(circuit, tally)
        if earlier is None:
            return False
        self._n_counts += 1
        same = earlier == self._hashes[circuit, tally.shots]
        self._by_counts = self._by_counts + surprise(tally) if same else 0.0
        return self._by_counts > _proof(self._n_counts)

    def _follows(self, kind: str, steps: np.ndarray, earlier: np.ndarray) -> bool:
        """Adds one comparison to those of its kind, and says whether some column now has proof."""
        if not len(earlier) or earlier.shape[1] != steps.shape[1]:
            return False
        self._n_orders += 1
        signs = steps[: len(earlier)] * earlier[: len(steps)]
        gain = (signs > 0).sum(0) * math.log(2 * _AGREEMENT)
        gain += (signs < 0).sum(0) * math.log(2 * (1 - _AGREEMENT))
        key = kind, len(gain)
        self._by_order[key] = np.maximum(self._by_order.get(key, 0) + gain, 0)
        return bool(self._by_order[key].max() > _proof(self._n_orders, len(gain)))

    def order_repeats(self, setting: int, bits: np.ndarray) -> bool:
        """Takes a call's shots in their order, and says whether repeating is beyond doubt.

        They are compared with three earlier calls: the setting's own, the latest, the most varied.
        """
        if (steps := _steps(bits)) is None:
            return False
        earlier = {kind: self._steps.get(kind, steps[:0]) for kind in ("latest", "varied")}
        earlier["own"] = self._steps.get(setting, steps[:0])
        self._steps[setting] = self._steps["latest"] = steps
        if np.count_nonzero(steps[:, 0]) > np.count_nonzero(earlier["varied"][:, 0]):
            self._steps["varied"] = steps
        proofs = [self._follows(kind, steps, other) for kind, other in earlier.items()]
        return any(proofs) or _starts_again(bits, steps)
