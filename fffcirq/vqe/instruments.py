"""The user's estimator, as an ansatz and a minimisation use it."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from fffcirq._support.lazy import cirq
from fffcirq.api.estimator import Estimator, parts_of, with_builder
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.symbols import resolved, symbol_names
from fffcirq.schedule.schedule import Schedule, wiring_of
from fffcirq.vqe.ansatz import Ansatz, is_coupled_cluster


def for_ansatz(estimator: Estimator, ansatz: Ansatz, grown: bool = False) -> Estimator:
    """With `reference=True` as the circuit with no amplitudes, for coupled cluster or ADAPT-VQE."""
    builder = parts_of(estimator)[0]
    if builder.reference is not True or not (grown or is_coupled_cluster(ansatz)):
        return estimator
    reference = ansatz.resolved(0 * ansatz.start)
    return with_builder(estimator, dataclasses.replace(builder, reference=reference))


def with_schedule(estimator: Estimator, schedule: Schedule) -> Estimator:
    """The same sampler, device and mitigation."""
    return with_builder(estimator, dataclasses.replace(parts_of(estimator)[0], schedule=schedule))


def expects_noise(estimator: Estimator) -> bool:
    """Whether it has been set up for a device."""
    builder, options, measures = parts_of(estimator)
    return bool(builder.gateset is not None or measures or options.given_readout)


class Instruments(NamedTuple):
    """Neither estimator simulates the circuit to check its reference.

    Attributes:
        search: Without a reference that has no symbols, whose error moves all energies alike.
        final: For the last energy.
        levels: The search's circuits for each setting of a state.
        measures: Whether each run measures the readout.
    """

    search: Estimator
    final: Estimator
    levels: int
    measures: bool

    @classmethod
    def of(cls, estimator: Estimator, ansatz: Ansatz, grown: bool = False) -> Instruments:
        """From the user's own."""
        builder, _, measures = parts_of(for_ansatz(estimator, ansatz, grown))
        reference = builder.reference
        varies = (
            reference
            if isinstance(reference, bool)
            else bool(symbol_names(cirq.Circuit(reference)))
        )
        search, final = (
            with_builder(estimator, dataclasses.replace(builder, reference=x, simulates=False))
            for x in (varies and reference, reference)
        )
        return cls(search, final, len(builder.scales) * (1 + varies), measures)

    def identity(self, ansatz: Ansatz, params: dict[str, float], rotation: Any) -> dict[str, str]:
        """What decides the energy's surface, with any symbols at these values."""
        (builder, options, measures), resolver = parts_of(self.final), cirq.ParamResolver(params)

        def label(circuit: cirq.AbstractCircuit) -> str:
            order = [*(ansatz.qubits or sorted(circuit.all_qubits()))]
            return str(preparation_label(resolved(circuit, resolver), order).current)

        schedule, reference = builder.schedule, builder.reference
        if rotation is not None:
            schedule = schedule.with_rotation(
                rotation(resolver) if callable(rotation) else rotation
            )
        facts = {
            "line": builder.line and " ".join(map(str, builder.line.qubits)),
            "gateset": builder.gateset if isinstance(builder.gateset, str | None) else "given",
            "post_select": options.post_select,
            "readout": measures or options.given_readout is not None,
            "zne": builder.scales,
            "reference": reference
            if isinstance(reference, bool)
            else label(cirq.Circuit(reference)),
        }
        return {
            "schedule or rotation": schedule.fingerprint + wiring_of(schedule).state_label,
            "circuit or start": label(ansatz.circuit),
            "mitigation": ", ".join(f"{name}={value}" for name, value in facts.items()),
        }
