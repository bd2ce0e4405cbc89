"""Other ways to measure many-body operators. Each gives every operator's ε²M, in a given state."""

import numpy as np
import openfermion

from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body.model import ManyBodyModel, moments
from fffcirq.design.many_body.solve import Tables
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.plan.observables.bases import random_bases
from fffcirq.plan.observables.many_body import stacked
from fffcirq.studies.grouping import sorted_insertion
from fffcirq.studies.paulis import PauliTerms

_BATCH = 100


def shadows(observables, ci_matrix, bases=4000):
    """Classical shadows in random Givens bases, with equal weights (Low, arXiv:2208.08964).

    The scatter between the bases is left out, as a least-squares solve over very many bases would
    remove it. That favours the shadows.
    """
    own, rows = stacked(observables)
    space, rng = OneBodySpace(own.n_modes, "separate", real=False), np.random.default_rng(0)
    model, variances = ManyBodyModel(own.bodies, Symmetry(), 0, ci_matrix[None], 0.0), []
    for _ in range(bases // _BATCH):
        minors = own.minors(random_bases(space, _BATCH, rng))
        duals, (up, down) = rows.copy(), own.tables(minors)
        for a, b, place, _ in own.blocks:  # By Schur's lemma the channel is a number on each block.
            duals[:, place] *= (place.stop - place.start) / np.sum(up[a][0] ** 2)
            duals[:, place] /= np.sum(down[b][0] ** 2)
        coefficients = Tables(own, Symmetry(), minors).features(duals)
        variances.append(moments(own, model.chances(minors), coefficients)[1])
    return np.hstack(variances).mean(1)


class _Commuting:
    """`grouping.compatibility`, a row at a time: all of it would not fit."""

    def __init__(self, terms, qubit_wise):
        self.x, self.z, self.qubit_wise = terms.x, terms.z, qubit_wise

    def __getitem__(self, key):
        if not key:
            return np.ones((0, len(self.x)), bool)
        k, others = key
        clashes = np.bitwise_count((self.x[k] & self.z[others]) ^ (self.z[k] & self.x[others]))
        return (clashes if self.qubit_wise else clashes % 2) == 0


def sorted_paulis(operators, weights, state, qubit_wise):
    """For each row of weights on some QubitOperators, with one grouping for all of them.

    The shots are shared at best, by the groups' exact variances.
    """
    strings = [*dict.fromkeys(term for x in operators for term in x.terms if term)]
    union = openfermion.QubitOperator()
    union.terms = dict.fromkeys(strings, 1.0)
    terms = PauliTerms.from_qubit_operator(union, len(state).bit_length() - 1)
    rows = weights @ [[x.terms.get(term, 0).real for term in strings] for x in operators]
    order, variances = np.argsort(-np.linalg.norm(rows, axis=0)), []
    for group in sorted_insertion(order, _Commuting(terms, qubit_wise)):
        covariance = terms.covariance(np.array(group), state, np.flatnonzero(abs(state) > 1e-12))
        variances.append(np.sum(rows[:, group] @ covariance * rows[:, group], axis=1).clip(1e-30))
    shares = np.sqrt(np.sum(variances, axis=1))
    return shares.sum() / shares @ variances
