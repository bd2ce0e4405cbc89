"""The `joint-large` method: its limits, its search, and its guarantee to match F³."""

import concurrent.futures

import numpy as np

from fffcirq._support.threads import single_threaded
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.methods.entry import Draft, Method, Task
from fffcirq.methods.fluid import baseline
from fffcirq.methods.joint import fewest_bases
from fffcirq.methods.options import Options
from fffcirq.optimization.large.cluster import cluster_for
from fffcirq.optimization.large.conversion import as_fragments, as_shares, as_stack, starting_bases
from fffcirq.optimization.large.model import Model
from fffcirq.optimization.large.pseudocounts import Budget, pseudocounts
from fffcirq.optimization.large.search import Search
from fffcirq.optimization.search import until_stopped
from fffcirq.optimization.shares import cost

# An iteration takes O(n⁸) operations, and an open shell's run over twice as many orbitals.
MAX_ORBITALS, MAX_OPEN_SHELL_ORBITALS = 30, 20

_ITERATIONS = 600  # Four times as many lower the cost by only a few per cent more.
_PRECISION = 1.6e-3  # Planned for if the user gives neither a precision nor shots.
_MOST_BASES = 2  # Times the default. Further bases gain less than the time they take would.
_TIGHTEST_BOUND = 1e-9  # Round-off leaves about this, whatever the tolerance.


def limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses an operator or size that the method cannot handle."""
    if not space.is_real_spin_free:
        raise ValueError(
            "method 'joint-large' needs a real spin-free operator, with (pq|rs) = (qp|rs); this "
            "one is complex, spin-dependent or less symmetric. Use method 'f3-lr-full'"
        )
    if space.size > (MAX_ORBITALS if counts[0] == counts[1] else MAX_OPEN_SHELL_ORBITALS):
        raise ValueError(
            f"method 'joint-large' is limited to {2 * MAX_ORBITALS} qubits, and to "
            f"{2 * MAX_OPEN_SHELL_ORBITALS} for an open shell; {space.n_modes} would take "
            "hours. Choose an active space, or use method 'f3-lr-full'"
        )


def _budget(options: Options) -> Budget:
    return Budget(options.precision or _PRECISION, options.shots)


def _planned_cost(draft: Draft, model: Model, budget: Budget) -> float:
    """The model's ε²M for the run, error bar included."""
    stack = as_stack([share.fragment for share in draft.shares], model.cluster)
    fractions = np.array([share.fraction for share in draft.shares])
    variances, unseen = model.variances(stack).values, pseudocounts(stack, model.cluster)[0]
    weight = budget.weight(variances, unseen, fractions)
    return float(np.sum((variances + weight * unseen) / fractions))


def _finish(task: Task, search: Search, fluid: Draft) -> Draft | None:
    """The search's draft, if it is exact and both the model and the proxy prefer it to F³."""
    if not search.done:
        return None
    options, space, model = task.options, task.integrals.space, search.model
    budget, tolerance = _budget(options), max(task.tolerance, _TIGHTEST_BOUND)
    options.progress("correction", 0, 1)
    # This many times a matrix's Frobenius norm bounds the norm of its two-body operator.
    stack, fractions = search.finish(tolerance / (4 * space.size * np.sqrt(space.dimension)))
    fragments, bound = as_fragments(stack, fractions, model.cluster, task.integrals)
    options.progress("correction", 1, 1)
    if not bound <= tolerance:
        return None
    found = Draft(bound, shares=as_shares(fragments, fractions, task.proxy))
    fewer = _planned_cost(found, model, budget) <= _planned_cost(fluid, model, budget)
    return found if fewer and cost(found.shares) <= cost(fluid.shares) else None


def _search(task: Task, fluid: Draft, count: int) -> Draft | None:
    options, cluster = task.options, cluster_for(task.proxy, task.integrals, task.counts)
    bases = starting_bases(fluid.shares, count, np.random.default_rng(options.seed))
    with single_threaded(), concurrent.futures.ThreadPoolExecutor(options.threads) as pool:
        model = Model(cluster, pool.map if options.threads > 1 else map)
        search = Search(task.integrals, model, bases, _budget(options), options.mixing or 0.0)
        with until_stopped():
            search.run(options.iterations or _ITERATIONS, options.deadline, options.progress)
            return _finish(task, search, fluid)
        return _finish(task, search, fluid)  # Wherever the first Ctrl-C falls, the work is kept.


def improve(task: Task, drafts: list[Draft]) -> list[Draft]:
    """The stage that optimises everything at once. It keeps the F³ draft if that is no worse."""
    (fluid,), n, most = drafts, task.integrals.space.size, task.options.max_settings
    default = n * (n + 1) // 2 + 1
    count = min(most or default, _MOST_BASES * default)
    possible = len(fluid.shares) > 1 and count >= fewest_bases(n) and 0 < sum(task.counts) < 2 * n
    if possible and (found := _search(task, fluid, count)):
        return [found]
    if most is None or len(fluid.shares) <= most:
        return [fluid]
    raise ValueError(
        f"found no exact schedule of {count} settings that beats 'f3-lr-full', which has "
        f"{len(fluid.shares)}; raise max_settings, time_limit or iterations, or use that method"
    )


ENTRIES = (Method("joint-large", 9, (baseline, improve), (limit,), ("max_settings", "time_limit")),)
