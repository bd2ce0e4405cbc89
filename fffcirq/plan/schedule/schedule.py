"""The measurement schedule."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.archive import Arrays, Contents, Header, read_archive, write_archive
from fffcirq._support.billing.overshoot import run_bill
from fffcirq._support.billing.pricing import Bill, Pricing, checked_pricing, pricing_entry
from fffcirq._support.checks import choice, finite_array, positive
from fffcirq._support.files import Json, PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.shots import MIN_SHOTS, PRECISION, whole_shots
from fffcirq._support.views import aligned, html_table
from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.hamiltonian.electrons import as_electrons
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.proxies.ffsim_states import FfsimState, in_sector, is_from_ffsim
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS, from_vector, to_amplitudes
from fffcirq.circuits.counts import GateCounts
from fffcirq.circuits.native import Gateset
from fffcirq.circuits.preparation import State, Vector, as_mixture, check_layout
from fffcirq.design.many_body.model import ManyBodyModel
from fffcirq.design.shares import Share, cost
from fffcirq.plan.schedule import report, storage
from fffcirq.plan.schedule.blueprint import Blueprint
from fffcirq.plan.schedule.setting import Setting
from fffcirq.plan.schedule.sizes import bare_tariff
from fffcirq.plan.schedule.wiring import checked_rotation

MAX_WEIGHT_OUTSIDE = 1e-6  # On other electron counts, that still counts as round-off.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A plan for measuring an operator: its settings, and each one's share of the shots.

    A setting is one measurement circuit. The energy is constant + Σ mean(setting.values).

    Attributes:
        method: The method that was asked for.
        proxy: The classical guess at the state: "cisd", "hf", "fci", "mp2" or "ccsd"; or
            "amplitudes" or "state" if you gave your own.
        layout: "interleaved" or "blocked": the order of the spin orbitals on the qubits.
        constant: The constant term, in Ha.
        truncation_bound: The largest energy error, in any state, that truncating the fragments can
            cause, in Ha.
        note: What "auto" chose, and why; empty for the other methods.
    """

    method: str
    proxy: str
    layout: str
    constant: float
    truncation_bound: float
    _inner: Blueprint
    note: str = ""

    @functools.cached_property
    def settings(self) -> tuple[Setting, ...]:
        """The settings, in the order that samples and allocations follow."""
        return self._inner.wiring.settings(self._inner.shares, self.layout)

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return self._inner.space.n_modes

    @property
    def n_electrons(self) -> int | tuple[int, int]:
        """(n_up, n_down), or the total if the operator mixes spins."""
        return as_electrons(self._inner.counts)

    @property
    def predicted_cost(self) -> float:
        """The cost ε²M in the proxy state, in Ha², where M shots give a standard error ε.

        It equals the millions of shots for a standard error of 1 mHa.
        """
        return cost(self._inner.shares)

    @property
    def predicted_energy(self) -> float:
        """The energy of the proxy state, in Ha."""
        return self.constant + sum(share.mean for share in self._inner.shares)

    @property
    def predicted_kept_fraction(self) -> float:
        """The fraction of shots that post-selection keeps under the planned `noise`, or else 1."""
        return self._inner.forecast.kept

    @property
    def pricing(self) -> Pricing | None:
        """The pricing that the schedule was compiled for, or None."""
        return self._inner.pricing

    @property
    def min_shots(self) -> int:
        """The fewest shots that give every setting an error bar."""
        return MIN_SHOTS * len(self._inner.shares)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the bases and outcome values. Samples carry it to identify their schedule."""
        digest = hashlib.sha256(f"{self.layout} {self._inner.counts} {self.constant!r}".encode())
        for share in self._inner.shares:
            fragment = share.fragment
            for array in fragment.orbitals, fragment.linear, fragment.weights, fragment.factors:
                digest.update(array.astype("<c16").tobytes())
        digest.update(self._inner.wiring.outcome_label(self._inner.shares, self.layout))
        return digest.hexdigest()[:16]

    def allocate(self, shots: int) -> tuple[int, ...]:
        """Divides `shots` among the settings by their shares. Each setting gets at least 2."""
        return whole_shots([share.fraction for share in self._inner.shares], shots)

    def shots_for(self, precision: float, *, state: str = "proxy") -> int:
        """Predicts the shots that a run needs to reach this standard error, in Ha.

        The prediction is for the proxy state, or with `state="hf"` for the Hartree-Fock state,
        where a VQE starts. Either is taken as the state that is measured, after any `rotation`. The
        error bar's allowance for rare outcomes is included, so the count is more than
        `predicted_cost` / ε². If the schedule was compiled for `noise`, that noise and the shots
        that it spoils are included too.
        """
        precision = positive(precision, "precision")
        if choice(state, "state", ("proxy", "hf")) == "hf":
            return self._inner.forecast.determinant_shots(precision)
        return self._inner.forecast.shots(precision)

    def bill_for(self, precision: float, *, pricing: Pricing | str | None = None) -> Bill:
        """Predicts the bill of a run to this standard error, in Ha, in the proxy state.

        It knows nothing of your circuit or your mitigation, which `Estimator.bill_for` does. So a
        circuit counts as 100 moments deep, and has only the gates of its basis change.

        Args:
            precision: The standard error to reach.
            pricing: As in `Estimator`; by default the schedule's own.
        """
        prices = self.pricing if pricing is None else checked_pricing(pricing)
        if prices is None:
            raise ValueError("the schedule was compiled with no pricing, so give one")
        tariff = bare_tariff(prices, self.settings)
        shots = self.shots_for(precision)
        forecast = self._inner.forecast
        in_determinant = forecast.determinant_ratio(precision)
        return run_bill(tariff, forecast.fractions, shots, in_determinant=in_determinant)

    def predicted_error(self, shots: int) -> float:
        """Predicts the standard error, in Ha, that this many shots give in the proxy state."""
        return self._inner.forecast.error(shots)

    def _mixture(
        self, state: State | FfsimState, qubits: Iterable[cirq.Qid] | None
    ) -> list[tuple[float, Vector]]:
        """Returns any form of state as pure states, each with its weight."""
        if is_from_ffsim(state):
            state = to_amplitudes(in_sector(state, self.n_qubits, self._inner.counts), self.layout)
        elif isinstance(state, cirq.AbstractCircuit):
            check_layout(state, self.layout)
        return as_mixture(state, self.n_qubits, qubits, sparse=True)

    def exact_moments(
        self, state: State | FfsimState, qubits: Iterable[cirq.Qid] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each setting's exact mean and variance in a state, computed classically.

        Args:
            state: A state vector in the schedule's layout, or a circuit that prepares one; or an
                ffsim state or operator, as for `prepare_state`. Only an ffsim state, or a circuit
                that conserves electrons, may have more than 26 qubits, within `SectorSampler`'s
                limits.
            qubits: The order of a circuit's qubits, with the same default as in `Estimator.run`. If
                the circuit has none of those qubits, its own are taken in sorted order.
        """
        weights, vectors = zip(*self._mixture(state, qubits), strict=True)
        moments = [
            self._inner.wiring.moments(vector, self._inner.shares, self.layout)
            for vector in vectors
        ]
        means = np.array([[m.mean for m in row] for row in moments])
        variances = np.array([[m.variance for m in row] for row in moments])
        mean = np.array(weights) @ means
        return mean, np.array(weights) @ (variances + (means - mean) ** 2)

    def exact_energy(
        self, state: State | FfsimState, qubits: Iterable[cirq.Qid] | None = None
    ) -> float:
        """The energy that infinitely many shots would give in a state. See `exact_moments`."""
        wiring = self._inner.wiring
        shares = self._inner.shares
        mixture = self._mixture(state, qubits)
        mean = sum(weight * wiring.mean(vector, shares, self.layout) for weight, vector in mixture)
        return self.constant + mean

    def exact_cost(
        self, state: State | FfsimState, qubits: Iterable[cirq.Qid] | None = None
    ) -> float:
        """The cost ε²M in a given state, rather than in the proxy. See `exact_moments`."""
        variances = self.exact_moments(state, qubits)[1]
        return float(np.sum(variances / [share.fraction for share in self._inner.shares]))

    def problem(self) -> Problem:
        """The operator that the schedule measures: the constant and the sum of the fragments."""
        fragments = [share.fragment for share in self._inner.shares]
        return Problem(total(fragments, self.constant), self.n_electrons)

    @property
    def rotation(self) -> np.ndarray | None:
        """The orbital rotation from `with_rotation`, as a matrix over spin orbitals; or None."""
        return self._inner.wiring.rotation

    def with_rotation(self, rotation: ArrayLike | None) -> Schedule:
        """A copy of the schedule with an ansatz's final orbital rotation merged into each circuit.

        Leave that rotation out of the state preparation. Nothing is optimised again, and the
        fingerprint stays the same. Any earlier rotation is replaced.

        Args:
            rotation: The unitary R that takes a†_p to Σ_q R_qp a†_q, or None for no rotation. For n
                orbitals its shape is (n, n); or (2, n, n) for up and down; or (2n, 2n) over spin
                orbitals, in OpenFermion's interleaved order whatever the layout.

        Raises:
            ValueError: If it is not a unitary of such a shape.
        """
        matrix = None if rotation is None else checked_rotation(rotation, self.n_qubits)
        merged = dataclasses.replace(self, _inner=self._inner.with_rotation(matrix))
        vars(merged).update(fingerprint=self.fingerprint)
        return merged

    def gate_counts(self, gateset: Gateset = None) -> GateCounts:
        """The largest gate counts and depths among the settings. This builds every circuit."""
        return report.largest_counts([setting.gate_counts(gateset) for setting in self.settings])

    def describe(self, *, gateset: Gateset = None) -> dict[str, Json]:
        """The facts of `summary`, as plain values that JSON can hold."""
        priced: dict[str, Json] = {}
        if self.pricing is not None:
            priced["pricing"] = pricing_entry(self.pricing)
            priced["bill_for_1_6_mha"] = dataclasses.asdict(self.bill_for(PRECISION))
        return {
            **{name: getattr(self, name) for name in report.FIELDS},
            "has_rotation": self.rotation is not None,
            "n_settings": len(self.settings),
            "shots_for_1_mha": self.shots_for(1e-3),
            "hf_shots_for_1_mha": self.shots_for(1e-3, state="hf"),
            "gates": report.gate_facts(self.settings, gateset),
            **priced,
        }

    def summary(self, *, gateset: Gateset = None) -> str:
        """A short description of the schedule, with gate counts in the given gate set."""
        return aligned(report.lines(self.describe(gateset=gateset), self.shots_for))

    def save(self, path: PathLike) -> None:
        """Writes one versioned file, atomically. `fffcirq.load_schedule` reads it."""
        header, arrays = schedule_contents(self)
        write_archive(path, "schedule", storage.SCHEDULE_VERSION, header, arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def _identity(self) -> tuple[object, ...]:
        fractions = [share.fraction for share in self._inner.shares]
        return self.method, self.proxy, self.fingerprint, fractions, self._inner.wiring.state_label

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return (
            f"<Schedule {self.method} on {self.n_qubits} qubits, {len(self.settings)} settings, "
            f"predicted_cost={self.predicted_cost:.4g}>"
        )

    def _repr_html_(self) -> str:
        return html_table("Schedule", report.lines(self.describe(), self.shots_for))


def with_shares(
    schedule: Schedule, shares: Sequence[Share], model: ManyBodyModel | None = None
) -> Schedule:
    """Returns a copy with other settings, and with a new model of its many-body bases if given.

    The copy has no prior, since a refit needs the settings that the prior was made for.
    """
    blueprint = dataclasses.replace(
        schedule._inner, shares=tuple(shares), prior=None, model=model or schedule._inner.model
    )
    return dataclasses.replace(schedule, _inner=blueprint)


def schedule_contents(schedule: Schedule) -> Contents:
    """Returns what is written of a schedule."""
    inner, arrays = storage.blueprint_contents(schedule._inner, schedule.layout)
    header = {
        "method": schedule.method,
        "proxy": schedule.proxy,
        "layout": schedule.layout,
        "constant": schedule.constant,
        "truncation_bound": schedule.truncation_bound,
        "note": schedule.note,
        **inner,
    }
    return header, arrays


def schedule_from(header: Header, arrays: Arrays) -> Schedule:
    """Checks what `schedule_contents` gave, and returns the schedule."""
    blueprint = storage.blueprint_from(header, arrays)
    return Schedule(
        method=str(header["method"]),
        proxy=str(header["proxy"]),
        layout=choice(header["layout"], "layout", LAYOUTS),
        constant=float(finite_array(header["constant"], "constant")),
        truncation_bound=positive(header["truncation_bound"], "the bound", or_zero=True),
        _inner=blueprint,
        note=str(header.get("note", "")),
    )


def load_schedule(path: PathLike) -> Schedule:
    """Reads a file from `Schedule.save`. Raises ValueError if it is damaged or too new."""
    with read_archive(path, "schedule", storage.SCHEDULE_VERSION) as (header, arrays):
        return schedule_from(header, arrays)


def check_schedule(schedule: object) -> None:
    """Raises unless given a schedule."""
    if not isinstance(schedule, Schedule):
        raise TypeError(f"expected a Schedule, not {type(schedule).__name__}")


def check_alike(first: Schedule, other: Schedule) -> None:
    """Raises unless one run can measure both."""
    check_schedule(other)
    a, b = ((x.n_qubits, x.n_electrons, x.layout) for x in (first, other))
    if a != b:
        raise ValueError(f"a run's schedules need one size, electron count and layout: {a}, {b}")


def weight_outside(schedule: Schedule, vector: np.ndarray) -> float:
    """Returns the weight of a state's part with other electron counts than the schedule's."""
    parts = from_vector(vector, schedule._inner.space, schedule.layout).parts
    return sum(np.vdot(x, x).real for sector, x in parts if sector.counts != schedule._inner.counts)
