"""The minimiser's decisions: where to go, what to measure there, and when to stop.

They follow from the steps so far alone, so a checkpoint and a rehearsal need nothing else.
"""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Sequence

import numpy as np

from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.commutator_steps import CommutatorSteps
from fffcirq.algorithms.vqe.commutators import Commutators
from fffcirq.algorithms.vqe.priors import Prior, SmoothPrior, cluster_prior
from fffcirq.algorithms.vqe.probes import RADIUS, Noise, Outlook, energy_variances
from fffcirq.algorithms.vqe.saddles import Dips, scouts
from fffcirq.algorithms.vqe.steps import DROPPED, USED, Plan, Step
from fffcirq.algorithms.vqe.surface import Energies, Surface
from fffcirq.algorithms.vqe.trust import IN_DOUBT, REFUTING, evidence_against
from fffcirq.plan.schedule.schedule import Schedule

MAX_PARAMETERS = 300  # A step's planning grows as their cube, and its memory as their square.
TOLERANCE = 1.6e-3  # By default, in Ha: chemical accuracy.
MAX_STEPS = 50  # By default. UCCSD takes 3 to 15; LUCJ may creep on past 30.

# A step aims at this share of the present distance. From 0.25 to 0.4 the shots are about the same,
# and more takes more steps. The last one aims a little below the tolerance, to spare another.
_AIM, _LAST_AIM = 0.25, 0.9
# Of the tolerance: the least that a step aims at. At a quarter, a slope can be too large to stop
# at and too unsure to follow, for any number of steps.
_FINEST_AIM = 1 / 8
_RADII = RADIUS * 2 ** -np.array([0, 0.5, 1, 1.5, 2, 3, 4])
_MOST_POINTS = 1200  # The latest that the surface keeps. Its time grows as their cube.
SHOTS_A_CIRCUIT = 5  # The fewest, on average: a refit needs two in each half.
_CENTRE_SHARE = 0.05  # Of the shots on one side: for curvatures, and for the history.
_FIRST_FACTOR = 2.5  # A shifted state's cost over its Var(H): 1.3 to 3 with `auto`.
# In radians, on the first centre. A compiler drops a gate whose angle is zero, and its noise too.
_NUDGE = 1e-3


def check_parameters(ansatz: Ansatz) -> None:
    """Refuses too many."""
    if (size := len(ansatz.symbols)) > MAX_PARAMETERS:
        raise ValueError(
            f"the minimiser is limited to {MAX_PARAMETERS} parameters, not {size}; choose an "
            "active space, or give an EnergyFunction to another optimiser"
        )


def _goal(outlook: Outlook, tolerance: float) -> float:
    """The distance for the next shots to reach. They must teach something, if that matters."""
    goal = _AIM * outlook.distance
    goal = _LAST_AIM * tolerance if goal < 1.5 * tolerance else goal
    if outlook.distance <= tolerance:
        return goal
    return max(min(goal, 0.85 * outlook.spread), _FINEST_AIM * tolerance)


