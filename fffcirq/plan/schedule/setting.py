"""One measurement setting: a fragment, its circuit and its share of the shots."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.cache import Cache
from fffcirq._support.lazy import cirq, openfermion
from fffcirq._support.views import html_table
from fffcirq.chemistry.algebra.rotations import Rotation
from fffcirq.chemistry.hamiltonian.integrals import interaction_operator
from fffcirq.circuits.counts import GateCounts, count_gates
from fffcirq.circuits.givens import measured_modes, plain_network
from fffcirq.circuits.native import Gateset, network_circuit
from fffcirq.circuits.networks import basis_on_qubits, givens_network, largest_network
from fffcirq.circuits.qubits import checked_qubits
from fffcirq.design.shares import Share

CHUNK_BITS = 2**20  # Bits handled at once: more saves interpreter time, and takes memory.


def checked_bits(bits: ArrayLike, n_qubits: int) -> np.ndarray:
    """Checks that `bits` has shape (shots, n_qubits) and only 0 and 1; returns it as an array."""
    array = np.asarray(bits)
    if array.ndim != 2 or array.shape[1] != n_qubits:
        raise ValueError(
            f"bits must have shape (shots, {n_qubits}), one column for each of the {n_qubits} "
            f"qubits, not {array.shape}"
        )
    if array.dtype.kind not in "biuf":
        raise TypeError(f"bits must be the numbers 0 and 1, not {array.dtype} values")
    if array.dtype == bool:
        return array
    step = max(CHUNK_BITS // n_qubits, 1)
    for start in range(0, len(array), step):
        chunk = array[start : start + step]
        wrong = (chunk != 0) & (chunk != 1)
        if wrong.any():
            raise ValueError(f"bits must be 0 or 1, but one is {chunk[wrong][0]}")
    return array


@dataclasses.dataclass(frozen=True, eq=False)
class SettingBlueprint:
    """The inner record of a setting, `Setting._inner`.

    Attributes:
        share: The fragment, its share of the shots and its moments.
        layout: The order of the spin orbitals on the qubits.
        modes: The mode that each qubit is read as; None for the order of the plain network.
        rotation: The orbital rotation that `Schedule.with_rotation` merged in, or None.
        cache: For whatever a later part derives from these.
    """

    share: Share
    layout: str
    modes: tuple[int, ...] | None = None
    rotation: np.ndarray | None = None
    cache: Cache = dataclasses.field(default_factory=Cache, init=False)

    @property
    def n_qubits(self) -> int:
        """The number of qubits."""
        return self.share.fragment.space.n_modes

    @functools.cached_property
    def measured_modes(self) -> tuple[int, ...]:
        """The rotated spin orbital that each qubit holds after the circuit."""
        if self.modes is not None:
            return self.modes
        return tuple(measured_modes(self.share.fragment, self.layout).tolist())

    @property
    def basis(self) -> np.ndarray:
        """Column k is the orbital that qubit k reads, over the circuit's inputs.

        It includes the merged rotation, which the fragment's orbitals do not.
        """
        return basis_on_qubits(self.share.fragment, self.layout, self.measured_modes, self.rotation)

    @functools.cached_property
    def network(self) -> tuple[Rotation, ...]:
        """The Givens rotations of the circuit."""
        if self.modes is None and self.rotation is None:
            return plain_network(self.share.fragment, self.layout)
        return givens_network(self.basis, self.layout, self.measured_modes)

    @property
    def network_bounds(self) -> tuple[int, int]:
        """Bounds on the circuit's rotations and on its depth, found without building it."""
        return largest_network(self.basis, self.layout, self.measured_modes)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Setting:
    """One measurement circuit of a schedule: a basis change, and the energy of each outcome."""

    _inner: SettingBlueprint

    @property
    def fraction(self) -> float:
        """The setting's share: its fraction of the shots, which is above zero."""
        return self._inner.share.fraction

    @property
    def predicted_mean(self) -> float:
        """The mean of `values` in the proxy state, in Ha."""
        return self._inner.share.mean

    @property
    def predicted_variance(self) -> float:
        """The variance of `values` in the proxy state, in Ha²."""
        return self._inner.share.variance

    @property
    def measured_modes(self) -> tuple[int, ...]:
        """The rotated spin orbital that each qubit holds after the circuit; even ones are up."""
        return self._inner.measured_modes

    def circuit(
        self, qubits: Iterable[cirq.Qid] | None = None, *, gateset: Gateset = None
    ) -> cirq.Circuit:
        """The basis change, with no measurement. Gates act on neighbours in `qubits`.

        Args:
            qubits: In the order of the schedule's layout; by default LineQubits from 0.
            gateset: "cz", "sqrt_iswap" or a Cirq target gate set; by default Givens gates.
        """
        return network_circuit(
            self._inner.network, checked_qubits(qubits, self._inner.n_qubits), gateset
        )

    def gate_counts(self, gateset: Gateset = None) -> GateCounts:
        """The numbers of one- and two-qubit gates in `circuit`, and its depths, in a gate set."""
        return count_gates(self.circuit(gateset=gateset))

    def values(self, bits: ArrayLike) -> np.ndarray:
        """One energy for each shot. `bits` has shape (shots, N), with column k from qubits[k]."""
        array = checked_bits(bits, self._inner.n_qubits)
        columns = np.argsort(self.measured_modes)
        values = np.empty(len(array))
        step = max(CHUNK_BITS // self._inner.n_qubits, 1)
        for start in range(0, len(array), step):
            occupations = array[start : start + step].take(columns, 1).astype(float)
            values[start : start + step] = self._inner.share.fragment.values(occupations)
        return values

    def operator(self) -> openfermion.InteractionOperator:
        """The fragment of the Hamiltonian that this setting measures.

        It is in OpenFermion's interleaved order, whatever the layout.
        """
        one_body, two_body = self._inner.share.fragment.chemist_on_modes()
        return interaction_operator(0.0, one_body, two_body)

    def __repr__(self) -> str:
        return f"<Setting on {self._inner.n_qubits} qubits, fraction={self.fraction:.4g}>"

    def _repr_html_(self) -> str:
        rows = {
            "qubits": self._inner.n_qubits,
            "share of the shots": f"{self.fraction:.2%}",
            "proxy mean": f"{self.predicted_mean:.6f} Ha",
            "proxy variance": f"{self.predicted_variance:.4g} Ha²",
            "Givens rotations": len(self._inner.network),
        }
        return html_table("Setting", rows)
