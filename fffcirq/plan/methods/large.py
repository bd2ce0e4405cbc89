"""The `joint-large` method: its limits, its searches, and its guarantee to match F³."""

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.shots import FEWEST_A_CIRCUIT
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases
from fffcirq.chemistry.proxies.cisd import is_closed_shell
from fffcirq.chemistry.proxies.solvers import solve_hf
from fffcirq.design.dense_solve import Mapper
from fffcirq.design.large.cluster import Cluster, cluster_for, rivals_of
from fffcirq.design.large.conversion import Exact, as_stack, made_exact, starting_bases
from fffcirq.design.large.effort import Effort
from fffcirq.design.large.fragments import Stack, hartree
from fffcirq.design.large.landmarks import aims, bound_of, joined
from fffcirq.design.large.model import Model
from fffcirq.design.large.moments import proxy_means, proxy_variances
from fffcirq.design.large.pseudocounts import Budget, pseudocounts
from fffcirq.design.large.search import Aim, Search
from fffcirq.design.large.symmetry import Symmetry
from fffcirq.design.large.variates import LARGEST
from fffcirq.design.search import until_stopped
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods.entry import Draft, Method, Task
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.joint import USUAL_GAIN
from fffcirq.plan.methods.options import Options

# An iteration takes O(n⁸) operations. Only a real closed shell works in spatial orbitals.
MAX_ORBITALS, MAX_MODES, MAX_DIMENSION = 30, 40, 465

_PRECISION = 1.6e-3  # In Ha. Planned for if the user gives neither a precision nor shots.
_TIGHTEST_BOUND = 1e-9  # Round-off leaves about this, whatever the tolerance.
# For a run whose landmarks have no bases of their own: the weights of the determinant, and of an
# electron moved at random. They cost LiH 1% in its ground state, and save it 10% early in a VQE.
_BROAD = 0.1, 1e-3


def limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses a size that the method cannot handle."""
    most = 2 * MAX_ORBITALS if is_closed_shell(space, counts) else MAX_MODES
    if space.n_modes > most or space.dimension > MAX_DIMENSION:
        raise ValueError(
            f"method 'joint-large' is limited to {2 * MAX_ORBITALS} qubits, and to {MAX_MODES} for "
            "an open shell or a complex or unrestricted operator (30 if it is both or mixes the "
            f"spins, and 21 if it is complex too); {space.n_modes} would take hours. Choose an "
            "active space, or use method 'f3-lr-full'"
        )


def _planned_cost(shares: Sequence[Share], model: Model, budget: Budget) -> float:
    """The model's ε²M for the run, error bar included."""
    stack = as_stack([share.fragment for share in shares], model.cluster)
    fractions = np.array([share.fraction for share in shares])
    variances = model.variances(stack)
    unseen = pseudocounts(stack, model.cluster)[0]
    weight = budget.weight(variances, unseen, fractions)
    return float(np.sum((variances + weight * unseen) / fractions))


