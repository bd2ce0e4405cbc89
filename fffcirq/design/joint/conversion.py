"""From a schedule's shares to a design to start from, and from a finished design back."""

from collections.abc import Sequence

import numpy as np

from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.ci_matrix import CiProxy
from fffcirq.design.joint.alignment import matching_rotation
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.features import as_fragment
from fffcirq.design.joint.objective import Objective
from fffcirq.design.search import START_NOISE
from fffcirq.design.shares import Share


def design_from_shares(
    objective: Objective,
    integrals: Integrals,
    shares: Sequence[Share],
    count: int,
    rng: np.random.Generator,
    *,
    generic: bool = False,
) -> tuple[JointDesign, bool]:
    """Builds a starting design from the largest shares' bases, and tells whether it is cold.

    Random bases fill it up to `count`. Only bases from an earlier joint search, or said to be
    `generic`, can be used as they are.
    """
    cold = not generic and shares[0].feature_covariance is None
    chosen = sorted(shares, key=lambda share: -share.fraction)[:count]
    bases = np.array([chosen[k % len(chosen)].fragment.orbitals for k in range(count)])
    bases = matching_rotation(total([share.fragment for share in shares]), integrals) @ bases
    fractions = np.full(count, 1 / count)
    noise = np.where(np.arange(count) < len(chosen), START_NOISE if cold else 0.0, 1.0)
    if not (cold or objective.holds_fractions):
        fractions[: len(chosen)] = [share.fraction for share in chosen]
    angles = noise[:, None] * rng.normal(size=(count, len(objective.angles[0])))
    return JointDesign(objective, objective.turn(bases, angles), fractions), cold


def bound_on(missed: np.ndarray) -> float:
    """Returns a bound on the norm of the operator that has this vector of integrals."""
    # Each listed integral multiplies at most 16 products of ladder operators, of norm 1.
    return 16 * float(abs(missed).sum())


def shares_from_design(design: JointDesign, state: CiProxy) -> tuple[list[Share], float]:
    """Converts a design to shares, and bounds the norm of what they miss of the operator."""
    if not np.isfinite(design.cost):
        return [], np.inf
    coefficients, missed = design.refined()
    shares = []
    for k in np.argsort(-design.fractions):
        fragment = as_fragment(state.space, design.bases[k], coefficients[k])
        mean, variance, _ = state.moments(fragment)
        shares.append(
            Share(fragment, float(design.fractions[k]), mean, variance, design.covariances[k])
        )
    return shares, bound_on(missed)
