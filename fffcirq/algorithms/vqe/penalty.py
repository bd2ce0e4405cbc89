"""What a search adds to the energy, so that its state keeps the schedule's electrons and spin."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from fffcirq import Result
from fffcirq._support.checks import choice
from fffcirq._support.lazy import openfermion
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.excitations import hamiltonian_of
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import canonical_form
from fffcirq.chemistry.proxies.hartree_fock import determinant_energy, hartree_fock
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.bases import priced_observables
from fffcirq.plan.observables.extra_bases import extend
from fffcirq.plan.schedule.schedule import Schedule

HOLDS = "electrons", "spin"

# Hartree-Fock gives the energies of the neighbouring sectors only roughly. So the weight is the
# first times what would lift the lowest to the schedule's own, plus the second times the mean gap.
_LIFT_FACTOR = 1.5
_GAP_FACTOR = 0.5
# S² may be this far too high, at this confidence: a tenth of a triplet in a singlet.
_OTHER_SPIN = 0.2
_SPIN_CONFIDENCE = 0.999


def checked_hold(hold: object) -> str | None:
    """Checks the `hold` of a user or of a file."""
    return None if hold is None else choice(hold, "hold", HOLDS)


def _weight(integrals: Integrals, counts: tuple[int, ...]) -> float:
    """Returns a weight in Ha that lifts every other sector above this one. More costs shots."""

    def energy(electrons: tuple[int, ...]) -> float:
        return determinant_energy(integrals, electrons, hartree_fock(integrals, electrons))

    own = energy(counts)
    most = integrals.space.n_modes // len(counts)
    drops = []
    for change in itertools.product((-1, 0, 1), repeat=len(counts)):
        other = np.add(counts, change)
        if any(change) and abs(sum(change)) < 2 and 0 <= other.min() <= other.max() <= most:
            drops.append((own - energy(tuple(other.tolist()))) / np.dot(change, change))
    return float(_LIFT_FACTOR * max(*drops, 0) + _GAP_FACTOR * np.mean(np.abs(drops)))


def _spin_excess(n_modes: int, counts: tuple[int, ...]) -> Integrals:
    """Returns S₋S₊ = S² - S_z(S_z + 1), or its mirror image: 0 where S = |S_z|, and else above."""
    if len(counts) != 2:
        raise ValueError("hold='spin' needs a Hamiltonian that conserves each spin's electrons")
    raising = openfermion.s_plus_operator(n_modes // 2)
    lowering = openfermion.hermitian_conjugated(raising)
    product = lowering * raising if counts[0] >= counts[1] else raising * lowering
    return canonical_form(product, "interleaved")


def has_wrong_spin(result: Result) -> bool:
    """Whether the shots of a search that held the spin show another one."""
    schedule = result.schedule
    found = result.observables([_spin_excess(schedule.n_qubits, schedule._inner.counts)])
    return bool(found.confidence_interval(_SPIN_CONFIDENCE)[0].item() > _OTHER_SPIN)


class Penalty(NamedTuple):
    """weight · (Σ (N_σ - n_σ)² + spin), which is zero in the states that are wanted.

    Attributes:
        weight: In Ha.
        counts: Whether the first term counts.
        spin: The second term, if there is one.
    """

    weight: float = 0.0
    counts: bool = False
    spin: Integrals | None = None

    @classmethod
    def of(cls, hold: str | None, ansatz: Ansatz, schedule: Schedule) -> Penalty:
        """Returns the penalty for a `hold`. An ansatz that states its electrons conserves them."""
        if hold is None:
            return cls()
        counts = schedule._inner.counts
        spin = None
        if hold == "spin":
            spin = _spin_excess(schedule.n_qubits, counts)
        elif ansatz.n_electrons is not None:
            return cls()
        with single_threaded():
            weight = _weight(hamiltonian_of(schedule), counts)
        return cls(weight, counts=ansatz.n_electrons is None, spin=spin)

    def schedule(self, energy: Schedule, options: Options | None = None) -> Schedule:
        """Returns the energy's schedule, with any further settings that the spin needs.

        They are fewer if the `options` have a pricing under which circuits are dear.
        """
        if self.spin is None:
            return energy
        observables = hamiltonian_of(energy), self.spin
        precisions = np.array([self.weight, 1.0])
        priced = priced_observables(energy._inner.space, options or Options())
        with single_threaded():
            return extend(energy, observables, precisions, seed=0, priced=priced)[0]

    def added_to(self, sweep: Result) -> tuple[np.ndarray, np.ndarray]:
        """Returns each point's energy and penalty together, and their covariance.

        The terms of a point are from the same shots, so their standard errors are simply added.
        """
        terms = np.zeros((2, *sweep.shape))
        if self.counts:
            terms += np.transpose([point.count_deviation for point in sweep])
        if self.spin is not None:
            spin = sweep.observables([self.spin])
            terms += spin.values[:, 0], spin.std_errors[:, 0]
        means, errors = self.weight * terms
        more = np.diag(errors * (errors + 2 * sweep.std_error))
        return sweep.energy + means, sweep.energies.covariance + more
