"""A schedule together with the observables and precisions that it was compiled for."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Literal

import numpy as np

from fffcirq._support.archive import read_archive, write_archive
from fffcirq._support.billing.overshoot import run_bill
from fffcirq._support.billing.pricing import Bill, Pricing, checked_pricing
from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.analysis.estimates import Estimates
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.raw import RawShots
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.result_file import targets_contents, targets_from
from fffcirq.analysis.samples import Samples
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import Problem, planned
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.native import Gateset
from fffcirq.circuits.qubits import Preparation, preparation_and_qubits
from fffcirq.execution.backends.protocol import MAX_REPETITIONS
from fffcirq.execution.estimator import LenientEstimator
from fffcirq.execution.job import saving_samples
from fffcirq.execution.single_state import result_of
from fffcirq.plan.methods.options import GivenOperator, GivenProxy
from fffcirq.plan.observables.compiling import GivenOptions, checked_targets, schedule_for
from fffcirq.plan.observables.operators import Observable
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.sizes import bare_tariff

_PLAN_VERSION = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ObservablePlan:
    """A schedule for several observables, from `compile_observables`.

    Attributes:
        schedule: An ordinary schedule, to save, export or run.
        precisions: Each observable's target standard error.
        shots: The predicted shots for every observable to reach its precision. This is only a rough
            guide unless the bases were optimised jointly.
    """

    schedule: Schedule
    precisions: np.ndarray
    shots: int
    _observables: tuple[Observable, ...]

    @property
    def observables(self) -> tuple[Problem | Observable, ...]:
        """The observables, to pass to `Estimator.run` or `Result.observables`.

        Those calls match their orbitals to the schedule's, or warn if they cannot.
        """
        hamiltonian = self.schedule.problem()._inner.integrals
        return tuple(
            Problem(each, None, hamiltonian) if isinstance(each, Integrals) else each
            for each in self._observables
        )

    def bill_for(self, *, pricing: Pricing | str | None = None) -> Bill:
        """Predicts the bill of a run that needs the plan's `shots`, as `Schedule.bill_for` does.

        Args:
            pricing: As in `Estimator`; by default the schedule's own.
        """
        schedule = self.schedule
        prices = schedule.pricing if pricing is None else checked_pricing(pricing)
        if prices is None:
            raise ValueError("the plan was compiled with no pricing, so give one")
        tariff = bare_tariff(prices, schedule.settings)
        return run_bill(tariff, schedule._inner.forecast.fractions, self.shots)

    def sample(
        self,
        sampler: cirq.Sampler,
        state_preparation: Preparation,
        qubits: Iterable[cirq.Qid] | None = None,
        *,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        line: DeviceLine | None = None,
        gateset: Gateset = None,
        post_select: str | None = None,
        readout: ReadoutErrors | str | None = None,
        zne: Iterable[int] | None = None,
        reference: bool | cirq.AbstractCircuit = False,
        max_repetitions: int = MAX_REPETITIONS,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
        remember: bool = True,
        pricing: Pricing | str | Literal[False] | None = None,
    ) -> Samples:
        """Runs in rounds until every observable has reached its precision.

        `Estimator.run(..., observables=plan.observables, observable_precision=plan.precisions)`
        does the same.

        Args:
            sampler: Any `cirq.Sampler`.
            state_preparation: As in `EnergySampler.sample`, as are the arguments up to
                `checkpoint`.
            line: As in `Estimator`, as are the arguments after it.

        Raises:
            SamplingError: If the sampler fails, or `max_shots` are too few. It holds the shots.
        """
        circuit, system = preparation_and_qubits(state_preparation, qubits, self.schedule.n_qubits)
        estimator = LenientEstimator(
            sampler,
            self.schedule,
            line=line,
            gateset=gateset,
            post_select=post_select,
            readout=readout,
            zne=zne,
            reference=reference,
            max_repetitions=max_repetitions,
            circuits_per_batch=circuits_per_batch,
            progress=progress,
            remember=remember,
            pricing=pricing,
        )
        result = estimator.run(
            circuit,
            cirq.ParamResolver(param_resolver),
            qubits=system,
            observables=self._observables,
            observable_precision=self.precisions,
            max_shots=max_shots,
            resume=resume,
            checkpoint=saving_samples(checkpoint),
        )
        return result.samples[0]

    def estimate(
        self,
        samples: Samples | Iterable[RawShots],
        *,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        bit_order: str | None = None,
    ) -> Estimates:
        """Estimates the plan's observables from samples, as `Result.observables` does."""
        result = result_of(
            Levels(self.schedule),
            samples,
            post_select=post_select,
            readout=readout,
            bit_order=bit_order,
        )
        return result.observables(self._observables)

    def save(self, path: PathLike) -> None:
        """Writes one versioned file, atomically. `fffcirq.load_plan` reads it."""
        header, arrays = targets_contents(self.schedule, self._observables)
        header.update(precisions=self.precisions.tolist(), shots=self.shots)
        write_archive(path, "plan", _PLAN_VERSION, header, arrays)

    def __repr__(self) -> str:
        return (
            f"<ObservablePlan: {len(self.precisions)} observables, "
            f"{len(self.schedule.settings)} settings, about {self.shots:,} shots>"
        )


