"""The measured circuits of one state, each built on request."""

from __future__ import annotations

import dataclasses
import weakref
from collections.abc import Sequence

from fffcirq._support.lazy import cirq
from fffcirq.analysis.levels import Levels
from fffcirq.circuits.measured import Qubits
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.execution.mitigation.folding import folded
from fffcirq.plan.schedule.setting import Setting


class BasisChanges:
    """Each setting's circuit in one gate set. They are kept from one state to the next."""

    def __init__(self, gateset: Gateset) -> None:
        self.gateset = gateset
        self._kept: weakref.WeakKeyDictionary[Setting, tuple[Qubits, dict[int, cirq.Circuit]]]
        self._kept = weakref.WeakKeyDictionary()

    def __reduce__(self) -> tuple:
        """A copy, such as one sent to another process, starts with nothing kept."""
        return BasisChanges, (self.gateset,)

    def __call__(self, setting: Setting, qubits: Qubits, scale: int = 0) -> cirq.Circuit:
        """Folded to a noise scale, if one is given."""
        if setting not in self._kept or self._kept[setting][0] != qubits:
            self._kept[setting] = qubits, {0: setting.circuit(qubits, gateset=self.gateset)}
        kept = self._kept[setting][1]
        if scale not in kept:
            kept[scale] = folded(kept[0], scale)
        return kept[scale]


def measured(moments: Sequence[cirq.Moment], qubits: Qubits, key: str) -> cirq.Circuit:
    """The moments, and then a measurement of all the qubits."""
    return cirq.Circuit.from_moments(*moments, cirq.Moment(cirq.measure(*qubits, key=key)))


@dataclasses.dataclass(eq=False)
class Circuits:
    """Every setting's circuit at each level in turn.

    Attributes:
        levels: What they measure.
        states: The compiled preparation, and then any reference.
        qubits: Those that are measured.
        changes: The basis changes.
    """

    levels: Levels
    states: Sequence[cirq.Circuit]
    qubits: Qubits
    changes: BasisChanges

    def __post_init__(self) -> None:
        plain = self.levels.is_plain
        levels = self.levels.levels
        self._scales = [0 if plain else level.scale for level in levels]
        # What cannot be folded is refused now, before any shot.
        self._starts = (
            self.states if plain else [folded(self.states[x], scale) for x, scale in levels]
        )

    def __len__(self) -> int:
        return len(self.levels.stack.settings)

    def unfolded(self, index: int) -> tuple[cirq.Circuit, Setting]:
        """A circuit's preparation and setting, for a sampler with no noise."""
        level, k = divmod(index, len(settings := self.levels.schedule.settings))
        return self.states[self.levels.levels[level].is_reference], settings[k]

    def moments(self, index: int) -> list[cirq.Moment]:
        """All of a circuit but its measurement."""
        level, k = divmod(index, len(settings := self.levels.schedule.settings))
        return [*self._starts[level], *self.changes(settings[k], self.qubits, self._scales[level])]

    def key(self, index: int) -> str:
        """That of a circuit's measurement."""
        return self.levels.key(index)

    def __call__(self, index: int) -> cirq.Circuit:
        return measured(self.moments(index), self.qubits, self.key(index))


@dataclasses.dataclass(eq=False)
class ReadoutCircuits:
    """All zeros and all ones, which measure the readout errors."""

    qubits: Qubits
    gateset: Gateset

    def __len__(self) -> int:
        return 2

    def moments(self, index: int) -> list[cirq.Moment]:
        """As in `Circuits`."""
        return [*to_gateset(cirq.Circuit(cirq.X.on_each(self.qubits * index)), self.gateset)]

    def key(self, index: int) -> str:
        """As in `Circuits`."""
        return "readout"

    def __call__(self, index: int) -> cirq.Circuit:
        return measured(self.moments(index), self.qubits, self.key(index))


AnyCircuits = Circuits | ReadoutCircuits
