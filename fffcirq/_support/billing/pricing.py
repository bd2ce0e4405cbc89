"""What a service charges for a job, and the sum of a run's jobs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

from fffcirq._support.archive import Header
from fffcirq._support.checks import choice, integer, positive
from fffcirq._support.views import significant

NOMINAL_MOMENTS = 100  # Of a circuit that is not compiled to a gate set, and so has no depth yet.

DESCRIPTIONS = "name", "source", "date"  # The fields of a pricing that change no bill.

_PRICES = "job", "circuit", "shot", "qubit", "moment", "one_qubit_gate", "two_qubit_gate"


def _sycamore_seconds(circuits: float, repetitions: float, qubits: float, moments: float) -> float:
    """Returns the time to load and run a job. The figures are those of cirq-google's estimator."""
    loading = qubits * (moments / 1000 + 1 / 12) * max(circuits / 5, 1)
    a_shot = (0.9 + qubits / 38) * (0.9 + moments / 5000) / 24_000
    if circuits > 1:
        a_shot /= 0.72 * max((65 - qubits) / 40, 0.25)
    return loading + a_shot * circuits * repetitions


_RUNTIME_MODELS: dict[str, Callable[..., float]] = {"sycamore": _sycamore_seconds}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pricing:
    """What a service charges, in seconds or money, and the limits of its jobs.

    A job runs one or more circuits, each with the same number of shots. Its price is the sum of the
    parts below. `Pricing.named` gives four published pricings, and wherever a `pricing` is taken,
    one of their names will do. Use `dataclasses.replace` to bring one up to date, or to add your
    wait in the queue to `job`.

    Attributes:
        job: The price of a job, whatever is in it.
        circuit: The price of each circuit in a job.
        shot: The price of each shot.
        qubit: The price, in each shot, of preparing and measuring one qubit.
        moment: The price, in each shot, of one moment of the circuit.
        one_qubit_gate: The price, in each shot, of one such gate.
        two_qubit_gate: The same for a two-qubit gate.
        runtime_model: "sycamore" adds the seconds in which Google's Sycamore loaded and ran a job,
            by the fit in `cirq_google.engine.runtime_estimator`.
        unit: What the prices are in, such as "s" or "USD".
        max_circuits: The most circuits in a job, or None for any number.
        max_repetitions: The most shots in a job, over all its circuits; or None for any number.
        name: A name to show.
        source: Where the prices come from.
        date: When they held.

    Example:
        >>> import fffcirq
        >>> fffcirq.Pricing.named("ibm").job_price(circuits=10, repetitions=1000, qubits=8)
        5.5
        >>> own = fffcirq.Pricing(job=0.3, shot=0.0009, unit="USD", max_circuits=100)
    """

    job: float = 0.0
    circuit: float = 0.0
    shot: float = 0.0
    qubit: float = 0.0
    moment: float = 0.0
    one_qubit_gate: float = 0.0
    two_qubit_gate: float = 0.0
    runtime_model: str | None = None
    unit: str = "s"
    max_circuits: int | None = None
    max_repetitions: int | None = None
    name: str = ""
    source: str = ""
    date: str = ""

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            name: positive(getattr(self, name), f"the price of a {name}", or_zero=True)
            for name in _PRICES
        }
        if self.runtime_model is not None:
            checked["runtime_model"] = choice(self.runtime_model, "runtime_model", _RUNTIME_MODELS)
        if not any(checked.values()):
            raise ValueError(f"a pricing needs a price above zero for one of {', '.join(_PRICES)}")
        if self.max_circuits is not None:
            checked["max_circuits"] = integer(self.max_circuits, "max_circuits", 1)
        if self.max_repetitions is not None:
            checked["max_repetitions"] = integer(self.max_repetitions, "max_repetitions", 1)
        for name in "unit", "name", "source", "date":
            if not isinstance(getattr(self, name), str):
                raise TypeError(f"a pricing's {name} must be a string, not {getattr(self, name)!r}")
        if self.runtime_model is not None and self.unit != "s":
            raise ValueError(
                f'a runtime_model gives seconds, so the unit is "s", not {self.unit!r}'
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @staticmethod
    def named(name: str) -> Pricing:
        """Returns the pricing of "google", "ibm", "braket" or "quantinuum".

        Prices age: see each one's `source` and `date`.
        """
        return PRICINGS[choice(name, "pricing", PRICINGS)]

    def job_price(
        self,
        circuits: int,
        repetitions: float,
        qubits: float,
        *,
        moments: float = NOMINAL_MOMENTS,
        one_qubit_gates: float = 0,
        two_qubit_gates: float = 0,
    ) -> float:
        """Returns the price of one job, whether or not it is within the limits.

        Args:
            circuits: The circuits in the job.
            repetitions: The shots of each.
            qubits: Their width.
            moments: Their mean depth.
            one_qubit_gates: Their mean number of such gates.
            two_qubit_gates: Their mean number of those.
        """
        a_shot = (
            self.shot
            + self.qubit * qubits
            + self.moment * moments
            + self.one_qubit_gate * one_qubit_gates
            + self.two_qubit_gate * two_qubit_gates
        )
        price = self.job + circuits * (self.circuit + repetitions * a_shot)
        if self.runtime_model is not None:
            price += _RUNTIME_MODELS[self.runtime_model](circuits, repetitions, qubits, moments)
        return price


PRICINGS = {
    "google": Pricing(
        job=1.5,
        runtime_model="sycamore",
        max_repetitions=5_000_000,
        name="google",
        source="cirq_google.engine.runtime_estimator, fitted to Sycamore; with no queue",
        date="2021-11",
    ),
    "ibm": Pricing(
        job=2.0,
        shot=0.35e-3,
        max_repetitions=10_000_000,
        name="ibm",
        source="the quick formula in IBM Quantum's guide to estimating a job's run time",
        date="2025",
    ),
    "braket": Pricing(
        job=0.3,
        shot=0.00145,
        unit="USD",
        max_circuits=100,
        max_repetitions=200_000,
        name="braket",
        source="Amazon Braket's prices for a program set on IQM Garnet, seen second-hand",
        date="2026",
    ),
    "quantinuum": Pricing(
        job=5.0,
        qubit=2 * 5 / 5000,
        one_qubit_gate=1 / 5000,
        two_qubit_gate=10 / 5000,
        unit="HQC",
        max_circuits=1,
        max_repetitions=10_000,
        name="quantinuum",
        source="Quantinuum's formula for hardware credits, as Azure Quantum's manual gives it",
        date="2026",
    ),
}


def checked_pricing(value: object, name: str = "pricing") -> Pricing:
    """Returns a user's `Pricing`, or the one that they named."""
    if isinstance(value, str):
        return Pricing.named(value)
    if not isinstance(value, Pricing):
        raise TypeError(f"{name} must be a Pricing or one of {', '.join(PRICINGS)}, not {value!r}")
    return value


def pricing_entry(pricing: Pricing | None) -> Header | None:
    """Returns what a file holds of a pricing: all its prices, since those of a name may change."""
    return None if pricing is None else dataclasses.asdict(pricing)


def pricing_from(entry: Header | None) -> Pricing | None:
    """Checks what `pricing_entry` gave."""
    return None if entry is None else Pricing(**entry)


def pricing_label(pricing: Pricing) -> str:
    """Returns its name. If it has none, or has changed a published one's prices, it lists those."""
    base = PRICINGS.get(pricing.name)
    if pricing.name and base is None:
        return pricing.name
    parts = [pricing.name] if base else []
    for field in dataclasses.fields(Pricing):
        value = getattr(pricing, field.name)
        usual = getattr(base, field.name, field.default)
        if value != usual and field.name not in DESCRIPTIONS:
            parts.append(f"{field.name}={f'{value:.12g}' if isinstance(value, float) else value}")
    return ",".join(parts)


def same_prices(first: Pricing | None, second: Pricing | None) -> bool:
    """Tells whether any job costs the same by both, whatever their names and limits."""
    if first is None or second is None:
        return first is second
    names = *_PRICES, "runtime_model", "unit"
    return all(getattr(first, name) == getattr(second, name) for name in names)


def is_published(pricing: Pricing) -> bool:
    """Tells whether its prices are those that its name stands for."""
    return same_prices(pricing, PRICINGS.get(pricing.name))


def amount_text(amount: float, unit: str) -> str:
    """Formats an amount, as in "4.31 s"."""
    return f"{significant(amount)} {unit}".strip()


@dataclasses.dataclass(frozen=True)
class Bill:
    """The jobs of a run, and what they cost. Bills add up with `+`.

    Attributes:
        jobs: The jobs. Circuits share one only if they are sent together, with equal shots.
        circuits: The circuits in all the jobs. One that is sent twice counts twice.
        shots: The shots that the jobs asked for.
        amount: Their price by the `Pricing`, which is a model and no invoice; None without one.
        unit: That of the amount.
    """

    jobs: int = 0
    circuits: int = 0
    shots: int = 0
    amount: float | None = None
    unit: str = ""

    def __add__(self, other: Bill) -> Bill:
        if not isinstance(other, Bill):
            return NotImplemented
        priced = [bill for bill in (self, other) if bill.amount is not None]
        if len({bill.unit for bill in priced}) > 1:
            raise ValueError(f"a bill in {self.unit} cannot be added to one in {other.unit}")
        # Round-off must not make the order of a sum matter, or take it past a cap.
        amount = float(f"{sum(bill.amount or 0.0 for bill in priced):.12g}")
        return Bill(
            jobs=self.jobs + other.jobs,
            circuits=self.circuits + other.circuits,
            shots=self.shots + other.shots,
            amount=amount if priced else None,
            unit=priced[0].unit if priced else "",
        )

    def __str__(self) -> str:
        counts = {"job": self.jobs, "circuit": self.circuits, "shot": self.shots}
        work = ", ".join(f"{n:,} {name}{'' if n == 1 else 's'}" for name, n in counts.items())
        return work if self.amount is None else f"{amount_text(self.amount, self.unit)} for {work}"


def bill_line(bill: Bill, pricing: Pricing) -> str:
    """Formats a bill, and names its pricing if that has a name."""
    if not pricing.name:
        return str(bill)
    is_changed = pricing.name in PRICINGS and not is_published(pricing)
    return f"{bill}, by {'a changed' if is_changed else 'the'} {pricing.name} pricing"


def bill_from(entry: Header) -> Bill:
    """Checks what `dataclasses.asdict` gave of a bill."""
    amount = entry["amount"]
    return Bill(
        jobs=integer(entry["jobs"], "a bill's jobs"),
        circuits=integer(entry["circuits"], "a bill's circuits"),
        shots=integer(entry["shots"], "a bill's shots"),
        amount=None if amount is None else positive(amount, "a bill's amount", or_zero=True),
        unit=str(entry["unit"]),
    )