def load_plan(path: PathLike) -> ObservablePlan:
    """Reads a file from `ObservablePlan.save`. Raises ValueError if it is damaged or too new."""
    with read_archive(path, "plan", _PLAN_VERSION) as (header, arrays):
        schedule, observables = targets_from(header, arrays)
        precisions = checked_targets(header["precisions"], len(observables))
        return ObservablePlan(schedule, precisions, integer(header["shots"], "shots"), observables)


def compile_observables(
    operator: GivenOperator,
    observables: Iterable[object],
    precisions: float | Iterable[float],
    n_electrons: Electrons | None = None,
    *,
    method: str = "auto",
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
    precision: None = None,
    shots: None = None,
    max_depth: None = None,
    mean_gates: None = None,
    noise: None = None,
    pricing: Pricing | str | None = None,
) -> ObservablePlan:
    """Compiles one schedule in which several observables reach their precisions in few shots.

    Args:
        operator: The Hamiltonian. Its proxy is the guess at the state that will be measured.
        observables: A list of operators, as `estimate_observable` takes them. Include the
            Hamiltonian if its precision matters. If any is a three- or four-body operator, or comes
            from `product` or `commutator`, all but the Hamiltonian get complex measurement bases
            that are optimised for them, and are measured only in states with the given electron
            counts. `iterations` and `time_limit` then limit the search for those bases.
        precisions: The standard error to reach: one for all, or one for each.
        method: "joint" optimises the measurement bases for all observables at once. Any other
            method compiles the Hamiltonian's settings, and more are added at polynomial cost.
            "auto" is "joint" for real spin-free operators on up to 16 qubits.
        mode_order: As in `compile_measurements`, as are the arguments up to `progress`.
        precision: Refused unless None, as is `shots`: the `precisions` decide the shots.
        max_depth: Refused unless None, as are `mean_gates` and `noise`, since they would not bind
            the bases for the observables.
        pricing: Minimise the bill, rather than the shots, as in `compile_measurements`.

    Raises:
        ValueError: If an argument is not valid, or the problem is past a size limit.

    Example:
        >>> import numpy as np, fffcirq
        >>> problem, excited = fffcirq.molecule("H3+"), np.diag([0.0, 1, 1])
        >>> plan = fffcirq.compile_observables(problem, [problem, excited], [2e-3, 1e-2])
        >>> len(plan.schedule.settings)
        7
    """
    problem = planned(operator, n_electrons, mode_order)
    options: GivenOptions = {
        "layout": layout,
        "proxy": proxy,
        "proxy_qubits": proxy_qubits,
        "seed": seed,
        "tolerance": tolerance,
        "mixing": mixing,
        "iterations": iterations,
        "backend": backend,
        "max_settings": max_settings,
        "time_limit": time_limit,
        "warm_start": warm_start,
        "progress": progress,
        "precision": precision,
        "shots": shots,
        "max_depth": max_depth,
        "mean_gates": mean_gates,
        "noise": noise,
        "pricing": pricing,
    }
    schedule, targets, predicted, operators = schedule_for(
        problem, observables, precisions, method, mode_order, options
    )
    return ObservablePlan(schedule, precisions=targets, shots=predicted, _observables=operators)
