"""The circuits that mitigate gate errors, and the energy from their shots."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

from fffcirq._support.checks import integer, positive
from fffcirq._support.files import PathLike, check_writable
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.qubits import check_resolved, preparation_and_qubits
from fffcirq.estimation.estimate import Estimate
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.runner import Backend, measured_circuit
from fffcirq.estimation.samples import Samples, as_samples, no_samples, of_state
from fffcirq.mitigation.compiling import Target
from fffcirq.mitigation.folding import checked_scales, folded
from fffcirq.mitigation.measured import Measured
from fffcirq.mitigation.recipe import Level, Recipe
from fffcirq.mitigation.rounds import Rounds, allocation, first_shares
from fffcirq.schedule.schedule import Schedule, check_schedule, wiring_of


class Circuits:
    """A plan's circuits, each built on request from parts that are folded once."""

    def __init__(self, recipe: Recipe, target: Target, states: Sequence[cirq.Circuit]) -> None:
        self.qubits, self.gateset = target.measured, target.gateset
        self._recipe, self._states = recipe, states
        self._preparations: dict[Level, cirq.Circuit] = {}
        self._changes: dict[tuple[int, int], cirq.Circuit] = {}

    def _folded(self, circuit: cirq.Circuit, scale: int) -> cirq.Circuit:
        return circuit if self._recipe.stack is self._recipe.schedule else folded(circuit, scale)

    def __call__(self, index: int) -> cirq.Circuit:
        settings = self._recipe.schedule.settings
        level, setting = self._recipe.levels[index // len(settings)], index % len(settings)
        if level not in self._preparations:
            self._preparations[level] = self._folded(self._states[level.is_reference], level.scale)
        if (setting, level.scale) not in self._changes:
            change = settings[setting].circuit(self.qubits, gateset=self.gateset)
            self._changes[setting, level.scale] = self._folded(change, level.scale)
        parts = self._preparations[level], self._changes[setting, level.scale]
        return measured_circuit(*parts, self.qubits, self._recipe.key(index))


class MitigationPlan:
    """One state's circuits at each noise scale, and its reference's. `plan_mitigation` makes it.

    Its `Samples` save, load and merge like any others, and fit no other plan or schedule.
    """

    def __init__(self, recipe: Recipe, circuits: Circuits | None) -> None:
        self._recipe, self._circuits = recipe, circuits

    @property
    def scales(self) -> tuple[int, ...]:
        """The factors by which folding raises the noise."""
        return self._recipe.scales

    @property
    def reference_energy(self) -> float | None:
        """The reference state's known energy, in Ha; None if there is no reference."""
        return self._recipe.reference_energy

    def circuits(self) -> list[cirq.Circuit]:
        """Every setting's measured circuit at each scale in turn; then the reference's."""
        return list(map(circuits_of(self), range(len(self._recipe.stack.settings))))

    def allocate(self, shots: int) -> tuple[int, ...]:
        """The shots for each of `circuits`, by its weight in the energy. They add up to `shots`."""
        shares = first_shares(self._recipe)
        return tuple(allocation(self._recipe, integer(shots, "shots"), shares).tolist())

    def sample(
        self,
        sampler: cirq.Sampler,
        shots: int | None = None,
        *,
        precision: float | None = None,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        max_repetitions: int = 5_000_000,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
    ) -> Samples:
        """Runs the circuits in rounds, each shared by the variances so far. Every shot counts.

        Args:
            sampler: Any `cirq.Sampler`. It must not optimise the circuits.
            shots: The total over all circuits. Give either this or `precision`.
            precision: The standard error to reach after mitigation, in Ha.
            post_select: What `estimate` will be given, since it changes the variances.
            readout: Likewise.
            max_shots: Stop with a SamplingError rather than exceed this total.
            resume: Samples of this plan from a run that stopped. Only the rest is taken.
            checkpoint: A file to which the samples are saved as they come.
            max_repetitions: As in `EnergySampler`.
            circuits_per_batch: As in `EnergySampler`.
            progress: Called as `progress(stage, done, total)`.

        Raises:
            SamplingError: If the sampler fails, or the precision is out of reach. It holds the
                finished shots.
        """
        if not hasattr(sampler, "run_batch"):
            raise TypeError(f"sampler must be a cirq.Sampler, not {type(sampler).__name__}")
        if (shots is None) == (precision is None):
            raise ValueError("give exactly one of shots and precision")
        recipe = self._recipe
        Mitigation.choose(recipe.schedule, post_select, readout)  # Refuses bad options now.
        if checkpoint is not None:
            check_writable(checkpoint)
        sizes = (
            integer(max_repetitions, "max_repetitions", 1),
            integer(circuits_per_batch, "circuits_per_batch", 1),
        )
        start = no_samples(recipe.stack) if resume is None else as_samples(recipe.stack, resume)
        circuits, backend = circuits_of(self), Backend(sampler, None, *sizes)
        backend.check_lengths(len(circuits(k)) for k in range(len(recipe.stack.settings)))
        rounds = Rounds(
            recipe,
            circuits,
            backend,
            post_select,
            readout,
            of_state(no_samples(recipe.stack), recipe.label) + start,
            None if max_shots is None else integer(max_shots, "max_shots", 1),
            checkpoint,
            progress or silent,
        )
        if precision is None:
            rounds.take(integer(shots, "shots"))
        else:
            rounds.reach(positive(precision, "precision"))
        return rounds.samples

    def estimate(
        self,
        samples: Any,
        *,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        extrapolate: bool = True,
        calibrate: bool = True,
    ) -> Estimate:
        """The mitigated energy. Its error bar has the noise of every circuit, and of the rates.

        Args:
            samples: From `sample`, or for each of `circuits` a bit array, counts or `cirq.Result`.
            post_select: As in `estimate_energy`.
            readout: As in `estimate_energy`.
            extrapolate: False uses only the lowest noise scale.
            calibrate: False leaves the reference out.

        Raises:
            ValueError: If the samples are of another plan, or lack a circuit that is needed.
        """
        measured = Measured(self._recipe, samples, post_select, readout)
        return measured.estimate(extrapolate=extrapolate, calibrate=calibrate)

    def __repr__(self) -> str:
        kind = "without" if self.reference_energy is None else "with"
        circuits = len(self._recipe.stack.settings)
        return f"<MitigationPlan: {circuits} circuits, scales {self.scales}, {kind} a reference>"


def recipe_of(plan: MitigationPlan) -> Recipe:
    """For fffcirq's own use: how the plan's energies combine."""
    if not isinstance(plan, MitigationPlan):
        raise TypeError(f"expected a MitigationPlan, not {type(plan).__name__}")
    return plan._recipe  # noqa: SLF001


def circuits_of(plan: MitigationPlan) -> Circuits:
    """For fffcirq's own use: the plan's circuits."""
    circuits = plan._circuits  # noqa: SLF001
    if circuits is None:
        raise ValueError("this plan was read from an export; its circuits are the files there")
    return circuits


def plan_for(
    target: Target,
    states: Sequence[cirq.Circuit],
    scales: tuple[int, ...],
    known: float | None,
    state: str | None = None,
) -> MitigationPlan:
    """The plan for a compiled preparation, and perhaps a reference of known energy."""
    label = wiring_of(target.schedule).state_label
    digest = hashlib.sha256(repr([target.measured, target.gateset, label, *states]).encode())
    recipe = Recipe(target.schedule, scales, known, digest.hexdigest()[:16], state)
    circuits = Circuits(recipe, target, states)
    circuits(len(recipe.stack.settings) - 1)  # What cannot be folded is refused before any shot.
    return MitigationPlan(recipe, circuits)


def plan_mitigation(
    schedule: Schedule,
    state_preparation: Any,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    scales: Iterable[int] = (1, 3),
    reference: bool | cirq.AbstractCircuit = False,
    line: DeviceLine | None = None,
    gateset: str | None = None,
) -> MitigationPlan:
    """Plans zero-noise extrapolation, calibration on a reference state, or both.

    Args:
        schedule: What to measure.
        state_preparation: A unitary circuit with no symbols.
        qubits: As in `EnergySampler.sample`.
        scales: Odd factors by which to raise the noise, by folding the compiled circuits. Two give
            a linear extrapolation, three a quadratic one, and `(1,)` none.
        reference: True to subtract the error seen in a nearby state of known energy, which runs
            the same gates at other angles. Or such a circuit: your ansatz with no correlation.
        line: From `choose_line`. The circuits are moved to its qubits and gates, and routed.
        gateset: Without a line: "cz", the default, or "sqrt_iswap".

    Raises:
        ValueError: If the preparation cannot be folded, or no reference fits it.

    Warns:
        SamplingWarning: If the reference is the prepared state itself, or is far from it.

    Example:
        >>> import cirq, fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
        >>> preparation = cirq.X.on_each(cirq.LineQubit.range(2))
        >>> plan = fffcirq.plan_mitigation(schedule, preparation, scales=(1, 3))
        >>> len(plan.circuits()) == 2 * len(schedule.settings)
        True
    """
    check_schedule(schedule)
    preparation, qubits = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
    target, factors = Target.choose(schedule, qubits, gateset, line), checked_scales(scales)
    if len(factors) == 1 and factors != (1,):
        raise ValueError(f"extrapolation needs two noise scales or more, not {factors[0]} alone")
    check_resolved(preparation)
    if reference is False or reference is None:
        routed, suffix = target.routed(preparation), wiring_of(schedule).state_label
        state = (
            None if len(factors) > 1 else preparation_label(routed, target.measured, suffix).current
        )
        return plan_for(target, [to_gateset(routed, target.gateset)], factors, None, state)
    states, known = target.compile_with_reference(preparation, reference)
    return plan_for(target, states, factors, known)
