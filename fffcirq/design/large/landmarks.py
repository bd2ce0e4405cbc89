"""The states of a VQE that a schedule is also optimised for, and how their fragments are joined."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import PSEUDOCOUNT, Prediction
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.proxies.cisd_algebra import Doubles
from fffcirq.design.large.cluster import Cluster
from fffcirq.design.large.conversion import Exact, Polynomials
from fffcirq.design.large.fragments import Stack
from fffcirq.design.large.model import Level, Model
from fffcirq.design.large.pseudocounts import Budget, pseudocounts
from fffcirq.design.large.search import Aim
from fffcirq.design.large.variates import LARGEST, ControlVariates, products, with_best_shares

# Electrons moved at random in the rough landmark: as by amplitudes that are a third off.
_ROUGH = 0.02
_WEIGHT = 0.02  # Of each landmark beside the proxy, for the schedule's own coefficients.
_EVEN_SHARE = 0.01  # Of the shots, so that a run sees something of every basis.


def aims(
    model: Model, determinant: Cluster, rivals: Sequence[Cluster], budget: Budget
) -> Iterator[Aim]:
    """The proxy's, and then each landmark's.

    Those are Hartree-Fock, half the amplitudes, and rough ones. A closed shell adds the amplitudes
    of `puccd`. With `rivals` the first aim is their whole level, so the proxy alone comes last.
    """
    cluster = model.cluster
    level = Level(model, [*map(Model.of, rivals)]) if rivals else model
    yield Aim(level, budget)
    yield Aim(Model(determinant), budget)
    half = Doubles(cluster.doubles.t / 2, cluster.doubles.g)
    yield Aim(Model.of(dataclasses.replace(cluster, doubles=half)), budget)
    yield Aim(level, budget, excited=_ROUGH)
    yield Aim(model if rivals else Model.of(cluster.paired()), budget)


def count_for(cluster: Cluster, rivals: Sequence[Cluster]) -> int:
    """How many landmarks `aims` has for this state."""
    return 4 if rivals or cluster.doubles.g == 2 else 3


def bound_of(found: Sequence[Exact]) -> float:
    """On what the fragments miss of the operator, with any coefficients that a refit may choose."""
    first, *others = (x.bound for x in found)
    return first + 2 * LARGEST * sum(first + other for other in others)


class Joined(NamedTuple):
    """The settings' bases, polynomials and shares, and their control variates."""

    bases: Stack
    polynomials: Polynomials
    fractions: np.ndarray
    variates: ControlVariates


def _in_all_bases(found: Sequence[Exact]) -> tuple[Stack, Polynomials]:
    """The first's polynomials, and each other's less those. Each begins with the first's bases."""
    first = found[0].bases
    shared = len(found[0].bases)
    bases = Stack.empty(
        first.space, np.concatenate([first.bases, *(x.bases.bases[shared:] for x in found)])
    )
    size = first.space.size
    start = shared
    features = Polynomials(*(np.zeros((len(found), len(bases), *[size] * k)) for k in (1, 2)))
    for index, each in enumerate(found):
        end = start + len(each.bases) - shared
        for whole, part in zip(features, each.polynomials, strict=True):
            whole[index, np.r_[:shared, start:end]] = part
            whole[index] -= bool(index) * whole[0]
        start = end
    return bases, features


def joined(
    found: Sequence[Exact], models: Sequence[Model], planned: int, order: int, budget: Budget
) -> Joined:
    """From the fragments for the proxy and then for each landmark.

    Args:
        models: The proxy's, Hartree-Fock's, and any others'.
        planned: Which of them the schedule's own coefficients are for.
        order: Of the point group. So many bases in a row are one orbit.
    """
    bases, features = _in_all_bases(found)
    firsts = bases[::order]

    def table(model: Model, unseen: bool = False) -> np.ndarray:
        cluster = model.cluster
        each = zip(*(part[:, ::order] for part in features), strict=True)
        stacks = [Polynomials(*x).stack(firsts, cluster) for x in each]
        form = functools.partial(pseudocounts, cluster=cluster) if unseen else model.batch
        return products(form, stacks, model.chunks(len(firsts))).repeat(order, 0)

    tables = np.array([*map(table, models)])
    unseen = table(models[0], unseen=True)
    mixture = tables[planned] + _WEIGHT * (
        np.delete(tables, planned, 0).sum(0) + _ROUGH / PSEUDOCOUNT * unseen
    )
    first = Prediction(mixture[:, 0, 0], unseen[:, 0, 0])
    costs = (
        mixture
        + budget.weight(*first, optimal_fractions(first.variances + 1e-9 * first.unseen)) * unseen
    )
    change = np.eye(len(found))
    change[0] = x = with_best_shares(costs)
    fractions = (1 - _EVEN_SHARE) * optimal_fractions(costs @ x @ x) + _EVEN_SHARE / len(costs)
    own = Polynomials(*(np.tensordot(x, part, 1) for part in features))
    tables, unseen = (change @ each @ change.T for each in (tables, unseen))
    variates = ControlVariates(features.linear[1:], features.quadratic[1:], tables, unseen)
    return Joined(bases, own, fractions, variates)
