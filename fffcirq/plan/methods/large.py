"""The `joint-large` method: its limits, its searches, and its guarantee to match F³."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.shots import FEWEST_A_CIRCUIT, PRECISION
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases
from fffcirq.chemistry.proxies.cisd import is_closed_shell
from fffcirq.chemistry.proxies.solvers import solve_hf
from fffcirq.design.dense_solve import Mapper
from fffcirq.design.large.cluster import ClusterState, cluster_for, rivals_of
from fffcirq.design.large.conversion import ExactFragments, as_stack, made_exact, starting_bases
from fffcirq.design.large.effort import Effort
from fffcirq.design.large.fragments import FragmentStack, hartree
from fffcirq.design.large.landmarks import aims, bound_of, joined
from fffcirq.design.large.model import VarianceModel
from fffcirq.design.large.moments import proxy_means, proxy_variances
from fffcirq.design.large.pseudocounts import RunSize, pseudocounts
from fffcirq.design.large.search import Aim, LagrangianSearch
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.large.variates import LARGEST
from fffcirq.design.search import until_stopped
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods.entry import Draft, Method, Task
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.joint import USUAL_GAIN
from fffcirq.plan.methods.options import Options

# An iteration takes O(n⁸) operations. Only a real closed shell works in spatial orbitals.
MAX_CLOSED_SHELL_ORBITALS = 30
MAX_MODES = 40
MAX_DIMENSION = 465

# For a run whose landmarks have no bases of their own: the weights of the determinant, and of an
# electron moved at random. They cost LiH 1% in its ground state, and save it 10% early in a VQE.
_BROAD_DETERMINANT = 0.1
_BROAD_EXCITED = 1e-3
# For `PricedRun.redundancy`. Water, N2 and H8 cost 11% to 25% more with 1.1 times the fewest bases
# than with 1.7 times, and about 5% more with 1.3 times. The fewest cost several times more.
_LARGE_STIFFNESS = 0.025
_LEAST_OVER_FEWEST = 1.1


def limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses a size that the method cannot handle."""
    most = 2 * MAX_CLOSED_SHELL_ORBITALS if is_closed_shell(space, counts) else MAX_MODES
    if space.n_modes > most or space.dimension > MAX_DIMENSION:
        raise ValueError(
            f"method 'joint-large' is limited to {2 * MAX_CLOSED_SHELL_ORBITALS} qubits, and to "
            f"{MAX_MODES} for an open shell or a complex or unrestricted operator (30 if it is "
            f"both or mixes the spins, and 21 if it is complex too); {space.n_modes} would take "
            "hours. Choose an active space, or use method 'f3-lr-full'"
        )


def _planned_expense(shares: Sequence[Share], model: VarianceModel, budget: RunSize) -> float:
    """Returns the planned run's cost ε²M in the model, error bar included; or else its expense."""
    stack = as_stack([share.fragment for share in shares], model.cluster)
    fractions = np.array([share.fraction for share in shares])
    variances = model.variances(stack)
    unseen = pseudocounts(stack, model.cluster)[0]
    weight = budget.weight(variances, unseen, fractions)
    planned = float(np.sum((variances + weight * unseen) / fractions))
    return planned if budget.priced is None else budget.priced.expense(planned, fractions)


