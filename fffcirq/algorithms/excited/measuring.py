"""Compiling, measuring and estimating a spectrum, all on `Estimator`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from fffcirq import Estimates, Estimator, ObservablePlan, Result, load_result
from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import choice, positive, read_only
from fffcirq._support.errors import NothingToExport, SamplingWarning, warn
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq._support.shots import PRECISION
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.arguments import RunCheckpoint, check_estimator
from fffcirq.algorithms.excited.analysis import SolvedPencils
from fffcirq.algorithms.excited.roots import Roots, checked_roots
from fffcirq.algorithms.excited.spectrum import Spectrum
from fffcirq.algorithms.excited.subspace import Subspace, check_size
from fffcirq.algorithms.vqe.excitations import hamiltonian_of
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.problem import built, planned, resolve
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.qubit_states import from_vector
from fffcirq.chemistry.proxies.selection import ProxyState
from fffcirq.circuits.preparation import State, as_vector
from fffcirq.circuits.sweeps import Params, RotationLike, points
from fffcirq.plan.methods import METHODS
from fffcirq.plan.methods.options import GivenOperator, GivenProxy
from fffcirq.plan.observables.bases import refuse_limits
from fffcirq.plan.observables.compiling import checked_options, with_many_bodies
from fffcirq.plan.observables.many_body import ManyBody, combinations, means_in
from fffcirq.plan.observables.many_body_bases import model_states
from fffcirq.plan.observables.many_body_outlook import asymmetry
from fffcirq.plan.schedule.schedule import (
    MAX_WEIGHT_OUTSIDE,
    Schedule,
    check_schedule,
    weight_outside,
)

_STAGES = 4  # Of a run. Each one after the first aims at the roots as the shots have shown them.
_FINEST_STEP = 0.6  # On the precision, in one stage. So a hopeless root costs 20 times the plan.
_ASYMMETRY = 1e-4  # The same, on another symmetry. A weight of 2% moved H3+'s roots by 38 mHa.


def _warn_if_degenerate(subspace: Subspace) -> None:
    if subspace.degenerate:
        warn(
            "the ground state is degenerate, and QSE and qEOM assume that it is not. Its partners "
            "at zero may be missing from the roots, which moves the others up the list, and a root "
            "may be off by far more than its error bar. Lower the symmetry of the geometry, or "
            "compare with QSE with doubles, which suffers least"
        )


def _subspace(schedule: Schedule, roots: Roots | None) -> Subspace:
    """Returns the roots' subspace. A schedule keeps its latest, with the elements' coefficients."""
    roots = checked_roots(roots)
    counts = schedule._inner.counts
    check_size(roots, schedule._inner.space, counts)
    latest = schedule._inner.cache.get(Subspace, dict[Roots, Subspace])
    subspace = latest.get(roots)
    if subspace is None:
        with single_threaded():
            subspace = Subspace(hamiltonian_of(schedule), counts, roots)
        latest.clear()
        latest[roots] = subspace
    _warn_if_degenerate(subspace)
    return subspace


def _exactly(subspace: Subspace, states: np.ndarray) -> SolvedPencils:
    """Solves for the roots in known states. Raises ValueError if there are too few."""
    roots = subspace.roots
    solved = SolvedPencils(subspace.pencils, roots, means_in(subspace.elements, states))
    kinds = {
        "excitations": solved.chosen[: roots.excitations],
        "ionisations": solved.chosen[roots.excitations :],
    }
    for name, chosen in kinds.items():
        if None in chosen:
            raise ValueError(
                f"these operators give {chosen.index(None)} {name}, and not {len(chosen)}; ask "
                "for fewer, or for other operators"
            )
    return solved


def _targets(
    subspace: Subspace, solved: SolvedPencils, precision: float
) -> tuple[list[ManyBody], np.ndarray]:
    """Returns the observables that the roots' errors rest on, and the precision each needs."""
    weights, precisions = solved.targets(precision)
    return combinations(weights, subspace.elements), read_only(precisions)


