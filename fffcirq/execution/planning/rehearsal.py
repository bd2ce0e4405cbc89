"""Shots that a virtual device would give, drawn aside, from which a run can be forecast."""

from collections.abc import Mapping

import numpy as np

from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.record import Record, emptied
from fffcirq.analysis.roles import READOUT, Owner
from fffcirq.analysis.tally import Tally
from fffcirq.execution.backends.protocol import Backend, Request
from fffcirq.execution.circuits import CircuitSet
from fffcirq.execution.planning.policy import FIRST_READOUT_SHOTS

_REHEARSED_SHOTS = 10_000  # For each circuit. More sees rarer outcomes, and costs no more time.


def rehearsed(
    experiment: Experiment, circuits: Mapping[Owner, CircuitSet], backend: Backend
) -> Experiment:
    """Returns the experiment with such shots as its own, if the backend knows their chances."""
    rng = np.random.default_rng(0)
    n = experiment.schedule.n_qubits
    found = experiment
    for owner, own in circuits.items():
        chances = []
        for number in range(len(own)):
            row = backend.probabilities(Request(owner, own, number, _REHEARSED_SHOTS))
            if row is None:
                return experiment
            chances.append(row)
        if owner == READOUT:
            shots = (FIRST_READOUT_SHOTS,) * len(own)
        else:
            shots = experiment.states[owner].allocate(_REHEARSED_SHOTS * len(own))
        counts = rng.multinomial(shots, chances)
        tallies = tuple(Tally.from_numbers(n, np.arange(2**n), row) for row in counts)
        found = found.with_record(owner, Record(plain=tallies, pilot=emptied(tallies)))
    return found
