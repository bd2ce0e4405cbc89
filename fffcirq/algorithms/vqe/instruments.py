"""The user's estimator, as an ansatz and a minimisation use it."""

from __future__ import annotations

from typing import Any, NamedTuple

from fffcirq._support.lazy import cirq
from fffcirq.algorithms.vqe.ansatz import Ansatz, is_coupled_cluster
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.symbols import resolved, symbol_names
from fffcirq.execution.estimator import Estimator


def for_ansatz(estimator: Estimator, ansatz: Ansatz, grown: bool = False) -> Estimator:
    """With `reference=True` as the circuit with no amplitudes, for coupled cluster or ADAPT-VQE."""
    if estimator.reference is not True or not (grown or is_coupled_cluster(ansatz)):
        return estimator
    reference = ansatz.resolved(0 * ansatz.start)
    return estimator.with_options(reference=reference)


def expects_noise(estimator: Estimator) -> bool:
    """Whether it has been set up for a device."""
    return estimator.gateset is not None or estimator.readout is not None


class Instruments(NamedTuple):
    """Neither estimator simulates the circuit to check its reference.

    Attributes:
        search: Without a reference that has no symbols, whose error moves all energies alike.
        final: For the last energy.
        levels: The search's circuits for each setting of a state.
    """

    search: Estimator
    final: Estimator
    levels: int

    @classmethod
    def of(cls, estimator: Estimator, ansatz: Ansatz, grown: bool = False) -> Instruments:
        """From the user's own."""
        reference = for_ansatz(estimator, ansatz, grown).reference
        varies = (
            reference
            if isinstance(reference, bool)
            else bool(symbol_names(cirq.Circuit(reference)))
        )
        search, final = (
            estimator.with_options(reference=x, check_reference=False)
            for x in (varies and reference, reference)
        )
        return cls(search, final, len(estimator.zne) * (1 + varies))

    def identity(self, ansatz: Ansatz, params: dict[str, float], rotation: Any) -> dict[str, str]:
        """What decides the energy's surface, with any symbols at these values."""
        final = self.final
        resolver = cirq.ParamResolver(params)

        def label(circuit: cirq.AbstractCircuit) -> str:
            order = [*(ansatz.qubits or sorted(circuit.all_qubits()))]
            return str(preparation_label(resolved(circuit, resolver), order).current)

        schedule = final.schedule
        reference = final.reference
        if rotation is not None:
            schedule = schedule.with_rotation(
                rotation(resolver) if callable(rotation) else rotation
            )
        facts = {
            "line": final.line and " ".join(map(str, final.line.qubits)),
            "gateset": final.gateset if isinstance(final.gateset, str | None) else "given",
            "post_select": final.post_select,
            "readout": final.readout is not None,
            "zne": final.zne,
            "reference": reference
            if isinstance(reference, bool)
            else label(cirq.Circuit(reference)),
        }
        return {
            "schedule or rotation": schedule.fingerprint + schedule._inner.wiring.state_label,
            "circuit or start": label(ansatz.circuit),
            "mitigation": ", ".join(f"{name}={value}" for name, value in facts.items()),
        }


def check_estimator(estimator: Any) -> None:
    """Raises unless given an estimator."""
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"expected an Estimator, not {type(estimator).__name__}; make one with "
            "fffcirq.Estimator(sampler, schedule)"
        )
