"""The states of a VQE that a schedule is also optimised for, and how their fragments are joined."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import PSEUDOCOUNT
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.algebra.cisd_vectors import Doubles
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.conversion import ExactFragments, Polynomials
from fffcirq.design.large.fragments import FragmentStack
from fffcirq.design.large.model import DegenerateLevel, VarianceModel
from fffcirq.design.large.pseudocounts import RunSize, pseudocounts
from fffcirq.design.large.search import Aim
from fffcirq.design.large.variates import LARGEST, ControlVariates, products, with_best_shares
from fffcirq.design.shares import evened

# Electrons moved at random in the rough landmark: as by amplitudes that are a third off.
_MOVED_AT_RANDOM = 0.02
_LANDMARK_WEIGHT = 0.02  # Of each landmark beside the proxy, for the schedule's own coefficients.
_EVERY_BASIS_SHARE = 0.01  # Of the shots, so that a run sees something of every basis.


def aims(
    model: VarianceModel,
    determinant: ClusterState,
    rivals: Sequence[ClusterState],
    budget: RunSize,
) -> Iterator[Aim]:
    """Yields the aim of the proxy's search, and then of each landmark's.

    The landmarks are Hartree-Fock, half the amplitudes, and rough amplitudes. A closed shell adds
    those of `puccd`. With `rivals` the first aim is their whole level, and the proxy comes last.
    """
    cluster = model.cluster
    level = (
        DegenerateLevel(model, [VarianceModel.of(rival) for rival in rivals]) if rivals else model
    )
    yield Aim(level, budget)
    yield Aim(VarianceModel(determinant), budget)
    half = Doubles(cluster.doubles.t / 2, cluster.doubles.g)
    yield Aim(VarianceModel.of(dataclasses.replace(cluster, doubles=half)), budget)
    yield Aim(level, budget, excited=_MOVED_AT_RANDOM)
    yield Aim(model if rivals else VarianceModel.of(cluster.paired()), budget)


def count_for(cluster: ClusterState, rivals: Sequence[ClusterState]) -> int:
    """Returns the number of landmarks that `aims` yields for this state."""
    return 4 if rivals or cluster.doubles.g == 2 else 3


def bound_of(found: Sequence[ExactFragments]) -> float:
    """Returns a bound on what the fragments miss of the operator, whatever a refit chooses."""
    first, *others = (x.bound for x in found)
    return first + 2 * LARGEST * sum(first + other for other in others)


class Joined(NamedTuple):
    """The settings' bases, polynomials and shares, and their control variates."""

    bases: FragmentStack
    polynomials: Polynomials
    fractions: np.ndarray
    variates: ControlVariates


def _in_all_bases(found: Sequence[ExactFragments]) -> tuple[FragmentStack, Polynomials]:
    """Returns the bases of all searches, with the first's polynomials and each other's less those.

    Every search's bases begin with the first's.
    """
    first = found[0].bases
    shared = len(found[0].bases)
    bases = FragmentStack.empty(
        first.space, np.concatenate([first.bases, *(x.bases.bases[shared:] for x in found)])
    )
    size = first.space.size
    start = shared
    shape = (len(found), len(bases), size)
    features = Polynomials(linear=np.zeros(shape), quadratic=np.zeros((*shape, size)))
    for index, each in enumerate(found):
        end = start + len(each.bases) - shared
        for whole, part in zip(features, each.polynomials, strict=True):
            whole[index, np.r_[:shared, start:end]] = part
            if index > 0:
                whole[index] -= whole[0]
        start = end
    return bases, features


def joined(
    found: Sequence[ExactFragments],
    models: Sequence[VarianceModel],
    planned: int,
    order: int,
    budget: RunSize,
) -> Joined:
    """Joins the fragments that were found for the proxy, and then for each landmark.

    Args:
        models: The models of the proxy, of Hartree-Fock, and of any other landmarks.
        planned: Which of them the schedule's own coefficients are for.
        order: The point group's order. So many bases in a row are one orbit.
    """
    bases, features = _in_all_bases(found)
    firsts = bases[::order]

    def table(model: VarianceModel, unseen: bool = False) -> np.ndarray:
        cluster = model.cluster
        each = zip(features.linear[:, ::order], features.quadratic[:, ::order], strict=True)
        stacks = [
            Polynomials(linear, quadratic).stack(firsts, cluster) for linear, quadratic in each
        ]
        form = functools.partial(pseudocounts, cluster=cluster) if unseen else model.batch
        return products(form, stacks, model.chunks(len(firsts))).repeat(order, 0)

    tables = np.array([table(model) for model in models])
    unseen = table(models[0], unseen=True)
    others = np.delete(tables, planned, 0).sum(0) + _MOVED_AT_RANDOM / PSEUDOCOUNT * unseen
    mixture = tables[planned] + _LANDMARK_WEIGHT * others
    first_variances = mixture[:, 0, 0]
    first_unseen = unseen[:, 0, 0]
    first_fractions = optimal_fractions(first_variances + 1e-9 * first_unseen)
    costs = mixture + budget.weight(first_variances, first_unseen, first_fractions) * unseen
    x = with_best_shares(costs)
    fractions = evened(optimal_fractions(costs @ x @ x), _EVERY_BASIS_SHARE)
    own = features.combined(x)
    # The schedule's own fragments take the place of the first search's among the features.
    change = np.eye(len(found))
    change[0] = x
    tables = change @ tables @ change.T
    unseen = change @ unseen @ change.T
    variates = ControlVariates(features.linear[1:], features.quadratic[1:], tables, unseen)
    return Joined(bases, own, fractions, variates)