class _Work:
    """The searches for the proxy and then for each landmark, and the fragments that they found."""

    def __init__(
        self, task: Task, fluid: Draft, most: float, mapper: Mapper, *, refits: bool
    ) -> None:
        self.task = task
        self.fluid = fluid
        self.mapper = mapper
        integrals = task.integrals
        options = task.options
        reference = solve_hf(integrals, task.counts)
        self.cluster = cluster_for(task.proxy, integrals, reference)
        self.determinant = ClusterState.from_cisd(reference)
        self.rivals = rivals_of(task.proxy, integrals, reference)
        symmetry = OrbitalSymmetry.none(integrals.space)  # Each rival has a point group of its own.
        if not self.rivals:
            symmetry = OrbitalSymmetry.of(integrals, task.counts, reference.orbitals)
        shots = options.shots_for(cost(fluid.shares) / USUAL_GAIN) if options.has_budget else None
        effort = Effort.of(self.cluster, self.rivals, symmetry, most, shots, options.iterations)
        self.effort = effort if refits else effort._replace(landmarks=0)
        precision = options.precision or PRECISION * hartree(integrals)
        self.budget = RunSize(precision, options.shots, task.priced)
        self.tolerance = task.largest_bound
        self.model = VarianceModel.of(self.cluster)
        self._rng = np.random.default_rng(options.seed)
        self.found: list[ExactFragments] = []
        self.searches: list[LagrangianSearch] = []

    def _begin(self, aim: Aim, new: int) -> LagrangianSearch:
        """Starts a search in the proxy's bases, which stay as they are, and in `new` more."""
        bases = starting_bases(self.fluid.shares, new, self._rng)
        cluster = aim.model.cluster
        old = (
            self.searches[0].stack
            if self.searches
            else FragmentStack.empty(cluster.space, bases[:0])
        )
        start = old.recentred(cluster.density - self.cluster.density)
        if new:  # From the proxy's coefficients, the new bases would stay unused.
            start = FragmentStack.empty(cluster.space, np.concatenate([old.bases, bases]))
        aim = aim._replace(mixing=self.task.options.mixing or 0.0)
        search = LagrangianSearch(
            self.task.integrals, aim, start, self.effort.symmetry, self.mapper, fixed=len(old)
        )
        self.searches.append(search)
        return search

    def correct(self) -> None:
        """Makes the latest search's fragments exact, if they are not yet."""
        search = self.searches[-1]
        progress = self.task.options.progress
        if search.done and len(self.found) < len(self.searches):
            progress("correction", 0, 1)
            tolerance = self.tolerance / (1 + 4 * LARGEST * self.effort.landmarks)
            exact = made_exact(
                search.stack,
                search.terms.fractions,
                search.model,
                self.effort.symmetry,
                self.task.integrals,
                tolerance,
                self.mapper,
            )
            self.found.append(exact)
            progress("correction", 1, 1)

    def run(self) -> None:
        """Runs the searches in turn, until the iterations or the time run out."""
        options = self.task.options
        effort = self.effort
        every = aims(self.model, self.determinant, self.rivals, self.budget)
        first = next(every)
        if options.has_budget and not (effort.own_orbits or self.rivals):
            broad = self.model.with_determinant(_BROAD_DETERMINANT)
            first = first._replace(model=broad, excited=_BROAD_EXCITED)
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
        """Returns what was found, if it is exact and both model and proxy prefer it to F³."""
        found = self.found.copy()
        proxy = self.task.proxy
        while found and not bound_of(found) <= self.tolerance:
            found.pop()
        if not found:
            return None
        others = [search.model for search in self.searches[1 : len(found)]]
        others = [model for model in others if model.cluster is not self.cluster]
        if not others:
            others = [VarianceModel(self.determinant)]
        models = [self.model, *others]
        planned = 0
        if self.rivals:
            planned = len(models)
            models.append(self.searches[0].model)
        order = self.effort.symmetry.order
        bases, own, fractions, variates = joined(found, models, planned, order, self.budget)
        fragments = own.fragments(bases)
        tables = variates.covariances
        if proxy.name == "hf":
            tables = np.concatenate([tables[1:2], tables[1:], tables[:1]])
        rough = tables[0, :, 0, 0]
        variances = proxy_variances(fragments, fractions, rough, proxy, self.model, self.mapper)
        means = proxy_means(fragments, proxy)
        shares = list(map(Share, fragments, fractions.tolist(), means.tolist(), variances.tolist()))
        draft = Draft(bound_of(found), shares=shares)
        ours = _planned_expense(shares, self.model, self.budget)
        theirs = _planned_expense(self.fluid.shares, self.model, self.budget)
        if ours > theirs or self.task.expense(draft) > self.task.expense(self.fluid):
            return None
        scaled = tables[0] * (variances / np.where(rough > 0, rough, np.inf))[:, None, None]
        variates = dataclasses.replace(variates, covariances=np.array([scaled, *tables[1:]]))
        return dataclasses.replace(draft, prior=variates if len(found) > 1 else None)


def search(task: Task, fluid: Draft, most: float, *, refits: bool = True) -> Draft | None:
    """Searches for a draft of at most `most` settings; returns None unless it beats F³.

    With `refits`, the draft is also optimised for landmarks.
    """
    space = task.integrals.space
    threads = task.options.threads
    varies = len(fluid.shares) > 1 and 0 < sum(task.counts) < space.n_modes
    if not varies or most < fewest_bases(space):
        return None
    with single_threaded(), concurrent.futures.ThreadPoolExecutor(threads) as pool:
        work = _Work(task, fluid, most, pool.map if threads > 1 else map, refits=refits)
        with until_stopped():
            work.run()
            return work.draft()
        if work.searches and not work.found:  # Wherever the first Ctrl-C falls, the work is kept.
            work.correct()
        return work.draft()


def _worthwhile_bases(task: Task, fluid: Draft) -> float:
    """Returns the most bases that save more of the bill in shots than they cost as circuits."""
    if task.priced is None:
        return math.inf
    fewest = fewest_bases(task.integrals.space)
    redundancy = task.priced.redundancy(fewest, cost(fluid.shares) / USUAL_GAIN, _LARGE_STIFFNESS)
    return float(np.ceil(max(redundancy, _LEAST_OVER_FEWEST) * fewest))


def improve(task: Task, drafts: list[Draft]) -> list[Draft]:
    """Optimises bases, coefficients and shares at once; keeps the F³ draft if that is no worse."""
    (fluid,) = drafts
    most = task.options.max_settings or math.inf
    fits = len(fluid.shares) <= most
    affordable = (task.options.shots or math.inf) / FEWEST_A_CIRCUIT
    wanted = min(most, _worthwhile_bases(task, fluid))
    if found := search(task, fluid, min(wanted, affordable) if fits else wanted):
        return [found]
    if fits:
        return [fluid]
    raise ValueError(
        f"found no exact schedule of {most} settings that beats 'f3-lr-full', which has "
        f"{len(fluid.shares)}; raise max_settings, time_limit or iterations, or use that method"
    )


ENTRIES = (
    Method(
        "joint-large",
        position=9,
        stages=(baseline, improve),
        limits=(limit,),
        options=("max_settings", "time_limit"),
    ),
)