class Search:
    """For one ansatz, schedule and tolerance. Each state has `levels` circuits for a setting.

    `commutators` is as in `minimize_energy`. With `modelled` False, no classical model is built.

    Attributes:
        model: The prior from the classical model of the ansatz, if there is one.
    """

    def __init__(
        self,
        ansatz: Ansatz,
        schedule: Schedule,
        tolerance: float,
        levels: int,
        commutators: bool | None,
        modelled: bool = True,
    ) -> None:
        check_parameters(ansatz)
        with single_threaded():
            self.model = cluster_prior(ansatz, schedule, tolerance) if modelled else None
        self._start = ansatz.start
        self.tolerance = tolerance
        forecast = schedule._inner.forecast
        cost, unseen = forecast.own.costs(forecast.fractions)
        self._noise = Noise(2 * float(cost) + 1e-9, _FIRST_FACTOR, float(unseen) + 1e-9)
        self._fewest = SHOTS_A_CIRCUIT * levels * len(schedule.settings)
        if commutators is None and schedule._inner.is_limited:
            commutators = False  # Their bases would not keep to its limits.
        self._ansatz = ansatz
        self._schedule = schedule
        self._wanted = commutators
        self._dropped = False
        if commutators:
            _ = self.cluster  # Refuses now what cannot be done.

    @property
    def lowest(self) -> float:
        """The energy that the model promises; infinite if there is none."""
        return np.inf if self.model is None else self.model.lowest

    def without_model(self) -> Search:
        """The same search, once a final energy has refuted its model."""
        other = copy.copy(self)
        vars(other).update(_dropped=True)
        return other

    @functools.cached_property
    def _smooth(self) -> SmoothPrior:
        return SmoothPrior(self._ansatz)

    @functools.cached_property
    def cluster(self) -> CommutatorSteps:
        """Raises ValueError if the commutators cannot be measured."""
        if self.model is None:
            raise ValueError(
                "commutators need an ansatz from uccsd or puccd, and a real spin-free operator"
            )
        return CommutatorSteps(self._ansatz, self._schedule, self.model, self.tolerance)

    @property
    def commutators(self) -> Commutators:
        """What a plan with a `widening` measures."""
        return self.cluster.commutators

    @functools.cached_property
    def _may_commute(self) -> bool:
        with contextlib.suppress(ValueError):
            return self.commutators.are_quick if self._wanted is None else self._wanted
        return False

    def ansatz_of(self, _: Plan) -> Ansatz:
        """The same for every plan."""
        return self._ansatz

    def follows(self, plan: Plan) -> bool:
        """Whether this search can measure a plan."""
        return self.model is not None or not plan.widening

    def _seen(self, prior: Prior, steps: Sequence[Step]) -> Energies:
        """The latest steps' energies. Commutators count only with the model."""
        counts = np.cumsum([len(x.energies) * (1 + bool(x.plan.widening)) for x in steps[::-1]])
        steps = steps[-max(int(np.sum(counts <= _MOST_POINTS)), 2) :]
        parts = [Energies.none(len(self._start))]
        for step in steps:
            if not step.plan.widening:
                points = step.plan.points @ prior.metric
                parts.append(Energies(points, step.energies, step.covariance))
        if prior is self.model and (others := [x for x in steps if x.plan.widening]):
            parts.append(self.cluster.seen(others))
        return Energies.joined(parts)

    def _fitted(self, prior: Prior, steps: Sequence[Step]) -> Surface:
        seen = self._seen(prior, steps)
        if not len(seen.values):
            return Surface(prior, seen, prior.scales)
        last = steps[-1].plan
        is_other = last.model == USED and prior is not self.model
        fits = len(last.scales) == len(prior.scales) and not is_other
        return Surface.fitted(prior, seen, last.scales if fits else prior.scales)

    def _surface(self, steps: Sequence[Step]) -> tuple[Surface, str | None, float]:
        """With the classical model, until the shots refute that.

        Also returns which of the two it is, and the distance at which to stop.
        """
        if self.model is None:
            return self._fitted(self._smooth, steps), None, self.tolerance
        if not (self._dropped or any(step.plan.model == DROPPED for step in steps)):
            surface = self._fitted(self.model, steps)
            evidence = evidence_against(self.model, surface) if steps else 0.0
            if evidence < REFUTING:
                return surface, USED, self.tolerance * (IN_DOUBT if evidence > 0 else 1)
        return self._fitted(self._smooth, steps), DROPPED, self.tolerance

    def _noise_in(self, steps: Sequence[Step], surface: Surface) -> Noise:
        parts = []
        for step in [x for x in steps if not x.plan.widening][-2:]:
            points = step.plan.points @ surface.prior.metric
            shots = step.plan.shots
            rises = surface.mean(points) - surface.mean(points[:1])
            rises[1:] = np.tile(rises[1:].reshape(2, -1).mean(0), 2)
            variances = energy_variances(rises, np.linalg.norm(points - points[0], axis=1))
            parts.append((variances, shots, step.covariance.diagonal() * shots + 1e-12))
        if not parts:
            return self._noise
        return self._noise.refitted(*map(np.concatenate, zip(*parts, strict=True)))

    def _centre(self, steps: Sequence[Step], surface: Surface) -> np.ndarray:
        """Where to go, in the surface's coordinates."""
        metric = surface.prior.metric
        if not steps:
            return self._start @ metric + _NUDGE
        centres = [step.plan.points[0] @ metric for step in steps[:-4:-1]]
        ends = [surface.lowest(centres[0], radius) for radius in _RADII]
        # A step all the way to a minimum is only half as sure to gain as a short one.
        ends.append(centres[0] + (ends[-1] - centres[0]) / 3)
        return surface.safest(np.array(centres + ends))

    def plan(self, steps: Sequence[Step]) -> Plan:
        """The next step. If it has the centre alone, the search is over."""
        with single_threaded():
            return self._next(steps)

    def _next(self, steps: Sequence[Step]) -> Plan:
        size = len(self._start)
        fewest = steps[-1].plan.fewest if steps else self._fewest
        surface, model, tolerance = self._surface(steps)
        centre = self._centre(steps, surface)
        noise = self._noise_in(steps, surface)
        outlook = Outlook(surface, centre, tolerance)
        distance = outlook.distance
        shifts = np.zeros((0, size))
        shots = np.zeros(0, int)
        own = fewest
        if model != USED and distance < tolerance / _AIM:
            dips = Dips(surface, centre, outlook.axes)
            if (distance := max(distance, dips.deepest)) > tolerance:
                shifts, shots = dips.probes(_LAST_AIM * tolerance, noise, fewest)
                own = 2 * int(shots.max(initial=fewest))
        if not steps or outlook.distance > tolerance:
            more = outlook.probes(_goal(outlook, tolerance), noise, fewest)
            shifts = np.vstack([shifts, more[0]])
            shots = np.append(shots, more[1])
        if model != USED and len(shots):
            shifts = np.vstack([shifts, more_shifts := scouts(size, len(steps))])
            shots = np.append(shots, [int(np.median(shots))] * len(more_shifts))
        points = centre + np.vstack([0 * centre, shifts, -shifts])
        plan = Plan(
            points=np.linalg.solve(surface.prior.metric, points.T).T,
            shots=np.concatenate([[max(own, int(_CENTRE_SHARE * shots.sum()))], shots, shots]),
            fewest=fewest,
            scales=surface.scales,
            distance=distance * self.tolerance / tolerance,
            flat=outlook.flat,
            cost=noise.floor,
            model=model,
        )
        if model == USED and len(shots) and self._may_commute:
            widening = self.commutators.widening
            needed = self.cluster.shots(steps, outlook, _goal(outlook, tolerance))
            if max(needed, widening * fewest) < 2 * shots.sum() + fewest:
                return plan.as_last()._replace(widening=widening).with_shots(needed)
        return plan
