"""From a schedule's shares to a stack, and from a search's stack to exact fragments."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.chemistry.fragments.fragment import Fragment, total
from fffcirq.chemistry.fragments.low_rank import norm_bound
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.dense_solve import Mapper
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.fragments import FragmentStack, TargetSums, conserved, conserved_operators
from fffcirq.design.large.metric import Metric
from fffcirq.design.large.model import VarianceModel
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.search import START_NOISE
from fffcirq.design.shares import Share


class Polynomials(NamedTuple):
    """linear·N + Nᵀ quadratic N in each basis, over the rows of the space. Any axes may lead."""

    linear: np.ndarray
    quadratic: np.ndarray

    @classmethod
    def of(cls, fragments: Sequence[Fragment]) -> "Polynomials":
        """Returns the polynomials of fragments that have the symmetry of their space."""
        step = fragments[0].space.multiplicity
        linear = np.array([fragment.linear[::step] for fragment in fragments])
        return cls(linear, np.array([fragment.quadratic[::step, ::step] for fragment in fragments]))

    def combined(self, weights: np.ndarray) -> "Polynomials":
        """Returns the weighted sum over the first axis."""
        return Polynomials(
            np.tensordot(weights, self.linear, 1), np.tensordot(weights, self.quadratic, 1)
        )

    def fragments(self, bases: FragmentStack) -> list[Fragment]:
        """Returns the fragments that these polynomials make in a stack's bases."""
        space = bases.space
        return [
            Fragment.from_quadratic(space, basis, space.on_modes(row), matrix)
            for basis, row, matrix in zip(bases.bases, self.linear, self.quadratic, strict=True)
        ]

    def stack(self, bases: FragmentStack, cluster: ClusterState) -> FragmentStack:
        """Returns a stack that equals them, up to constants, at the operator's electron counts."""
        weights = conserved(bases.space)
        couplings = 2 * self.quadratic
        centre = np.eye(bases.space.size) - weights.T @ weights
        levels = self.linear + (couplings @ (bases.projectors @ cluster.density)[..., None])[..., 0]
        return FragmentStack(bases.space, bases.bases, centre @ couplings @ centre, levels @ centre)


def bases_of(fragments: Sequence[Fragment]) -> FragmentStack:
    """Returns the fragments' bases, as a stack with no coefficients."""
    return FragmentStack.empty(fragments[0].space, np.array([x.orbitals for x in fragments]))


def as_stack(fragments: Sequence[Fragment], cluster: ClusterState) -> FragmentStack:
    """Returns a stack that equals the fragments, up to constants, at the electron counts."""
    return Polynomials.of(fragments).stack(bases_of(fragments), cluster)


def starting_bases(shares: Sequence[Share], count: int, rng: np.random.Generator) -> np.ndarray:
    """Returns `count` bases to start from: the largest shares' ones, and then random ones.

    The shares' bases are turned a little.
    """
    ranked = [share.fragment for share in sorted(shares, key=lambda share: -share.fraction)]
    space = ranked[0].space
    bases = np.zeros((count, space.size, space.size), float if space.real else complex)
    for k in range(count):
        angles = rng.normal(size=space.n_angles) * (START_NOISE if k < len(ranked) else 1)
        bases[k] = space.turn(ranked[k % len(ranked)].orbitals, angles)
    return bases


def _at_every_count(
    stack: FragmentStack, fractions: np.ndarray, cluster: ClusterState, integrals: Integrals
) -> Polynomials:
    """Makes a stack that matches the operator at its own electron counts match it at all.

    The rest is L (N - electrons) for each conserved N and a one-body L, and multiples of each N.
    Both are shared out like the shots, and add no variance.
    """
    space = stack.space
    projectors = stack.projectors
    flat = projectors.reshape(-1, space.dimension)
    weights = np.repeat(fractions, space.size)
    inverse = np.linalg.pinv(flat.T * weights @ flat, hermitian=True)
    rows = conserved(space)
    numbers = conserved_operators(space)

    def shared(operator: np.ndarray) -> np.ndarray:
        counted = numbers @ operator
        rest = weights * (flat @ (inverse @ (operator - counted @ numbers)))
        return rest.reshape(-1, space.size) + np.outer(fractions, counted @ rows)

    images = numbers @ integrals.two_body
    quadratic = stack.couplings / 2
    for row, image in zip(rows, images - images @ numbers.T @ numbers / 2, strict=True):
        half = shared(image)[:, :, None] * row
        quadratic = quadratic + half + half.mT
    linear = stack.levels - 2 * (quadratic @ (projectors @ cluster.density)[..., None])[..., 0]
    return Polynomials(linear + shared(integrals.one_body - linear.ravel() @ flat), quadratic)


class ExactFragments(NamedTuple):
    """Every setting's basis and polynomial, and a bound on what their sum misses."""

    bases: FragmentStack
    polynomials: Polynomials
    bound: float


def made_exact(
    stack: FragmentStack,
    fractions: np.ndarray,
    model: VarianceModel,
    symmetry: OrbitalSymmetry,
    integrals: Integrals,
    tolerance: float,
    mapper: Mapper = map,
) -> ExactFragments:
    """Expands a search's stack into its orbits, and corrects them to sum to the operator.

    The sum is exact only if their bases span the operator. Whatever breaks the point group a
    little, such as a rounded geometry, is made up last.
    """
    space = stack.space
    target = TargetSums.of(integrals, model.cluster.density)
    # This many times a matrix's Frobenius norm bounds the norm of its two-body operator.
    accuracy = tolerance / (4 * space.size * np.sqrt(space.dimension))

    def corrected(
        stack: FragmentStack, fractions: np.ndarray, group: OrbitalSymmetry
    ) -> FragmentStack:
        left = np.inf
        while True:
            one, two = stack.sums()
            one, two = map(group.averaged, target.excess(one, two))
            before = left
            left = float(max(np.linalg.norm(one), np.linalg.norm(two)))
            if not accuracy < left < before / 2:
                return stack
            stack = Metric(stack, model, fractions, group).corrected(-one, -two, accuracy, mapper)
            # What is left is too small to add variance, and equal shares converge a third sooner.
            fractions = np.full(len(stack), 1 / len(stack))

    stack = symmetry.orbits(corrected(stack, fractions, symmetry))
    fractions = fractions.repeat(symmetry.order) / symmetry.order
    if symmetry.order > 1:
        stack = corrected(stack, fractions, OrbitalSymmetry.none(space))
    polynomials = _at_every_count(stack, fractions, model.cluster, integrals)
    measured = total(polynomials.fragments(stack))
    bound = space.norm(measured.one_body - integrals.one_body)
    bound += norm_bound(space, measured.two_body - integrals.two_body)
    return ExactFragments(stack, polynomials, bound)
