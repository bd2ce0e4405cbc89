"""The electron counts that the shots show. Basis changes conserve them, so every setting tells."""

import collections
from collections.abc import Iterable

import numpy as np

from fffcirq._support.views import ElectronCounts
from fffcirq.analysis.record import Tallies
from fffcirq.chemistry.hamiltonian.electrons import as_electrons
from fffcirq.plan.schedule.schedule import Schedule


def electron_counts(schedule: Schedule, tallies: Tallies) -> ElectronCounts:
    """Counts the shots of all settings by their electrons, spelt as in `Schedule`."""
    species = schedule._inner.space.species
    shots = np.zeros([schedule.n_qubits // len(species) + 1] * len(species), np.int64)
    for setting, tally in zip(schedule.settings, tallies, strict=True):
        bits = tally.bits()
        qubits = np.argsort(setting.measured_modes)
        sectors = tuple(bits[:, qubits[modes]].sum(1) for modes in species)
        np.add.at(shots, sectors, tally.counts)
    seen = map(tuple, np.argwhere(shots).tolist())
    return added([{as_electrons(sector): int(shots[sector]) for sector in seen}])


def added(several: Iterable[ElectronCounts]) -> ElectronCounts:
    """Adds up several such counts, and puts the commonest sector first."""
    total: collections.Counter[int | tuple[int, int]] = collections.Counter()
    for counts in several:
        total.update(counts)
    return dict(sorted(total.items(), key=lambda item: (-item[1], item[0])))
