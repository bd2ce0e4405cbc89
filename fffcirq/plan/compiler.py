"""The pipeline: operator, integrals, fragments, shares, schedule."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable

import numpy as np

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies import coupled_cluster, qubit_states, selection
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.chemistry.proxies.selection import PROXIES, ProxyState
from fffcirq.circuits.error_rates import ErrorRates
from fffcirq.circuits.preparation import as_proxy
from fffcirq.plan.methods import choose_method
from fffcirq.plan.methods.circuits import finished
from fffcirq.plan.methods.entry import Method
from fffcirq.plan.methods.options import GivenOperator, GivenProxy, Options
from fffcirq.plan.schedule.blueprint import Blueprint
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.wiring import Wiring


def compile_measurements(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    method: str = "f3-lr-full",
    mode_order: str | None = None,
    layout: str = "interleaved",
    proxy: GivenProxy = "cisd",
    proxy_qubits: Iterable[cirq.Qid] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    mixing: float | None = None,
    iterations: int | None = None,
    backend: str = "auto",
    max_settings: int | None = None,
    time_limit: float | None = None,
    warm_start: Schedule | None = None,
    progress: Progress | None = None,
    precision: float | None = None,
    shots: int | None = None,
    max_depth: int | None = None,
    mean_gates: float | None = None,
    noise: ErrorRates | float | str | None = None,
    pricing: Pricing | str | None = None,
) -> Schedule:
    """Compiles a Hamiltonian into a `Schedule`: the circuits to measure, and their shares of shots.

    The operator is split into fragments. Each is diagonal in some rotated orbitals, so one circuit
    (a setting) measures it.

    Args:
        operator: A Hermitian, number-conserving InteractionOperator, FermionOperator,
            DiagonalCoulombHamiltonian or Jordan-Wigner QubitOperator; or a MolecularData, a PySCF
            mean field or CAS object or a Problem, which bring their own electron count.
        n_electrons: (n_up, n_down), or a total. A total is split evenly, and an odd electron is up.
        method: One of `METHODS`, in any letter case. "auto" picks the best for the problem. "lr" is
            plain double factorisation, also called basis rotation grouping.
        mode_order: How the operator numbers its spin orbitals: "interleaved" (up and down
            alternate, as in OpenFermion; the default) or "blocked" (all up spins first, as in
            Qiskit). It does not change `layout`.
        layout: The order of the spin orbitals on the qubits: "interleaved" or "blocked".
        proxy: The classical guess at the state, for which the schedule is optimised: "cisd", "hf",
            "fci", "mp2" or "ccsd"; amplitudes (t1, t2) or PySCF's MP2, CCSD or CISD object, in the
            operator's orbitals; or a state vector or circuit in the given `layout`. A poor proxy
            costs shots and never adds bias.
        proxy_qubits: The order of a proxy circuit's qubits; by default their sorted order.
        seed: Seeds the searches of the full-rank and joint methods.
        tolerance: The energy error that truncating the fragments may leave, in Ha. By default
            1e-7, and 1e-5 for full-rank fragments.
        mixing: How far to distrust the proxy: the weight, from 0 to 1, given to other states.
            By default it grows with what the proxy leaves out.
        iterations: The optimiser's iterations; by default enough for the gain to level off.
        backend: How the proxy is stored: as a "ci-matrix", as amplitudes at "polynomial" cost, or
            "auto" for the faster.
        max_settings: For the joint methods and "auto": the most settings to use.
        time_limit: For the same methods: seconds after which the best schedule so far is returned.
        warm_start: For "joint": an earlier schedule whose bases to start from.
        progress: Called as `progress(stage, done, total)`; `total` may be None.
        precision: The standard error that your runs will ask for, in Ha. With this or `shots`, the
            compiler minimises the shots that a run really takes, including the error bar's
            allowance for rare outcomes, rather than the cost ε²M alone. For "auto" it is 1.6e-3 by
            default.
        shots: The total shots that each run will be given, instead of a `precision`.
        max_depth: The most layers of Givens rotations in any basis change. A layer is two layers of
            CZ or √iSWAP. "joint" and "auto" search within this limit. "joint-large" does not take
            it, and the other methods fail if they cannot meet it.
        mean_gates: A similar limit on the Givens rotations per shot, averaged over all shots.
        noise: Plan for a noisy device: an `ErrorRates`, just the error of a two-qubit gate, or
            "rainbow", "weber" or "willow_pink". The schedule is optimised for the noisy state after
            post-selection on spin, and `Schedule.shots_for` counts the discarded shots.
        pricing: Minimise the bill, rather than the shots: a `Pricing`, or "google", "ibm", "braket"
            or "quantinuum". The schedule keeps it, and an `Estimator` then runs by it.

    Raises:
        ValueError: If the operator, the electron count or an option is not valid, or the problem
            is past the size limit of the method or proxy, or no exact schedule was found
            within `max_depth` or `mean_gates`.
        TypeError: If an argument is of a type that is not supported.

    Warns:
        PoorProxyWarning: If the proxy is likely to mispredict the cost.

    Example:
        >>> import fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H4"))
        >>> len(schedule.settings), round(schedule.predicted_cost, 2)
        (11, 0.51)
    """
    options = Options(
        layout=layout,
        proxy=proxy,
        proxy_qubits=proxy_qubits,
        seed=seed,
        tolerance=tolerance,
        mixing=mixing,
        iterations=iterations,
        backend=backend,
        max_settings=max_settings,
        time_limit=time_limit,
        warm_start=warm_start,
        progress=progress or silent,
        precision=precision,
        shots=shots,
        max_depth=max_depth,
        mean_gates=mean_gates,
        noise=noise,
        pricing=pricing,
    )
    return run_method(operator, n_electrons, choose_method(method, options), options, mode_order)


def run_method(
    operator: GivenOperator,
    n_electrons: Electrons | None,
    method: Method,
    options: Options,
    mode_order: str | None = None,
) -> Schedule:
    """Compiles with a method, whose limits are checked before any integral is built."""
    check = functools.partial(method.check, options=options)
    integrals, counts = resolve(operator, n_electrons, mode_order, check)
    with contextlib.nullcontext() if integrals.space.is_large else single_threaded():
        proxy = _proxy(integrals, counts, options)
        draft = finished(method, method.task(integrals, counts, proxy, options))
    blueprint = Blueprint(
        shares=tuple(draft.shares),
        counts=counts,
        prior=draft.prior,
        wiring=draft.wiring or Wiring(),
        limited=options.limits_gates or bool(options.max_settings),
        pricing=options.prices,
    )
    return Schedule(
        method=method.name,
        proxy=proxy.name,
        layout=options.layout,
        constant=integrals.constant,
        truncation_bound=float(draft.bound + integrals.discarded),
        _inner=blueprint,
        note=draft.note,
    )


def solved_proxy(integrals: Integrals, counts: tuple[int, ...], options: Options) -> ProxyState:
    """Returns the state that the options name or hold, solving for it if need be."""
    if isinstance(options.proxy, str):
        return selection.solve_proxy(options.proxy, integrals, counts)
    if options.proxy_name != "state":
        state = coupled_cluster.given_state(
            options.proxy, integrals.space, counts, lambda: integrals
        )
        coupled_cluster.warn_if_misplaced(options.proxy, state, integrals)
        return ProxyState(options.proxy_name, state)
    vector = as_proxy(options.proxy, integrals.space.n_modes, options.proxy_qubits)
    return ProxyState("state", qubit_states.from_vector(vector, integrals.space, options.layout))


def _proxy(integrals: Integrals, counts: tuple[int, ...], options: Options) -> ProxyState:
    """Returns `solved_proxy`, with a report of progress and a warning if it is poor."""
    options.progress("proxy", 0, 1)
    proxy = solved_proxy(integrals, counts, options)
    selection.warn_if_poor(proxy, counts)
    options.progress("proxy", 1, 1)
    return proxy


def state_vector(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    state: str = "fci",
    mode_order: str | None = None,
    layout: str = "interleaved",
) -> np.ndarray:
    """The operator's "fci", "cisd" or "hf" state as a Jordan-Wigner vector in Cirq's order.

    The arguments are those of `compile_measurements`. For a real spin-free operator with as many
    up as down electrons, "fci" is the lowest state of even total spin: as a rule, the singlet.

    Example:
        >>> import fffcirq
        >>> vector = fffcirq.state_vector(fffcirq.molecule("H4"), state="hf")
        >>> f"{abs(vector).argmax():08b}"
        '11110000'
    """
    state = choice(state, "state", PROXIES)
    layout = choice(layout, "layout", LAYOUTS)

    def check(space: OneBodySpace, counts: tuple[int, ...]) -> None:
        qubit_states.check_vector_size(space.n_modes)
        selection.check_proxy_size(state, "ci-matrix", space, counts)

    integrals, counts = resolve(operator, n_electrons, mode_order, check)
    with single_threaded():
        matrix = selection.solve_proxy(state, integrals, counts).as_ci_matrix()
    return qubit_states.to_vector(matrix, layout)
