"""A gate that prepares any state vector. Importing this file imports Cirq."""

import cirq
import numpy as np

from fffcirq._support.checks import read_only
from fffcirq.chemistry.algebra.amplitudes import Amplitudes


class Reflection(cirq.Gate):
    """The reflection that takes |0...0⟩ to a state, up to phase, in time linear in its length.

    `cirq.StatePreparationChannel` is not unitary, so Cirq would simulate it anew for each shot.

    Attributes:
        state: What it prepares.
        was_whole: Whether that came as a whole vector, so that one is known to fit in memory.
        layout: The layout in which the state was put on the qubits, if it came from ffsim.
    """

    def __init__(self, state: Amplitudes, was_whole: bool, layout: str | None = None) -> None:
        self.state = Amplitudes(state.n_qubits, read_only(state.outcomes), read_only(state.values))
        self.was_whole = was_whole
        self.layout = layout

    def _num_qubits_(self) -> int:
        return self.state.n_qubits

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray:
        normal = np.zeros(2**self.state.n_qubits, complex)
        normal[self.state.outcomes] = self.state.values
        normal *= np.exp(-1j * np.angle(normal[0]))
        normal[0] += 1
        normal /= np.linalg.norm(normal)
        target = np.moveaxis(args.target_tensor, args.axes, range(len(args.axes)))
        overlaps = normal.conj() @ target.reshape(len(normal), -1)
        target -= 2 * np.outer(normal, overlaps).reshape(target.shape)
        return args.target_tensor

    def __repr__(self) -> str:
        return f"<state vector on {self._num_qubits_()} qubits>"
