"""How large a round should be, if each further round has a price of its own.

The shots N that a precision still needs are uncertain. A round of n shots costs n, and if N > n it
costs the rest and another round's overhead F too, in shots. So n minimises

    E[max(n, N)] + F P(N > n),

as in the newsvendor problem. Where F is small that is a low quantile of N, and a run creeps up on
its precision. Where F is large it is a high one, and a run overshoots in one round.
"""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Bill
from fffcirq._support.billing.tariff import Tariff
from fffcirq._support.shots import FEWEST_A_CIRCUIT

# ln N is taken to be a mixture of normal distributions, which were matched to runs of H4 and LiH in
# six states of a VQE. Before any shot, each has a weight; a share of the way from the forecast in
# the proxy to that in Hartree-Fock; a further shift; and a spread. They are for a state near the
# proxy, one in which rare outcomes turn up, one near Hartree-Fock, and the rest.
_FIRST_GUESS = (
    (0.3, 0.0, -0.05, 0.15),
    (0.13, 0.0, 0.2, 0.2),
    (0.3, 1.0, 0.0, 0.12),
    (0.27, 0.5, 0.35, 0.65),
)
# Of the proxy's forecast: the shots of the median run there, which sees few of the rare outcomes.
# With `auto` it is 0.8 for H4, 0.9 for water and 1 for LiH, and with F³ about 1.
MEDIAN_SHARE = 0.95
USUAL_IN_DETERMINANT = 3.0  # Times the shots in the proxy, for a schedule that cannot say.
# A larger ratio is that of a broken bond, whose states are seldom near Hartree-Fock. H4 has 5.
_MOST_IN_DETERMINANT = 6.0
# Later each has a weight, a mean in units of its spread, and the kurtosis of a shot's value.
_LATER_GUESS = (0.8, 0.0, 25.0), (0.2, 0.8, 300.0)
_LEAST_SPREAD = 0.02  # Of ln N, however many shots have been seen.
_SPREAD_A_LEAP = 0.07  # More, for each e-fold of growth: a model of few shots errs, as under noise.
_FURTHER_ROUNDS = 1.5  # The overheads that a shortfall costs, with the overshoot that then follows.
# A round that costs many overheads is worth cutting short, so that the next has better shares and
# coefficients, which save about a tenth. A first one may have so many overheads or this share of
# the guess; a later one fewer overheads, or so many times the shots so far.
_FIRST_OVERHEADS = 15
_FIRST_SHARE = 0.03
_LATER_OVERHEADS = 5
_GROWTH = 3.0
_LEAST_OVERHEAD = 0.004  # Of a run's shots. It keeps the rounds few where they are free.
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


def _first_mixture(in_determinant: float) -> np.ndarray:
    """Returns the rows (weight, mean, spread) of the distribution of ln(N / guess)."""
    weights, ways, shifts, spreads = np.transpose(_FIRST_GUESS)
    # Hartree-Fock may need fewer shots, but not with the proxy's shares, which a first round has.
    rise = math.log(np.clip(in_determinant, 1.0, _MOST_IN_DETERMINANT))
    return np.column_stack([weights, ways * rise + shifts, spreads])


def _later_mixture(taken: float, needed: float) -> np.ndarray:
    """Returns the same rows for ln(N / needed), once shots have been seen."""
    # A variance from n shots has the relative variance kurtosis/n. So has that of the next shots.
    weights, shifts, kurtoses = np.transpose(_LATER_GUESS)
    scatter = np.sqrt(np.log1p(kurtoses * (1 / taken + 1 / needed)))
    spreads = np.hypot(scatter, _LEAST_SPREAD + _SPREAD_A_LEAP * math.log1p(needed / taken))
    return np.column_stack([weights, shifts * scatter, spreads])


def _distribution(mixture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns a grid of N / needed, and the chance that N is above each point."""
    weights, means, spreads = mixture.T
    logs = np.linspace((means - 3 * spreads).min(), (means + 4 * spreads).max(), _POINTS)
    above = scipy.special.ndtr((means - logs[:, None]) / spreads) @ weights
    return np.exp(logs), above


def round_size(
    taken: float, needed: float, overhead: float, in_determinant: float = USUAL_IN_DETERMINANT
) -> float:
    """Returns the shots of the next round.

    Args:
        taken: The shots so far.
        needed: The best guess at the further ones.
        overhead: That of a round, in shots.
        in_determinant: For a first round: the forecast in Hartree-Fock, over `needed`.
    """
    overhead = max(overhead, _LEAST_OVERHEAD * (taken + needed))
    mixture = _later_mixture(taken, needed) if taken else _first_mixture(in_determinant)
    ratios, above = _distribution(mixture)
    again = _FURTHER_ROUNDS * min(overhead / needed, _MOST_OVERHEAD)
    wasted = scipy.integrate.cumulative_trapezoid(1 - above, ratios, initial=0)  # E[(n - N)⁺]
    size = needed * float(ratios[np.argmin(wasted + again * above)])
    learning = max(_LATER_OVERHEADS * overhead, _GROWTH * taken)
    if not taken:
        learning = max(_FIRST_OVERHEADS * overhead, _FIRST_SHARE * needed)
    return learning if size > 1.5 * learning else size


def further_rounds(taken: float, needed: float, overhead: float, circuits: int) -> Iterator[float]:
    """Yields the rounds after `taken` shots, if each shows that the run needs `needed` in all."""
    while taken < needed:
        size = max(round_size(taken, needed - taken, overhead), FEWEST_A_CIRCUIT * circuits)
        yield size
        taken += size


def _bills(
    tariff: Tariff,
    fractions: np.ndarray,
    guess: float,
    truths: Iterable[float],
    in_determinant: float,
) -> Iterator[Bill]:
    """Yields the bill of a run that expects `guess` shots, for each number that it may need."""

    @functools.cache
    def round_bill(shots: float) -> Bill:
        return tariff.bill(pack(tariff, shots * fractions))

    overhead = overhead_shots(tariff, fractions)
    first = max(round_size(0, guess, overhead, in_determinant), FEWEST_A_CIRCUIT * len(fractions))
    for needed in truths:
        further = further_rounds(first, needed, overhead, len(fractions))
        yield sum(map(round_bill, further), round_bill(first))


def run_bill(
    tariff: Tariff,
    fractions: np.ndarray,
    guess: float,
    needed: float | None = None,
    in_determinant: float = USUAL_IN_DETERMINANT,
) -> Bill:
    """Predicts the bill of one state's run to a precision, whose best shares are `fractions`.

    It expects to need `guess` shots, and by default it is in the proxy. See also `round_size`.
    """
    return next(_bills(tariff, fractions, guess, [needed or MEDIAN_SHARE * guess], in_determinant))


def expected_amount(tariff: Tariff, fractions: np.ndarray, guess: float) -> float:
    """Returns the mean amount of `run_bill`, over the states that a run may find."""
    ratios, above = _distribution(_first_mixture(USUAL_IN_DETERMINANT))
    quantiles = np.interp((np.arange(_SCENARIOS) + 0.5) / _SCENARIOS, 1 - above, ratios)
    bills = _bills(tariff, fractions, guess, guess * quantiles, USUAL_IN_DETERMINANT)
    return sum(bill.amount or 0.0 for bill in bills) / _SCENARIOS
