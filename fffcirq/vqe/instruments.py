"""The user's estimator, as a minimisation uses it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

from fffcirq._support.lazy import cirq
from fffcirq.api.estimator import Estimator, parts_of, with_builder
from fffcirq.vqe.ansatz import Ansatz, is_coupled_cluster


class Instruments(NamedTuple):
    """Neither estimator simulates the circuit to check its reference.

    Attributes:
        search: Without a reference that has no symbols, whose error moves all energies alike.
        final: For the last energy.
        levels: The search's circuits for each setting of a state.
        measures: Whether each run measures the readout.
        text: Differs between estimators whose energies have different biases.
    """

    search: Estimator
    final: Estimator
    levels: int
    measures: bool
    text: str

    @classmethod
    def of(cls, estimator: Estimator, ansatz: Ansatz) -> Instruments:
        """Unless one is given, a coupled-cluster ansatz's reference has no amplitudes."""
        builder, options, measures = parts_of(estimator)
        reference = builder.reference
        if reference is True and is_coupled_cluster(ansatz):
            reference = ansatz.resolved(0 * ansatz.start)
        varies = reference is True or cirq.is_parameterized(reference)
        search, final = (
            with_builder(estimator, dataclasses.replace(builder, reference=x, simulates=False))
            for x in (varies and reference, reference)
        )
        facts = {
            "line": builder.line and " ".join(map(str, builder.line.qubits)),
            "gateset": builder.gateset if isinstance(builder.gateset, str | None) else "given",
            "post_select": options.post_select,
            "readout": measures or options.given_readout is not None,
            "zne": builder.scales,
            "reference": reference is not False,
        }
        text = ", ".join(f"{name}={value}" for name, value in facts.items())
        return cls(search, final, len(builder.scales) * (1 + varies), measures, text)
