"""A fragment's variance in a correlated state, as a sum of squares with an analytic gradient.

The variance is the squared norm of what the fragment excites. Singles and doubles are in
`residuals.py`. Triples and quadruples arise when one or both factors of δNᵀJδN scatter T. Without
exchange, and with C and S the overlaps `Cluster.exciting` and `Cluster.scattering` of the basis's
occupations, their squared norms are tr(JCJS) and ½ tr(JSJS). Exclusion scales them down.

No term can be negative, so the optimiser finds no error of the model that it can drive far.
"""

from typing import NamedTuple

import numpy as np

from fffcirq.optimization.dense_solve import Mapper
from fffcirq.optimization.large.cluster import Cluster
from fffcirq.optimization.large.fragments import Slopes, Stack
from fffcirq.optimization.large.pseudocounts import pseudocounts
from fffcirq.optimization.large.residuals import Batch, Residuals

_CHUNK_ENTRIES = 300_000  # Of a batch's largest array: more leaves the cache, less costs calls.


class Variances(NamedTuple):
    """Each fragment's variance in a state, and its gradient as from `Stack.gradient`."""

    values: np.ndarray
    gradients: np.ndarray


class Model:
    """The variances of fragments in a cluster state.

    Args:
        cluster: The state.
        mapper: Spreads batches of fragments over threads.
        dtype: For the residuals. Single precision halves the time, and errs by about 1e-6.
    """

    def __init__(self, cluster: Cluster, mapper: Mapper = map, dtype: type = np.float32) -> None:
        self.cluster, self._mapper, self._dtype = cluster, mapper, dtype
        self._residuals = Residuals(cluster.doubles, dtype)
        self._overlaps: np.ndarray = np.array([cluster.exciting, cluster.scattering], dtype)
        (o, v), modes = cluster.doubles.t.shape[:2], cluster.copies.shape[2]
        self._chunk = max(_CHUNK_ENTRIES // max((o * modes) ** 2, v * v * modes), 1)

    def variances(
        self, stack: Stack, pseudocount: float = 0.0, mixing: float = 0.0, determinant: float = 0.0
    ) -> Variances:
        """In the cluster state, plus the weights given to the pseudocount and to two other states.

        Args:
            stack: The fragments.
            pseudocount: The weight of the error bar's g.
            mixing: That of the variance in the uniform state.
            determinant: That of the determinant's doubles, without exchange.
        """

        def work(start: int) -> tuple[np.ndarray, np.ndarray]:
            part = stack[start : start + self._chunk]
            low, by_bases, by_couplings, by_levels = self._low_excitations(part)
            high, more, by_projectors = self._high_excitations(part, determinant)
            unseen, slopes = pseudocounts(part, self.cluster, pseudocount, mixing)
            slopes = Slopes(
                by_bases,
                by_couplings + more + slopes.couplings,
                by_levels + slopes.levels,
                by_projectors + slopes.projectors,
            )
            return low + high + unseen, part.gradient(slopes)

        results = self._mapper(work, range(0, len(stack), self._chunk))
        values, gradients = map(np.concatenate, zip(*results, strict=True))
        return Variances(np.maximum(values, 0), gradients)

    def _low_excitations(self, stack: Stack) -> tuple[np.ndarray, ...]:
        """The squared norms of singles and doubles, and their slopes in U, J and φ."""
        copies, n = self.cluster.copies, stack.space.size
        spins = len(copies)
        # N² is N plus the pairs, so half of J's diagonal acts on single electrons.
        levels = stack.levels + stack.couplings.diagonal(0, 1, 2) / 2
        batch = Batch(
            np.concatenate([copy.T @ stack.bases for copy in copies], 2, dtype=self._dtype),
            np.tile(stack.couplings, (spins, spins)).astype(self._dtype),
            np.tile(levels, spins).astype(self._dtype),
            self._residuals.o,
        )
        norms = self._residuals.norms(batch)
        by_modes, by_pairs, by_levels = batch.slopes()
        by_bases = np.sum(copies[:, None] @ np.array(np.split(by_modes, spins, 2)), axis=0)
        by_levels = by_levels.reshape(-1, spins, n).sum(1)
        by_couplings = by_pairs.reshape(-1, spins, n, spins, n).sum((1, 3))
        return norms, by_bases, by_couplings + by_levels[:, None] * np.eye(n) / 2, by_levels

    def _high_excitations(self, stack: Stack, determinant: float) -> tuple[np.ndarray, ...]:
        """Triples, quadruples and the determinant's doubles, and their slopes in J and π."""
        room = self.cluster.room_for_triples
        projectors: np.ndarray = stack.projectors.astype(self._dtype)
        j: np.ndarray = stack.couplings.astype(self._dtype)
        images = projectors.reshape(-1, stack.space.dimension) @ self._overlaps
        images = images.reshape(2, *projectors.shape)
        c, s = overlaps = images @ projectors.mT
        partners = np.array([determinant * c + room * s, room * c + room**2 * s])
        by_couplings = np.sum(overlaps @ j @ partners, axis=0)
        by_projectors = 2 * np.sum(j @ partners @ j @ images, axis=0)
        return np.sum(by_couplings * j, axis=(1, 2)) / 2, by_couplings, by_projectors
