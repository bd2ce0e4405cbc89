"""ADAPT-VQE's decisions: when the shots are enough, what to add, where to move, and when to stop.

Like those of `search.py`, they follow from the steps so far alone.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.commutators import Commutators, check_commutator_size
from fffcirq.algorithms.vqe.curvature import Curvature, tangents
from fffcirq.algorithms.vqe.excitations import Excitations, hamiltonian_of
from fffcirq.algorithms.vqe.pool import Seed, pool, terms_of
from fffcirq.algorithms.vqe.probes import LEVEL
from fffcirq.algorithms.vqe.reference import Reference
from fffcirq.algorithms.vqe.search import SHOTS_A_CIRCUIT
from fffcirq.algorithms.vqe.steps import Plan, Step
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.proxies.strings import strings
from fffcirq.circuits.qubits import checked_qubits
from fffcirq.plan.schedule.schedule import Schedule

# The pool does not reach every state, so the stated distance is a multiple of the bound within its
# span: the first, plus the second times the state's weight off the determinant. The error from full
# CI was up to 1.4 times that bound for water, and up to 3 times for stretched H6.
_BEYOND = 2.0, 4.0
_FINEST = 0.1  # Of the goal for that bound: the noise at which "nothing stands out" is believed.
_CLEAR = 0.5  # The best slope is clear once it is surely this share of any other. Ties are common.
_WORTH = 0.3  # Of what the parameters gain by themselves: a new generator must add that much.
_GROWTH = 1.5, 4.0  # The least and the most by which one point's shots grow in a step.
_FIRST_SHARE = 0.5  # Of the shots that the last point took, for the next point's first step.


class Growth:
    """For one schedule and tolerance. Each state has `levels` circuits for a setting.

    Raises:
        ValueError: If the problem is too large, or not real and spin-free.
    """

    def __init__(
        self, schedule: Schedule, tolerance: float, levels: int, qubits: Any, seed: Seed | None
    ) -> None:
        counts = schedule._inner.counts
        self.tolerance = tolerance
        self._schedule = schedule
        check_commutator_size(schedule.n_qubits, counts)
        if schedule.rotation is not None:
            raise ValueError("ADAPT-VQE takes a schedule with no merged rotation")
        self._qubits = checked_qubits(qubits, schedule.n_qubits)
        problem = Problem(hamiltonian_of(schedule), schedule.n_electrons)
        reference = Reference.of(problem, None, adapt=seed is None)
        self.seed = seed or Seed(reference.orbitals, counts, schedule.layout)
        own = self._own = Excitations(reference.integrals, counts, self.seed.orbitals)
        self._pool = pool(len(self.seed.orbitals), counts, own.point_group)
        if not self._pool:
            raise ValueError("no excitation keeps the molecule's spin and symmetry")
        self.commutators = Commutators(schedule, own, [*self._pool.values()], self._weights)
        self._fewest = SHOTS_A_CIRCUIT * levels * len(schedule.settings)
        self._matrices = functools.cache(lambda term: own.generator([term]))

    def ansatz_of(self, plan: Plan) -> Ansatz:
        """With the generators that a plan has."""
        return self.seed.ansatz(plan.added, plan.points[0], self._qubits)

    @functools.cached_property
    def _generators(self) -> list:
        return [self._own.generator(terms) for terms in self._pool.values()]

    def _weights(self) -> np.ndarray:
        """The bases are for the distance, in the proxy."""
        state = self.commutators.states[0].ravel().real
        state = state / np.linalg.norm(state)
        return Curvature(self._own.hamiltonian, self._generators, state).whitening

    @functools.cached_property
    def _determinant(self) -> np.ndarray:
        orbitals, counts, _ = self.seed
        return np.kron(*(strings(len(orbitals), k).minors(orbitals[None])[0, :, 0] for k in counts))

    def _tangents(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        n_modes = self._schedule.n_qubits
        terms = (terms_of(name, n_modes, self.seed.counts) for name in plan.added)
        generators = [[*map(self._matrices, each)] for each in terms]
        return tangents(self._determinant, generators, plan.points[0])

    def _until_clear(self, sizes: np.ndarray, errors: np.ndarray, best: int) -> float:
        """The factor on the shots with which the best slope would be clear; at most 1 if it is."""
        margins = np.append(sizes[best] - _CLEAR * np.delete(sizes, best), sizes[best])
        needed = 2 * (errors[best] + _CLEAR * np.delete(errors, best))
        needed = np.append(needed, self._significant * errors[best])
        return float(np.max(needed / margins.clip(1e-100))) ** 2

    @property
    def _significant(self) -> float:
        """The standard errors by which one slope of the whole pool stands out."""
        return -float(scipy.special.ndtri((1 - LEVEL) / 2 / len(self._pool)))

    def _first(self) -> Plan:
        """At Hartree-Fock. Before any shot, the distance is Gershgorin's bound."""
        matrix = self._own.hamiltonian
        widening = self.commutators.widening
        head = np.zeros((1, 0)), np.array([self._fewest * widening]), self._fewest, np.ones(1)
        plan = Plan(*head, 0.0, 0, 2 * self._schedule.predicted_cost, widening)
        state = self._tangents(plan)[0]
        diagonal = matrix.diagonal()
        lowest = np.min(diagonal + abs(diagonal) - abs(matrix).sum(1))
        return plan._replace(distance=max(float(state @ (matrix @ state) - lowest), 0.0))

    def plan(self, steps: Sequence[Step]) -> Plan:
        """The next step: more shots at the same point, or the first at a new one, or the end."""
        with single_threaded():
            return self._next(steps) if steps else self._first()

    def _next(self, steps: Sequence[Step]) -> Plan:
        last = steps[-1].plan
        taken, slopes, covariance = _pooled(steps)
        state, rows = self._tangents(last)
        beyond = _BEYOND[0] + _BEYOND[1] * (1 - float(state @ self._determinant) ** 2)
        curvature = Curvature(self._own.hamiltonian, self._generators, state)
        y, away, bound = curvature.estimate(slopes, covariance)
        # The search stops at its first low bound, which may be a lucky one. So none is stated.
        plan = last._replace(distance=max(beyond * bound, self.tolerance))

        gains = curvature.gains @ curvature.whitening
        sizes = abs(gains @ slopes)
        errors = np.sum(gains @ covariance * gains, axis=1) ** 0.5
        standing = sizes > self._significant * errors
        noise = np.sum(curvature.whitening @ covariance * curvature.whitening) / 2
        goal = self.tolerance / beyond
        finest = noise < _FINEST * goal
        if bound <= goal or (finest and not standing.any()):
            return plan.as_last()
        best = int(np.argmax(sizes * standing if finest else sizes))
        if (growth := self._until_clear(sizes, errors, best)) > 1 and not finest:
            growth = min(growth, (bound - away) / (goal - away) if away < goal else np.inf)
            return plan.with_shots((np.clip(growth, *_GROWTH) - 1) * taken)

        step, gain = curvature.step(rows, y, away)
        longer, more = curvature.step(np.vstack([rows, curvature.moves[best]]), y, away)
        if more > (1 + _WORTH) * gain:
            step = longer
            name = f"t{len(plan.added) + 1}_{[*self._pool][best]}"
            points = np.append(plan.points, [[0.0]], axis=1)
            plan = plan._replace(points=points, added=(*plan.added, name))
        return plan._replace(points=plan.points + step).with_shots(_FIRST_SHARE * taken)


def _pooled(steps: Sequence[Step]) -> tuple[int, np.ndarray, np.ndarray]:
    """The shots at the latest point, and the slopes that they give, with their covariance."""
    here = [*itertools.takewhile(lambda x: x.plan.is_at(steps[-1].plan), reversed(steps))]
    taken = np.array([step.plan.shots[0] for step in here])
    shares = taken / taken.sum()
    covariance = np.tensordot(shares**2, [step.covariance[1:, 1:] for step in here], 1)
    return int(taken.sum()), shares @ [step.energies[1:] for step in here], covariance