def compile_spectrum(
    operator: GivenOperator,
    roots: Roots | None = None,
    n_electrons: Electrons | None = None,
    *,
    precision: float = PRECISION,
    mode_order: str | None = None,
    method: str = "auto",
    layout: str = "interleaved",
    proxy: GivenProxy = "cisd",
    proxy_qubits: Iterable[cirq.Qid] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    mixing: float | None = None,
    iterations: int | None = None,
    backend: str = "auto",
    time_limit: float | None = None,
    warm_start: Schedule | None = None,
    progress: Progress | None = None,
    max_settings: None = None,
    shots: None = None,
    max_depth: None = None,
    mean_gates: None = None,
    noise: None = None,
    pricing: Pricing | str | None = None,
) -> ObservablePlan:
    """Compiles the measurements for excitation and ionisation energies (the roots).

    The schedule measures every matrix element of the method in `Roots`, in bases chosen to make the
    roots precise. To first order, a root's error is that of one operator, O†(H - E)O, where O is
    the root's excitation operator in the proxy. These are the first observables of the returned
    `ObservablePlan`. The others keep the second-order error small.

    Args:
        operator: A real spin-free Hamiltonian, as for `compile_measurements`.
        roots: A `Roots`; by default three excitations by quantum subspace expansion.
        precision: The standard error that each root should reach, in Ha.
        method: The method for the energy's own settings, as in `compile_observables`.
        iterations: A limit on the search for the bases, as is `time_limit`.
        mode_order: As in `compile_measurements`, as are `n_electrons`, `layout`, `proxy`,
            `proxy_qubits`, `seed`, `tolerance`, `mixing`, `backend`, `warm_start`, `progress`
            and `pricing`.
        max_settings: Must be None, as must `shots`, `max_depth`, `mean_gates` and `noise`. They
            would limit the energy's settings alone.

    Raises:
        ValueError: If an argument is not valid, or the problem is past a size limit.

    Warns:
        UserWarning: If the ground state is degenerate. So do the other functions for spectra.
    """
    roots = checked_roots(roots)
    precision = positive(precision, "precision")
    method = choice(method, "method", METHODS)
    options = {
        "layout": layout,
        "proxy": proxy,
        "proxy_qubits": proxy_qubits,
        "seed": seed,
        "tolerance": tolerance,
        "mixing": mixing,
        "iterations": iterations,
        "backend": backend,
        "time_limit": time_limit,
        "warm_start": warm_start,
        "progress": progress,
        "max_settings": max_settings,
        "shots": shots,
        "max_depth": max_depth,
        "mean_gates": mean_gates,
        "noise": noise,
        "pricing": pricing,
    }
    refuse_limits(options, "max_settings", "shots")
    problem = planned(operator, n_electrons, mode_order)
    checked = checked_options(options)
    space, counts = problem._inner.sizes
    check_size(roots, space, counts)
    problem = built(problem)
    integrals, counts = resolve(problem, n_electrons=None)
    with single_threaded():
        subspace = Subspace(integrals, counts, roots)
        _warn_if_degenerate(subspace)
        states = model_states(integrals, counts, checked)
        wanted, precisions = _targets(subspace, _exactly(subspace, states), precision)
    schedule, needed = with_many_bodies(
        problem, wanted, precisions, method, options, also=subspace.elements
    )
    total = max(math.ceil(needed.max()), schedule.min_shots)
    return ObservablePlan(schedule, precisions, total, tuple(wanted))


def _spectrum(subspace: Subspace, result: Result) -> tuple[Spectrum, SolvedPencils]:
    """Returns the spectrum that a result's shots give, and the pencils that were solved for it."""
    if result.shape:
        raise ValueError("a spectrum is of one state; take one point, as result[k]")
    with single_threaded():
        found = result.observables(subspace.elements)
        solved = SolvedPencils(subspace.pencils, subspace.roots, found.values, found.covariance)
        energies, covariance, resolved = solved.errors(found.covariance)
    irreps = [-1 if root is None else subspace.pencils[root.pencil].irrep for root in solved.chosen]
    estimates = Estimates(energies, covariance, found.shots)
    return Spectrum(subspace.roots, estimates, resolved, np.array(irreps), result), solved


