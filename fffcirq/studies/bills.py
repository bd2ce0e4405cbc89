"""A study's bills: the rough time of `DeviceTiming`, and the runs under a pricing."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fffcirq import Estimator, choose_simulator, prepare_state
from fffcirq._support.billing.pricing import Bill, Pricing
from fffcirq._support.checks import positive
from fffcirq._support.lazy import cirq
from fffcirq._support.recording import recorded_warnings
from fffcirq.chemistry.proxies.ci_matrix import CiProxy
from fffcirq.chemistry.proxies.qubit_states import to_amplitudes
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.studies.table import Row

MOST_RUNS = 5  # Whose bills are averaged. More steadies the mean, and each is a whole simulation.


@dataclasses.dataclass(frozen=True)
class DeviceTiming:
    """A rough model of a device's speed, in seconds. Set it to your own device's figures.

    It is a `Pricing` in which jobs are free, a layer is a moment, and a run takes one round.

    Attributes:
        shot: State preparation, readout and reset, for each shot.
        layer: One layer of Givens rotations: two entangling and two single-qubit gates.
        circuit: Loading one circuit.
    """

    shot: float = 2e-4
    layer: float = 1.34e-7
    circuit: float = 0.1

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            positive(value, name, or_zero=True)


def _job_seconds(circuits: int, repetitions: int, layers: int, **prices: Any) -> float:
    if not any(prices.values()):  # A timing may be zero, and a pricing may not.
        return 0.0
    return Pricing(**prices).job_price(circuits, repetitions, qubits=0, moments=layers)


def device_seconds(
    timing: DeviceTiming, circuits: int, shots: Sequence[int], depths: Sequence[int]
) -> float:
    """Returns the time to load the circuits once, and to take so many shots at each depth."""
    loading = _job_seconds(circuits, repetitions=0, layers=0, circuit=timing.circuit)
    a_shot = [_job_seconds(1, 1, depth, shot=timing.shot, moment=timing.layer) for depth in depths]
    return float(np.array(shots, float) @ a_shot) + loading


def bill_columns(prefix: str, bills: Sequence[Bill]) -> Row:
    """Returns the bills' mean jobs, circuits, shots and amount."""
    means = np.mean([[x.jobs, x.circuits, x.shots, x.amount or 0.0] for x in bills], axis=0)
    names = [f"{prefix}_{name}" for name in ("jobs", "circuits", "shots", "bill")]
    return dict(zip(names, means.tolist(), strict=True))


def simulated_bills(
    schedule: Schedule, state: CiProxy, precision: float, runs: int, rng: np.random.Generator
) -> list[Bill]:
    """Runs an `Estimator` to the precision in a known state, by the schedule's pricing."""
    qubits = cirq.LineQubit.range(schedule.n_qubits)
    circuit = prepare_state(to_amplitudes(state, schedule.layout), qubits)
    seed = int(rng.integers(2**31))
    simulator = choose_simulator(circuit, len(qubits), qubits=qubits, seed=seed)
    estimator = Estimator(simulator, schedule, remember=False)
    with recorded_warnings():  # They would be of shots that are not the user's.
        results = [estimator.run(circuit, precision=precision, qubits=qubits) for _ in range(runs)]
    return [result.bill for result in results]
