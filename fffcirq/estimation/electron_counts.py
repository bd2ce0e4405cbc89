"""The electron counts that the shots show. Basis changes conserve them, so every setting tells."""

import collections
from collections.abc import Iterable

import numpy as np

from fffcirq.estimation.record import Tallies
from fffcirq.hamiltonian.electrons import as_electrons
from fffcirq.schedule.schedule import Schedule, space_of

ElectronCounts = dict[int | tuple[int, int], int]

_MOST_LISTED = 4  # Sectors in a line of text. Noise gives dozens, each with few shots.


def electron_counts(schedule: Schedule, tallies: Tallies) -> ElectronCounts:
    """The shots of all settings by their electrons, spelt as `Schedule.n_electrons` is."""
    species = space_of(schedule).species
    shots = np.zeros([schedule.n_qubits // len(species) + 1] * len(species), np.int64)
    for setting, tally in zip(schedule.settings, tallies, strict=True):
        bits, qubits = tally.bits(), np.argsort(setting.measured_modes)
        sectors = tuple(bits[:, qubits[modes]].sum(1) for modes in species)
        np.add.at(shots, sectors, tally.counts)
    seen = map(tuple, np.argwhere(shots).tolist())
    return added([{as_electrons(sector): int(shots[sector]) for sector in seen}])


def added(several: Iterable[ElectronCounts]) -> ElectronCounts:
    """The sum of several such counts, with the commonest sector first."""
    total: collections.Counter[int | tuple[int, int]] = collections.Counter()
    for counts in several:
        total.update(counts)
    return dict(sorted(total.items(), key=lambda item: (-item[1], item[0])))


def as_records(counts: ElectronCounts) -> list[dict[str, object]]:
    """For JSON, whose keys cannot be pairs."""
    return [{"electrons": sector, "shots": shots} for sector, shots in counts.items()]


def percent(share: float) -> str:
    """A share as text, with two digits of it, or of the rest: 19%, 0.031% or 99.969%."""
    nearest = min(share, 1 - share)
    digits = max(0, 1 - int(np.floor(np.log10(100 * nearest)))) if nearest > 1e-12 else 0
    return f"{share:.{digits}%}"


def described(counts: ElectronCounts) -> str:
    """The commonest sectors and their shares, as in "(1, 1) in 88% of the shots, ..."."""
    total = sum(counts.values())
    parts = [f"{sector} in {percent(shots / total)}" for sector, shots in counts.items()]
    if not parts:
        return "none seen"
    if rest := sum(list(counts.values())[_MOST_LISTED:]):
        parts[_MOST_LISTED:] = [f"others in {percent(rest / total)}"]
    return ", ".join([f"{parts[0]} of the shots", *parts[1:]])
