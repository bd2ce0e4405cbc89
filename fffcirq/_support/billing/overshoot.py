"""How large a round should be, if each further round has a price of its own.

The shots N that a precision still needs are uncertain. A round of n shots costs n, and if N > n it
costs the rest and another round's overhead F too, in shots. So n minimises

    E[max(n, N)] + F P(N > n),

as in the newsvendor problem. Where F is small that is a low quantile of N, and a run creeps up on
its precision. Where F is large it is a high one, and a run overshoots in one round.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Bill
from fffcirq._support.billing.tariff import Tariff
from fffcirq._support.shots import FEWEST_A_CIRCUIT

# ln N is taken to be a mixture of normal distributions, which were matched to runs of H4 and LiH in
# six states of a VQE. Before any shot, each has a weight, a mean over the proxy's forecast, and a
# spread: for a state near the proxy, for one in which rare outcomes turn up, and for the rest.
_FIRST_GUESS = (0.35, -0.05, 0.15), (0.15, 0.2, 0.2), (0.5, 0.85, 0.65)
# Later each has a weight, a mean in units of its spread, and the kurtosis of a shot's value.
_LATER_GUESS = (0.8, 0.0, 25.0), (0.2, 0.8, 300.0)
_LEAST_SPREAD = 0.02  # Of ln N, however many shots have been seen.
_FURTHER_ROUNDS = 1.5  # The overheads that a shortfall costs, with the overshoot that then follows.
# A round that costs this many overheads is worth cutting short, so that the next has better shares
# and coefficients. It may always be so many times the shots so far, or this share of a first guess.
_LEARNING_OVERHEADS = 15
_GROWTH = 2.0
_FIRST_SHARE = 0.03
_MOST_OVERHEAD = 1e4  # Times the needed shots. It ends the overshoot where shots are free.
_POINTS = 200  # At which the distribution of N is summed.
_SCENARIOS = 5  # The quantiles of the first guess over which a bill is averaged.


def overhead_shots(tariff: Tariff, fractions: np.ndarray, sharers: int = 1) -> float:
    """Returns the shots that cost as much as a round's overhead, with these shares.

    The price of a job is shared, if it also holds the circuits of other states.
    """
    overhead = tariff.overhead
    if tariff.circuits_a_job(1) > len(fractions):
        overhead -= tariff.pricing.job * (1 - 1 / math.sqrt(sharers))
    return overhead / max(fractions @ tariff.shot_prices, 1e-100)


def _mixture(taken: float, needed: float) -> np.ndarray:
    """Returns the rows (weight, mean, spread) of the distribution of ln(N / needed)."""
    if not taken:
        return np.array(_FIRST_GUESS)
    # A variance from n shots has the relative variance kurtosis/n. So has that of the next shots.
    weights, shifts, kurtoses = np.transpose(_LATER_GUESS)
    spreads = np.sqrt(np.log1p(kurtoses * (1 / taken + 1 / needed)) + _LEAST_SPREAD**2)
    return np.column_stack([weights, shifts * spreads, spreads])


def _distribution(mixture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a grid of N / needed, and the chance that N is above each point."""
    weights, means, spreads = mixture.T
    logs = np.linspace((means - 3 * spreads).min(), (means + 4 * spreads).max(), _POINTS)
    above = scipy.special.ndtr((means - logs[:, None]) / spreads) @ weights
    return np.exp(logs), above


def round_size(taken: float, needed: float, overhead: float) -> float:
    """Returns the shots of the next round.

    Args:
        taken: The shots so far.
        needed: The best guess at the further ones.
        overhead: That of a round, in shots.
    """
    ratios, above = _distribution(_mixture(taken, needed))
    again = _FURTHER_ROUNDS * min(overhead / needed, _MOST_OVERHEAD)
    wasted = scipy.integrate.cumulative_trapezoid(1 - above, ratios, initial=0)  # E[(n - N)⁺]
    size = needed * float(ratios[np.argmin(wasted + again * above)])
    learning = max(_LEARNING_OVERHEADS * overhead, _GROWTH * taken, _FIRST_SHARE * needed)
    return learning if size > 1.5 * learning else size


def further_rounds(taken: float, needed: float, overhead: float, circuits: int) -> Iterator[float]:
    """Yields the rounds after `taken` shots, if each shows that the run needs `needed` in all."""
    while taken < needed:
        size = max(round_size(taken, needed - taken, overhead), FEWEST_A_CIRCUIT * circuits)
        yield size
        taken += size


def run_bill(
    tariff: Tariff, fractions: np.ndarray, guess: float, needed: float | None = None
) -> Bill:
    """Predicts the bill of one state's run to a precision, whose best shares are `fractions`.

    It expects to need `guess` shots. By default it is right.
    """
    overhead = overhead_shots(tariff, fractions)
    first = max(round_size(0, guess, overhead), FEWEST_A_CIRCUIT * len(fractions))
    sizes = [first, *further_rounds(first, needed or guess, overhead, len(fractions))]
    return sum((tariff.bill(pack(tariff, size * fractions)) for size in sizes), Bill())


def expected_amount(tariff: Tariff, fractions: np.ndarray, guess: float) -> float:
    """Returns the mean amount of `run_bill`, over the states that a run may find."""
    ratios, above = _distribution(np.array(_FIRST_GUESS))
    quantiles = np.interp((np.arange(_SCENARIOS) + 0.5) / _SCENARIOS, 1 - above, ratios)
    bills = [run_bill(tariff, fractions, guess, guess * ratio) for ratio in quantiles]
    return sum(bill.amount or 0.0 for bill in bills) / len(bills)
