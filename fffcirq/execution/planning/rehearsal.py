"""Shots that a virtual device would give, drawn aside, from which a run can be forecast."""

from collections.abc import Sequence

import numpy as np

from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.record import Record, emptied
from fffcirq.analysis.tally import Tally
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.circuits import AnyCircuits
from fffcirq.execution.planning.policy import FIRST_READOUT_SHOTS

_SHOTS_A_CIRCUIT = 10_000  # More sees rarer outcomes, and costs no more time.


def rehearsed(
    experiment: Experiment, circuits: Sequence[AnyCircuits], backend: Backend | None
) -> Experiment:
    """With such shots in place of its own, if the sampler knows its distributions."""
    if backend is None or not backend.is_virtual:
        return experiment
    rng = np.random.default_rng(0)
    n = experiment.schedule.n_qubits
    found = experiment
    for index, each in enumerate(circuits):
        try:
            chances = [backend.sampler.probabilities(each(k)) for k in range(len(each))]  # type: ignore[attr-defined]
        except ValueError:  # Too many qubits, or a measurement midway.
            return experiment
        shots = [FIRST_READOUT_SHOTS] * 2
        if index < len(experiment.states):
            shots = [*experiment.states[index].allocate(_SHOTS_A_CIRCUIT * len(each))]
        counts = rng.multinomial(shots, chances)
        tallies = tuple(Tally.from_numbers(n, np.arange(2**n), row) for row in counts)
        found = found.with_record(index, Record(tallies, emptied(tallies)))
    return found
