"""A whole VQE, of a given ansatz or of one that grows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import PathLike, as_callback
from fffcirq._support.progress import Progress
from fffcirq.algorithms.vqe.ansatz import Ansatz, as_ansatz
from fffcirq.algorithms.vqe.growth import Growth
from fffcirq.algorithms.vqe.instruments import Instruments, check_estimator, expects_noise
from fffcirq.algorithms.vqe.job import Job, Limits
from fffcirq.algorithms.vqe.penalty import Penalty, checked_hold
from fffcirq.algorithms.vqe.result import VqeResult
from fffcirq.algorithms.vqe.resuming import Identity, check_identity, earlier_course, resumed
from fffcirq.algorithms.vqe.search import MAX_STEPS, TOLERANCE, Search
from fffcirq.algorithms.vqe.steps import DROPPED, Course
from fffcirq.execution.estimator import Estimator

_MAX_ADAPT_STEPS = 400  # By default. H4 takes 25, and stretched H6 up to 210.


def _check(estimator: Estimator) -> None:
    check_estimator(estimator)
    if estimator.schedule._inner.model is not None:
        warn(
            "this schedule spends its shots on many-body bases, so a VQE may take 100 times as "
            "many as with a schedule from compile_measurements",
            SamplingWarning,
        )


def _identity(estimator: Estimator, rotation: Any, ansatz: Ansatz) -> Identity:
    anywhere = np.sqrt(np.arange(2.0, len(ansatz.symbols) + 2)) % 1 / 7 + 0.01
    params = ansatz.params(ansatz.start + anywhere)
    return Instruments.of(estimator, ansatz).identity(ansatz, params, rotation)


def _search(
    estimator: Estimator,
    ansatz: Ansatz,
    tolerance: float,
    rotation: Any,
    commutators: bool | None,
    penalty: Penalty,
) -> Search:
    """With the classical model and the commutators, where those apply."""
    if not isinstance(commutators, bool | None):
        raise TypeError(f"commutators must be True, False or None, not {commutators!r}")
    if rotation is not None or penalty.spin is not None:
        if commutators:
            raise ValueError("commutators need a circuit with no merged rotation, and no held spin")
        commutators = False
    if commutators is None and expects_noise(estimator):
        commutators = False
    schedule = estimator.schedule
    varies = callable(rotation)
    if rotation is not None and not varies:
        schedule = schedule.with_rotation(rotation)
    levels = Instruments.of(estimator, ansatz).levels
    return Search(ansatz, schedule, tolerance, levels, commutators, modelled=not varies)


def minimize_energy(
    estimator: Estimator,
    circuit: Any,
    start: Any = None,
    *,
    tolerance: float = TOLERANCE,
    precision: float | None = None,
    max_shots: int | None = None,
    max_steps: int = MAX_STEPS,
    qubits: Any = None,
    rotation: Any = None,
    commutators: bool | None = None,
    hold: str | None = "electrons",
    checkpoint: PathLike | Callable[[VqeResult], object] | None = None,
    resume: VqeResult | PathLike | None = None,
    progress: Progress | None = None,
) -> VqeResult:
    """Runs a VQE: minimises a circuit's energy, and measures the final energy with fresh shots.

    It fits a model of the energy to all that it has measured, and spends each step's shots where
    they will bring it nearest to the minimum. It decides by itself when to stop, and never
    simulates the circuit. For `uccsd` and `puccd` it starts from a classical model, which it tests
    against the shots, and drops if they disagree.

    Args:
        estimator: The `Estimator` whose sampler, device and mitigation are used.
        circuit: An `Ansatz`, or any circuit with symbols, which are taken in sorted order.
        start: The symbols' starting values, as a mapping or an array; by default the ansatz's
            `start`, or zeros.
        tolerance: Stop when the energy is within this distance of the nearest minimum, in Ha.
        precision: The final energy's standard error; by default the tolerance.
        max_shots: The most shots to take in all. The final energy is still measured.
        max_steps: The most steps of the search. The final energy is still measured.
        qubits: As in `Estimator.run`, as is `rotation`.
        commutators: For `uccsd` and `puccd`: whether a step may measure the whole gradient at once,
            as commutators with the Hamiltonian, where that is cheaper than shifting each parameter.
            By default it may, provided that the commutators compile quickly, there is no
            `rotation`, the schedule was not compiled for noise or with limits on its gates or
            settings, and the estimator has no device, gate set, or mitigation other than
            post-selection.
        hold: What the state must keep, by a penalty on the energy. "electrons" is the schedule's
            count of each spin. "spin" is that and S² = S(S + 1), for S = |n_up - n_down|/2; it
            adds settings to the schedule. With None, the search may end with any electron count.
        checkpoint: A file to which the result is saved after each step, every ten seconds within
            one, and on any failure; or a function to call at those times. It is left alone until
            there are new shots to save.
        resume: An earlier result of the same job, or its file. The tolerance and the limits may
            differ. A search that was begun with no `hold` goes on with none. Give a new simulator
            a new seed.
        progress: Called as `progress(stage, shots so far, None)` after each call to the sampler.

    Raises:
        SamplingError: If the sampler fails. It holds the `VqeResult` so far as `.result`, and so
            does any other error on the way, or a KeyboardInterrupt.

    Warns:
        SamplingWarning: If the result is not `converged`. The warning says why.

    >>> import cirq, fffcirq
    >>> problem = fffcirq.molecule("H3+")
    >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), fffcirq.compile_measurements(problem))
    >>> fffcirq.minimize_energy(estimator, fffcirq.puccd(problem), tolerance=0.01).converged
    True
    """
    _check(estimator)
    limits = Limits.of(tolerance, precision, max_shots, max_steps)
    save = as_callback(checkpoint)
    ansatz = as_ansatz(circuit, start, qubits, estimator.schedule)
    hold = checked_hold(hold)
    identity_of = functools.partial(_identity, estimator, rotation)
    course = None
    if resume is not None:
        course, ansatz = resumed(earlier_course(resume), ansatz, identity_of)
        if course.hold not in (None, hold):
            raise ValueError(f"resume was run with hold={course.hold!r}, and not {hold!r}")
        hold = course.hold

    penalty = Penalty.of(hold, ansatz, estimator.schedule)
    holding = estimator
    if penalty.spin is not None:
        begun = course and course.run and course.run.schedule
        holding = estimator.with_options(schedule=begun or penalty.schedule(estimator.schedule))
    search = _search(holding, ansatz, limits.tolerance, rotation, commutators, penalty)
    if course is None:
        course = Course(
            identity=identity_of(ansatz),
            symbols=ansatz.symbols,
            tolerance=limits.tolerance,
            steps=(),
            plan=search.plan(()),
            orbitals=ansatz.orbitals,
            hold=hold,
        )
    elif not search.follows(course.plan):
        raise ValueError("resume was run with another kind of ansatz")
    elif course.plan.model == DROPPED:
        search = search.without_model()
    instruments = Instruments.of(holding, ansatz)
    job = Job(lambda _: instruments, search, course, limits, save, progress, rotation, penalty)
    return job.result()


def adapt_vqe(
    estimator: Estimator,
    *,
    tolerance: float = TOLERANCE,
    precision: float | None = None,
    max_shots: int | None = None,
    max_steps: int = _MAX_ADAPT_STEPS,
    qubits: Any = None,
    checkpoint: PathLike | Callable[[VqeResult], object] | None = None,
    resume: VqeResult | PathLike | None = None,
    progress: Progress | None = None,
) -> VqeResult:
    """Runs ADAPT-VQE: grows an ansatz from Hartree-Fock, and measures its final energy.

    The ansatz gains one generator at a time, from a pool of single and double excitations. One set
    of shots gives the energy gradients of the whole pool, which choose the next generator and
    update every parameter. The curvature for those updates comes from a classical simulation of the
    ansatz. `VqeResult.grown_ansatz` gives the circuit.

    The arguments not listed, the errors and the warnings are those of `minimize_energy`.

    Args:
        estimator: An `Estimator` for a real spin-free Hamiltonian of up to 16 qubits.
        tolerance: Stop within this distance of the lowest energy that the pool can reach, in Ha.
        max_steps: The most runs of the estimator. Adding a generator takes two or three.
        qubits: The qubits, in the order of the layout; by default LineQubits from 0.

    >>> import cirq, fffcirq
    >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
    >>> result = fffcirq.adapt_vqe(fffcirq.Estimator(cirq.Simulator(seed=0), schedule))
    >>> result.converged, len(result.grown_ansatz().qubits)
    (True, 6)
    """
    _check(estimator)
    limits = Limits.of(tolerance, precision, max_shots, max_steps)
    save = as_callback(checkpoint)
    earlier = None if resume is None else earlier_course(resume)
    if not isinstance(estimator.reference, bool):
        raise ValueError("a growing circuit has no fixed reference; give reference=True")
    if earlier and (
        earlier.seed is None or 2 * len(earlier.seed.orbitals) != estimator.schedule.n_qubits
    ):
        raise ValueError("resume is not of ADAPT-VQE for this Hamiltonian")
    levels = len(estimator.zne) * (1 + estimator.reference)
    growth = Growth(
        estimator.schedule, limits.tolerance, levels, qubits, earlier.seed if earlier else None
    )
    start = growth.ansatz_of(first := growth.plan(()))
    plain = Instruments.of(estimator, start, grown=True)

    def instruments(ansatz: Ansatz) -> Instruments:
        """The reference grows too. Its error differs from slope to slope, so steps need it."""
        own = Instruments.of(estimator, ansatz, grown=True) if estimator.reference else plain
        return own._replace(search=own.final, levels=levels)

    identity = plain.identity(start, {}, None)
    seed = growth.seed
    course = earlier or Course(
        identity, (), limits.tolerance, (), first, seed=seed, orbitals=seed.orbitals
    )
    check_identity(course, identity)
    return Job(instruments, growth, course, limits, save, progress, None, Penalty()).result()
