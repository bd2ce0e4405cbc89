"""A fragment's variance in a correlated state, as a sum of squares with an analytic gradient.

The variance is the squared norm of what the fragment excites. Singles and doubles are in
`residuals.py`. Triples and quadruples arise when one or both factors of δNᵀJδN scatter T. Without
exchange, and with C and S the state's overlaps `exciting` and `scattering` of the basis's
occupations, their squared norms are tr(JCJS) and ½ tr(JSJS). Exclusion scales them down. Where its
matrix fits in memory, the triples' norm is instead the exact one of `triples.py`.

No term can be negative, so the optimiser finds no error of the model that it can drive far.
"""

from collections.abc import Sequence

import numpy as np

from fffcirq._support.threads import even_chunks
from fffcirq.chemistry.algebra.cisd_vectors import Doubles
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.fragments import FragmentStack, StackSlopes
from fffcirq.design.large.residuals import Batch, Residuals
from fffcirq.design.large.triples import Triples, triples_norms

_RESIDUAL_ENTRIES = 300_000  # Of a batch's largest array: more leaves the cache, less costs calls.
_FEWEST_A_CHUNK = 16  # Fragments. With fewer, the large matrices are read more than they are used.


class VarianceModel:
    """The variances of fragments in a cluster state.

    Args:
        cluster: The state.
        determinant: The weight that goes to the state's determinant instead.
        triples: The exact form for the state's triples, if it is known.
        dtype: For the residuals. Single precision halves the time, and errs by about 1e-6.
    """

    def __init__(
        self,
        cluster: ClusterState,
        determinant: float = 0.0,
        triples: Triples | None = None,
        dtype: type = np.float32,
    ) -> None:
        self.cluster = cluster
        self._triples = triples
        self._dtype = dtype
        self._entries = np.result_type(dtype, np.float32 if cluster.space.real else np.complex64)
        doubles = cluster.doubles
        self._weight = 1 - determinant
        states = (doubles, self._weight), (Doubles(0 * doubles.t, doubles.g), determinant)
        self._residuals = [(Residuals(d, self._entries), weight) for d, weight in states if weight]
        self._overlaps: np.ndarray = np.array([cluster.exciting, cluster.scattering], dtype)
        o, v = doubles.t.shape[:2]
        modes = cluster.copies.shape[2]
        self._at_once = max(_RESIDUAL_ENTRIES // max((o * modes) ** 2, v * v * modes), 1)

    @classmethod
    def of(cls, cluster: ClusterState) -> "VarianceModel":
        """Returns the model of a state, with the exact triples where their matrix fits."""
        return cls(cluster, triples=Triples.of(cluster))

    @property
    def covariance(self) -> np.ndarray:
        """Roughly the covariance of the basis operators, about their means in the determinant."""
        return self.cluster.exciting + self.cluster.scattering

    def with_determinant(self, weight: float) -> "VarianceModel":
        """Returns the model of this state mixed with so much of its determinant."""
        return VarianceModel(self.cluster, weight, self._triples, self._dtype)

    def with_exact_triples(self, stack: FragmentStack) -> np.ndarray:
        """Returns the pure state's variances with exact triples. It suits a few fragments."""
        low = self._low_excitations(stack)[0]
        high = self._high_excitations(stack, triples=False)[0]
        if not self.cluster.room_for_triples:
            return low + high
        return low + high + triples_norms(stack, self.cluster)

    def chunks(self, count: int) -> list[slice]:
        """Splits `count` fragments into the slices that `batch` takes."""
        return even_chunks(count, max(self._at_once, _FEWEST_A_CHUNK))

    def variances(self, stack: FragmentStack) -> np.ndarray:
        """Returns each fragment's variance."""
        return np.concatenate([self.batch(stack[part])[0] for part in self.chunks(len(stack))])

    def batch(self, stack: FragmentStack) -> tuple[np.ndarray, StackSlopes]:
        """Returns the variances of the fragments in one of `chunks`, and their slopes."""
        starts = range(0, len(stack), self._at_once)
        parts = [self._low_excitations(stack[k : k + self._at_once]) for k in starts]
        low, by_bases, by_couplings, by_levels = map(np.concatenate, zip(*parts, strict=True))
        slopes = StackSlopes(by_bases, by_couplings, by_levels)
        if not self.cluster.doubles.t.any():
            return np.maximum(low, 0), slopes
        high, more = self._high_excitations(stack, triples=True)
        return np.maximum(low + self._weight * high, 0), slopes.plus(more, self._weight)

    def _low_excitations(self, stack: FragmentStack) -> tuple[np.ndarray, ...]:
        """Returns the squared norms of singles and doubles, and their slopes in U, J and φ."""
        copies = self.cluster.copies
        n = stack.space.size
        spins = len(copies)
        # N² is N plus the pairs, so half of J's diagonal acts on single electrons.
        levels = stack.levels + stack.couplings.diagonal(0, 1, 2) / 2
        batch = Batch(
            np.concatenate([u.conj().T @ stack.bases for u in copies], 2, dtype=self._entries),
            np.tile(stack.couplings, (spins, spins)).astype(self._dtype),
            np.tile(levels, spins).astype(self._dtype),
            len(self.cluster.doubles.t),
        )
        each = [residuals.norms(batch, weight) for residuals, weight in self._residuals]
        norms = np.sum(each, axis=0, dtype=float)
        by_modes, by_pairs, by_levels = batch.slopes()
        by_bases = np.sum(copies[:, None] @ np.array(np.split(by_modes, spins, 2)), axis=0)
        by_levels = by_levels.reshape(-1, spins, n).sum(1)
        by_couplings = by_pairs.reshape(-1, spins, n, spins, n).sum((1, 3))
        return norms, by_bases, by_couplings + by_levels[:, None] * np.eye(n) / 2, by_levels

    def _high_excitations(
        self, stack: FragmentStack, triples: bool
    ) -> tuple[np.ndarray, StackSlopes]:
        """Returns the squared norms of quadruples, and of `triples` if wanted, with slopes."""
        room = self.cluster.room_for_triples
        projectors: np.ndarray = stack.projectors.astype(self._dtype)
        j: np.ndarray = stack.couplings.astype(self._dtype)
        images = projectors.reshape(-1, stack.space.dimension) @ self._overlaps
        images = images.reshape(2, *projectors.shape)
        c, s = overlaps = images @ projectors.mT
        rough = room if triples and self._triples is None else 0.0
        partners = np.array([rough * s, rough * c + room**2 * s])
        by_projectors = 2 * np.sum(j @ partners @ j @ images, axis=0)
        slopes = StackSlopes(
            couplings=np.sum(overlaps @ j @ partners, axis=0), projectors=by_projectors
        )
        if triples and self._triples is not None:
            slopes = slopes.plus(self._triples.slopes(projectors, j))
        return np.sum(slopes.couplings * j, axis=(1, 2)) / 2, slopes


class DegenerateLevel(VarianceModel):
    """The mean variance over a degenerate level. Fragments are centred on its first state."""

    def __init__(self, first: VarianceModel, others: Sequence[VarianceModel]) -> None:
        super().__init__(first.cluster)
        self.states = first, *others

    @property
    def covariance(self) -> np.ndarray:
        """Roughly the basis operators' covariance in the even mixture of the states."""
        shifts = np.array([x.cluster.density - self.cluster.density for x in self.states])
        within = np.mean([x.covariance for x in self.states], axis=0)
        return within + shifts.T @ shifts / len(shifts)

    def batch(self, stack: FragmentStack) -> tuple[np.ndarray, StackSlopes]:
        """Returns the variances of one chunk, averaged over the states, and their slopes."""
        values = np.zeros(len(stack))
        total = StackSlopes()
        weight = 1 / len(self.states)
        for model in self.states:
            shift = model.cluster.density - self.cluster.density
            variances, slopes = model.batch(stack.recentred(shift))
            by_levels = slopes.levels[..., None]
            moved = stack.projectors @ shift
            chained = StackSlopes(
                couplings=by_levels * moved[:, None], projectors=stack.couplings @ by_levels * shift
            )
            values = values + weight * variances
            total = total.plus(slopes.plus(chained), weight)
        return values, total