def _warn_if_unresolved(spectrum: Spectrum) -> None:
    if count := int(np.sum(~spectrum.resolved)):
        warn(
            f"the shots do not resolve {count} of the {len(spectrum.resolved)} roots; take more, "
            "or raise the overlap's threshold",
            SamplingWarning,
        )


def estimate_spectrum(result: Result, roots: Roots | None = None) -> Spectrum:
    """Computes excitation and ionisation energies from a `Result` that you already have.

    Its schedule must come from `compile_spectrum`. The shots may have been taken live or offline.

    Warns:
        SamplingWarning: If a root is not resolved: see `Spectrum`.
    """
    if not isinstance(result, Result):
        raise TypeError(f"expected a Result, not {type(result).__name__}")
    spectrum, _ = _spectrum(_subspace(result.schedule, roots), result)
    _warn_if_unresolved(spectrum)
    return spectrum


def measure_spectrum(
    estimator: Estimator,
    circuit: cirq.AbstractCircuit,
    roots: Roots | None = None,
    *,
    precision: float | None = None,
    shots: int | None = None,
    params: Params = None,
    max_shots: int | None = None,
    checkpoint: RunCheckpoint | None = None,
    resume: Result | PathLike | None = None,
    qubits: Iterable[cirq.Qid] | None = None,
    rotation: RotationLike | None = None,
    remember: bool | None = None,
    proxy: GivenProxy = None,
    adaptive: bool = True,
    weights: ArrayLike | None = None,
    pricing: Pricing | str | Literal[False] | None = None,
    max_bill: float | None = None,
    export: PathLike | None = None,
    format: str | None = None,
) -> Spectrum | None:
    """Samples a ground state until its excitation and ionisation energies reach a precision.

    Args:
        estimator: An `Estimator` for the schedule from `compile_spectrum`. Its device and
            mitigation are used.
        circuit: The circuit that prepares the ground state, with `params` for any symbols.
        roots: The `Roots` that were given to `compile_spectrum`.
        precision: Each root's standard error, in Ha; by default 1.6e-3.
        shots: A fixed total of shots, instead of `precision`.
        max_shots: As in `Estimator.run`, as are `checkpoint`, `resume`, `qubits`, `rotation`,
            `remember`, `proxy`, `adaptive`, `weights` and `max_bill`.
        pricing: As in `Estimator`; by default the estimator's own.
        export: A new or empty folder. The next round's circuits are written to it, as by
            `Estimator.export`, and the sampler is never called. Run them, and call again with
            `resume=read_results(folder, files)`, another folder, and the same other arguments.
        format: That of an export: "cirq-json" or "qasm". By default it is that of the export which
            `resume` was read from, or else the first.

    Returns:
        The spectrum; or None if a round was exported. Once no more shots are needed, nothing is
        written.

    Raises:
        SamplingError: As in `Estimator.run`. You can pass its `.result` to `estimate_spectrum`.

    Warns:
        SamplingWarning: If a root is not resolved, or noise keeps it from its precision.

    Example:
        >>> import cirq, fffcirq
        >>> problem, roots = fffcirq.molecule("H3+"), fffcirq.Roots(excitations=2)
        >>> plan = fffcirq.compile_spectrum(problem, roots, precision=0.01)
        >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), plan.schedule)
        >>> ground = fffcirq.prepare_state(fffcirq.state_vector(problem))
        >>> fffcirq.measure_spectrum(estimator, ground, roots, precision=0.01).resolved.tolist()
        [True, True]
    """
    check_estimator(estimator)
    if shots is not None and precision is not None:
        raise ValueError("give at most one of shots and precision")
    if export is not None and checkpoint is not None:
        raise ValueError("an export takes no checkpoint: its folder holds all the shots so far")
    if export is None and format is not None:
        raise ValueError("format is that of an export, so give export too")
    if pricing is not None:
        estimator = estimator.with_options(pricing=pricing)
    goal = positive(PRECISION if precision is None else precision, "precision")
    model = estimator.schedule._inner.model
    if model is None:
        raise ValueError("a spectrum needs the schedule of compile_spectrum(...)")
    _, shape = points(circuit, params)
    if shape:
        raise ValueError("a spectrum is of one state: give one circuit, and one set of parameters")
    subspace = _subspace(estimator.schedule, roots)
    solved = _exactly(subspace, model.states)
    aim = goal
    # Through a queue, each call passes again through the stages that the shots so far satisfy.
    for _ in range(_STAGES):
        observables, precisions = _targets(subspace, solved, aim)
        job: dict[str, Any] = {
            "observables": observables,
            "observable_precision": precisions if shots is None else None,
            "shots": shots,
            "max_shots": max_shots,
            "max_bill": max_bill,
            "resume": resume,
            "qubits": qubits,
            "rotation": rotation,
            "proxy": proxy,
            "adaptive": adaptive,
            "weights": weights,
        }
        if export is None:
            result = estimator.run(circuit, params, checkpoint=checkpoint, remember=remember, **job)
        else:
            try:
                estimator.export(export, circuit, params, format=format, **job)
                return None
            except NothingToExport:
                assert resume is not None
                result = resume if isinstance(resume, Result) else load_result(resume)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            spectrum, solved = _spectrum(subspace, result)
        worst = spectrum.energies.std_errors.max()
        resume = result
        if shots is not None or (worst <= goal and spectrum.resolved.all()):
            break
        if spectrum.resolved.all():
            aim *= max(0.99 * goal / worst, _FINEST_STEP)
        else:
            aim *= _FINEST_STEP
    for warning in heard:
        warn(str(warning.message), warning.category)
    if shots is None and worst > goal and spectrum.resolved.all():
        warn(f"an error is still {worst / goal:.2f} times its target", SamplingWarning)
    _warn_if_unresolved(spectrum)
    return spectrum


