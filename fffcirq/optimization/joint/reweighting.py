"""The best coefficients for other observables in bases that are already fixed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.optimization.joint.constraints import Constraints
from fffcirq.optimization.joint.features import MAX_ORBITALS, Features, as_fragment
from fffcirq.optimization.joint.objective import RIDGE
from fffcirq.optimization.shares import Share

_RANK_CUT = 1e-11
_SPAN_TOLERANCE = 1e-9


class Reweighting:
    """Solves min Σ x_αᵀ Σ_α x_α / m_α subject to Σ A_α x_α = b, for any b that the bases span.

    Σ_α is what `joint` optimised for. Other methods keep none, and get the maximally mixed state's.
    """

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...]) -> None:
        self._shares, self._space = shares, shares[0].fragment.space
        n = self._space.size
        if not self._space.is_real_spin_free or n > MAX_ORBITALS:
            raise ValueError(
                "other observables need the schedule of a real spin-free operator on at most "
                f"{2 * MAX_ORBITALS} qubits; compile a schedule for the observable itself"
            )
        self._constraints = constraints = Constraints(n)
        self._bases = np.array([share.fragment.orbitals for share in shares])
        features = Features(n, counts)
        shape = 1, len(features.up), len(features.down)
        uniform = features.statistics(np.full(shape, 1 / np.prod(shape)))[1][0]
        uniform += RIDGE * np.eye(len(uniform))
        self._roots = np.array(
            [
                np.sqrt(share.fraction + 1e-6)
                * np.linalg.inv(np.linalg.cholesky(uniform if own is None else own))
                for share in shares
                for own in [share.feature_covariance]
            ]
        )
        blocks = zip(constraints.columns, constraints.blocks(self._bases), strict=True)
        whitened = np.concatenate(
            [self._roots[:, :, kind] @ block for kind, block in blocks], axis=2
        )
        self._inverse = scipy.linalg.pinv(whitened.reshape(-1, constraints.size).T, rtol=_RANK_CUT)

    def shares(self, observable: Integrals) -> tuple[Share, ...]:
        """The observable's fragments in these bases. Their proxy means are not known: NaN."""
        if observable.space != self._space:
            raise ValueError(
                f"the observable must be real and spin-free on {self._space.n_modes} modes, with "
                "(pq|rs) = (qp|rs); these bases do not span any other"
            )
        target = missed = self._constraints.target(*observable.chemist())
        x = np.zeros(self._roots.shape[:2])
        for _ in range(3):
            x += ((self._inverse @ missed).reshape(len(x), 1, -1) @ self._roots)[:, 0]
            missed = target - self._constraints.integrals(
                self._constraints.frame(self._bases), x
            ).sum(0)
        if abs(missed).max() > _SPAN_TOLERANCE * abs(target).max():
            raise ValueError(
                f"the schedule's bases do not span this observable: integrals of up to "
                f"{abs(missed).max():.2g} are left over. Use method 'joint' with its default "
                "number of settings, or compile a schedule for the observable itself"
            )
        return tuple(
            Share(
                as_fragment(self._space, basis, row),
                share.fraction,
                np.nan,
                0.0 if own is None else float(row @ own @ row),
            )
            for share, basis, row in zip(self._shares, self._bases, x, strict=True)
            for own in [share.feature_covariance]
        )
