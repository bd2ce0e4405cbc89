"""A gate that prepares any state vector. Importing this file imports Cirq."""

import cirq
import numpy as np

from fffcirq._support.checks import read_only


class Reflection(cirq.Gate):
    """The reflection that takes |0...0⟩ to a state, up to phase, in time linear in its length.

    `cirq.StatePreparationChannel` is not unitary, so Cirq would simulate it anew for each shot.
    """

    def __init__(self, state: np.ndarray) -> None:
        normal = state * np.exp(-1j * np.angle(state[0]))
        normal[0] += 1
        self._normal = read_only(normal / np.linalg.norm(normal))

    def _num_qubits_(self) -> int:
        return len(self._normal).bit_length() - 1

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray:
        target = np.moveaxis(args.target_tensor, args.axes, range(len(args.axes)))
        overlaps = self._normal.conj() @ target.reshape(len(self._normal), -1)
        target -= 2 * np.outer(self._normal, overlaps).reshape(target.shape)
        return args.target_tensor

    def __repr__(self) -> str:
        return f"<state vector on {self._num_qubits_()} qubits>"
