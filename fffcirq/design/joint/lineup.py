"""How many settings a priced run should have, and whether they get equal shots.

More bases lower the cost, and each is one more circuit to pay for. With x times the bases that just
span the integrals, the cost is about 1 + c/(x - 1) times its least. A basis that deserves twice the
shots would be sent twice, and two different bases are never worse than that. So where circuits are
dear, all settings get equal shares.
"""

import math
from typing import NamedTuple

import numpy as np

from fffcirq._support.billing.overshoot import overhead_shots, round_size
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.priced import PricedRun

_CROWDING = 0.05  # The c above. Chains of hydrogen and small hydrides have 0.02 to 0.06.
_MOST_SPARE = 4.0  # The largest x. Further bases gain less than the time they take would.
_SHOTS_A_SETTING = 4  # Lost to each setting, by the rounding of its shots and of its share.
_WORTH_A_QUICKER_SEARCH = 1.015  # A bill this much higher, for more symmetry or fewer bases.
_COPIES_TO_FOLLOW = 3  # Of each circuit on average, for a job to follow unequal shares closely.
_GAIN_OF_FREE_SHARES = 1.03  # Over equal ones: from none for hydrides, to 8% for hydrogen chains.


class Lineup(NamedTuple):
    """The settings of a search.

    Attributes:
        symmetry: The group whose orbits the settings are.
        orbits: How many orbits there are.
        equal_shares: Whether all settings get the same share of the shots.
    """

    symmetry: OrbitalSymmetry
    orbits: int
    equal_shares: bool = False

    @property
    def settings(self) -> int:
        """The number of settings."""
        return self.orbits * self.symmetry.order


def spanning_orbits(irreps: np.ndarray) -> float:
    """Returns how many generic bases span the symmetric integrals of orbitals with these irreps.

    The count is set by the opposite-spin pairs, and is not rounded. What a basis measures along
    with the electron count is one-body, and adds nothing to them.
    """
    n = len(irreps)
    pairs = np.bincount((irreps[:, None] ^ irreps)[np.triu_indices(n)])
    integrals = pairs @ (pairs + 1) / 2 - pairs[0]
    return float(integrals / max(math.comb(n, 2), 1))


def _amount(run: PricedRun, circuits: int, shots: float, excess: float) -> float:
    """Returns the rough bill of a round whose cost is `excess` times the least.

    With fixed shots it is the error that rises, which counts as the same rise of the whole bill.
    """
    tariff = run.tariff(circuits)
    price = tariff.shot_prices[0] * shots
    if run.shots is None:
        return tariff.overhead + price * excess
    return (tariff.overhead + price) * excess


def cheapest_lineup(run: PricedRun, symmetry: OrbitalSymmetry, shots: float, most: int) -> Lineup:
    """Chooses the settings with the least bill.

    Args:
        run: The run and its prices.
        symmetry: The largest group that may be used.
        shots: A guess at the shots that the run needs with many bases.
        most: The most settings. If they are too few to span all integrals, it takes them all.
    """
    if run.shots is None:  # A first round may overshoot.
        count = math.ceil(spanning_orbits(0 * symmetry.irreps)) + 1
        overhead = overhead_shots(run.tariff(count), np.full(count, 1 / count))
        shots = max(shots, round_size(0, shots, overhead))

    options = []
    for halvings in range(symmetry.order.bit_length()):
        group = symmetry.within(symmetry.order >> halvings)
        fewest = spanning_orbits(group.irreps)
        largest = min(math.ceil(_MOST_SPARE * fewest) + 1, most // group.order)
        for orbits in range(max(math.ceil(fewest), 1), largest + 1):
            lineup = Lineup(group, orbits)
            crowding = _CROWDING * fewest / max(orbits - fewest, 1e-3)
            excess = 1 + crowding + _SHOTS_A_SETTING * lineup.settings / shots
            options.append((_amount(run, lineup.settings, shots, excess), excess, lineup))
    if not options:
        return Lineup(symmetry.within(1), most)

    tolerated = _WORTH_A_QUICKER_SEARCH * min(amount for amount, _, _ in options)
    amount, excess, lineup = next(option for option in options if option[0] <= tolerated)
    # A circuit that has a job to itself can have any number of shots.
    copies = 1 if run.pricing.max_circuits == 1 else _COPIES_TO_FOLLOW
    free = _amount(run, copies * lineup.settings, shots, excess / _GAIN_OF_FREE_SHARES)
    return lineup._replace(equal_shares=amount < free)