def exact_spectrum(
    schedule: Schedule,
    state: State,
    roots: Roots | None = None,
    qubits: Iterable[cirq.Qid] | None = None,
) -> np.ndarray:
    """The excitation and ionisation energies that infinitely many shots would give.

    They are in the order of `Spectrum.energies`.

    Args:
        schedule: Any schedule for the Hamiltonian.
        state: A state vector in the schedule's layout, or a circuit that prepares one on `qubits`.

    Raises:
        ValueError: If the state lacks the schedule's electron counts.

    Warns:
        UserWarning: If the state is not real, or lacks the molecule's symmetry.
    """
    check_schedule(schedule)
    subspace = _subspace(schedule, roots)
    counts = schedule._inner.counts
    vector = cast(np.ndarray, as_vector(state, schedule.n_qubits, qubits))
    if weight_outside(schedule, vector) > MAX_WEIGHT_OUTSIDE:
        raise ValueError(f"the state does not have the schedule's {counts} electrons")
    own = ProxyState("state", from_vector(vector, schedule._inner.space, schedule.layout))
    matrix = own.ci_matrix(counts)
    if (rotation := schedule.rotation) is not None:
        inverse = tuple(rotation[k::2, k::2].conj().T for k in (0, 1))
        if abs(rotation[::2, 1::2]).max() > MAX_WEIGHT_OUTSIDE:
            raise ValueError("the schedule's rotation mixes the spins")
        matrix = Sector(schedule._inner.space, counts).rotate(matrix, inverse)
    weight = asymmetry(subspace.elements, matrix)
    if weight > _ASYMMETRY:
        warn(
            f"{weight:.2%} of the state is imaginary or breaks the molecule's symmetry; the "
            "roots are those of its average over that symmetry"
        )
    solved = _exactly(subspace, matrix[None])
    return solved.energies(solved.chosen)
