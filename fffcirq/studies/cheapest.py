"""A study's bills at other precisions and prices, from its table alone. Prices are in shots."""

from __future__ import annotations

import numpy as np

from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.billing.tariff import CircuitSize, Tariff
from fffcirq._support.error_model import shots_needed
from fffcirq._support.lazy import pd
from fffcirq._support.shots import MIN_SHOTS
from fffcirq.studies.table import Row

# A packing depends on a circuit's price only over the shots of a mean setting. It is tried at these
# ratios, with so many shots that their rounding does not matter.
_PRICE_RATIOS = np.geomspace(1e-4, 1e2, 19)
_NOMINAL_SHOTS = 1e6


def _needed_shots(row: Row, precisions: np.ndarray) -> np.ndarray:
    """Returns the shots for other precisions, by the rule ε² = cost/M + unseen/M².

    What the row's cost leaves of its squared precision is taken to be the second term.
    """
    shots = float(row["shots"])
    whole = shots * row["precision"] ** 2
    cost = float(np.clip(row["predicted_cost"], 0, whole))
    return np.array([shots_needed(cost, (whole - cost) * shots, x) for x in precisions])


def row_bills(row: Row, precisions: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Returns a row's bill in one job, for each price of a circuit and each precision."""
    fractions = np.array(row["fractions"])
    wanted = _NOMINAL_SHOTS * len(fractions) * fractions
    needed = _needed_shots(row, precisions)
    bills = np.full((len(prices), len(precisions)), np.inf)
    for price in _NOMINAL_SHOTS * _PRICE_RATIOS:
        # The job's price is there to keep the round in one.
        pricing = Pricing(job=wanted.sum(), circuit=price, shot=1.0)
        packing = pack(Tariff.of(pricing, [CircuitSize(0)] * len(fractions)), wanted)
        circuits = packing.copies.sum()
        shots = np.maximum(needed * packing.shots.sum() / wanted.sum(), MIN_SHOTS * circuits)
        bills = np.minimum(bills, prices[:, None] * circuits + shots)
    return bills


def method_bills(rows: pd.DataFrame, precisions: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """Returns the least of some rows' bills at each point, averaged over their seeds."""
    least = [
        np.min([row_bills(row, precisions, prices) for row in own.to_dict("records")], axis=0)
        for _, own in rows.groupby("seed")
    ]
    return np.mean(least, axis=0)