class _Work:
    """The searches for the proxy and then for each landmark, and the fragments that they found."""

    def __init__(self, task: Task, fluid: Draft, most: float, refits: bool, mapper: Mapper) -> None:
        self.task = task
        self.fluid = fluid
        self.mapper = mapper
        integrals = task.integrals
        options = task.options
        reference = solve_hf(integrals, task.counts)
        self.cluster = cluster_for(task.proxy, integrals, reference)
        self.determinant = Cluster.from_cisd(reference)
        self.rivals = rivals_of(task.proxy, integrals, reference)
        symmetry = Symmetry.none(integrals.space)  # Each rival has a point group of its own.
        if not self.rivals:
            symmetry = Symmetry.of(integrals, task.counts, reference.orbitals)
        shots = options.shots_for(cost(fluid.shares) / USUAL_GAIN) if options.has_budget else None
        effort = Effort.of(self.cluster, self.rivals, symmetry, most, shots, options.iterations)
        self.effort = effort if refits else effort._replace(landmarks=0)
        self.budget = Budget(options.precision or _PRECISION * hartree(integrals), options.shots)
        self.tolerance = max(task.tolerance, _TIGHTEST_BOUND)
        self.model = Model.of(self.cluster)
        self._rng = np.random.default_rng(options.seed)
        self.found: list[Exact] = []
        self.searches: list[Search] = []

    def _begin(self, aim: Aim, new: int) -> Search:
        """In the proxy's bases, which stay as they are, and in so many new ones."""
        bases = starting_bases(self.fluid.shares, new, self._rng)
        cluster = aim.model.cluster
        old = self.searches[0].stack if self.searches else Stack.empty(cluster.space, bases[:0])
        start = old.recentred(cluster.density - self.cluster.density)
        if new:  # From the proxy's coefficients, the new bases would stay unused.
            start = Stack.empty(cluster.space, np.concatenate([old.bases, bases]))
        aim = aim._replace(mixing=self.task.options.mixing or 0.0)
        where = self.task.integrals, aim, start, self.effort.symmetry, self.mapper
        self.searches.append(Search(*where, fixed=len(old)))
        return self.searches[-1]

    def correct(self) -> None:
        """Makes the latest search's fragments exact, if they are not yet."""
        search = self.searches[-1]
        progress = self.task.options.progress
        if search.done and len(self.found) < len(self.searches):
            progress("correction", 0, 1)
            where = search.terms.fractions, search.model, self.effort.symmetry
            tolerance = self.tolerance / (1 + 4 * LARGEST * self.effort.landmarks)
            self.found.append(
                made_exact(search.stack, *where, self.task.integrals, tolerance, self.mapper)
            )
            progress("correction", 1, 1)

    def run(self) -> None:
        """Until the iterations or the time run out."""
        options = self.task.options
        effort = self.effort
        first = next(every := aims(self.model, self.determinant, self.rivals, self.budget))
        if options.has_budget and not (effort.own_orbits or self.rivals):
            first = first._replace(model=self.model.with_determinant(_BROAD[0]), excited=_BROAD[1])
        self._begin(first, effort.orbits).run(effort.iterations, options.deadline, options.progress)
        self.correct()
        for k in range(effort.landmarks):
            if len(self.found) <= k or bound_of(self.found) > self.tolerance:
                return
            search = self._begin(next(every), effort.own_orbits)
            stage = f"landmark {k + 1} of {effort.landmarks}"
            search.run(effort.landmark_iterations, options.deadline, options.progress, stage)
            self.correct()

    def draft(self) -> Draft | None:
        """If it is exact, and both the model and the proxy prefer it to F³."""
        found = self.found.copy()
        proxy = self.task.proxy
        while found and not bound_of(found) <= self.tolerance:
            found.pop()
        if not found:
            return None
        others = [search.model for search in self.searches[1 : len(found)]]
        others = [model for model in others if model.cluster is not self.cluster]
        models = [self.model, *(others or [Model(self.determinant)])]
        models += [self.searches[0].model] * bool(self.rivals)
        planned = len(models) - 1 if self.rivals else 0
        order = self.effort.symmetry.order
        bases, own, fractions, variates = joined(found, models, planned, order, self.budget)
        fragments = own.fragments(bases)
        tables = variates.covariances
        if proxy.name == "hf":
            tables = np.concatenate([tables[1:2], tables[1:], tables[:1]])
        rough = tables[0, :, 0, 0]
        variances = proxy_variances(fragments, fractions, rough, proxy, self.model, self.mapper)
        each = fractions.tolist(), proxy_means(fragments, proxy).tolist(), variances.tolist()
        shares = [*map(Share, fragments, *each)]
        planned_cost = functools.partial(_planned_cost, model=self.model, budget=self.budget)
        ours = planned_cost(shares)
        theirs = planned_cost(self.fluid.shares)
        if ours > theirs or cost(shares) > cost(self.fluid.shares):
            return None
        scaled = tables[0] * (variances / np.where(rough > 0, rough, np.inf))[:, None, None]
        variates = dataclasses.replace(variates, covariances=np.array([scaled, *tables[1:]]))
        return Draft(bound_of(found), shares=shares, prior=variates if len(found) > 1 else None)


def search(task: Task, fluid: Draft, most: float, *, refits: bool = True) -> Draft | None:
    """The draft of `most` settings at most, if it beats F³. It has landmarks if it `refits`."""
    space = task.integrals.space
    threads = task.options.threads
    varies = len(fluid.shares) > 1 and 0 < sum(task.counts) < space.n_modes
    if not varies or most < fewest_bases(space):
        return None
    with single_threaded(), concurrent.futures.ThreadPoolExecutor(threads) as pool:
        work = _Work(task, fluid, most, refits, pool.map if threads > 1 else map)
        with until_stopped():
            work.run()
            return work.draft()
        if work.searches and not work.found:  # Wherever the first Ctrl-C falls, the work is kept.
            work.correct()
        return work.draft()


def improve(task: Task, drafts: list[Draft]) -> list[Draft]:
    """The stage that optimises everything at once. It keeps the F³ draft if that is no worse."""
    (fluid,) = drafts
    most = task.options.max_settings or math.inf
    fits = len(fluid.shares) <= most
    affordable = (task.options.shots or math.inf) / FEWEST_A_CIRCUIT
    if found := search(task, fluid, min(most, affordable) if fits else most):
        return [found]
    if fits:
        return [fluid]
    raise ValueError(
        f"found no exact schedule of {most} settings that beats 'f3-lr-full', which has "
        f"{len(fluid.shares)}; raise max_settings, time_limit or iterations, or use that method"
    )


ENTRIES = (Method("joint-large", 9, (baseline, improve), (limit,), ("max_settings", "time_limit")),)
