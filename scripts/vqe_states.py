"""States that a VQE visits, from the Hartree-Fock determinant to the ground state."""

from typing import Any

import cirq
import ffsim
import numpy as np
import pyscf.cc
import pyscf.fci
import pyscf.scf
from common import HELD_OUT, LARGE, mole

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector
from fffcirq.chemistry.proxies.solvers import solve_fci
from fffcirq.chemistry.readers.paper import PAPER

STAGES = "Hartree-Fock", "pairs only", "halfway", "jittered", "UCCSD", "ground"


class Molecule:
    """A closed shell, with CI matrices for `STAGES` and for a 1% "core hole".

    The middle four are exp(T - T†) on the determinant. T holds CCSD's amplitudes: only those that
    move a pair, all at half size, all with 30% random noise on the doubles, and all as they are.
    """

    def __init__(self, geometry: Any) -> None:
        entry = {"atom": geometry}
        if isinstance(geometry, str):
            named = {k: {"atom": x["geometry"], "charge": x["charge"]} for k, x in PAPER.items()}
            entry = (named | LARGE | HELD_OUT)[geometry]
        field = pyscf.scf.RHF(mole(entry)).run()
        self.problem = fffcirq.from_mean_field(field)
        self._integrals, counts = resolve(self.problem, None)
        self.sector = Sector(self._integrals.space, counts)
        _, singles, doubles = pyscf.cc.CCSD(field).kernel()
        noise = np.random.default_rng(1).normal(size=doubles.shape)
        noise = noise + noise.transpose(1, 0, 3, 2)
        noise *= 0.3 * np.linalg.norm(doubles) / np.linalg.norm(noise)
        pairs = np.zeros_like(doubles)
        np.einsum("iiaa->ia", pairs)[...] = np.einsum("iiaa->ia", doubles)
        amplitudes = [
            (0 * singles, 0 * doubles),
            (0 * singles, pairs),
            (singles / 2, doubles / 2),
            (singles, doubles + noise),
            (singles, doubles),
        ]
        ground = solve_fci(self._integrals, counts).parts[0][1]
        self.states = dict(zip(STAGES, [*(self._ucc(*t) for t in amplitudes), ground], strict=True))
        rows, columns, signs = self.sector.sides[0].hop(self.sector.space.size - 1, 0)
        hole = np.zeros_like(ground)
        hole[rows] += signs[:, None] * ground[columns]
        hole[:, rows] += signs * ground[:, columns]
        hole -= np.vdot(ground, hole) * ground
        self.states["core hole"] = np.sqrt(0.99) * ground + 0.1 * hole / np.linalg.norm(hole)

    def _ucc(self, singles: np.ndarray, doubles: np.ndarray) -> np.ndarray:
        where = self.sector.space.size, self.sector.counts
        state = ffsim.hartree_fock_state(*where)
        if doubles.any():
            state = ffsim.apply_unitary(
                state, ffsim.UCCSDOpRestrictedReal(singles, doubles), *where
            )
        return state.real.reshape(self.sector.shape).copy()

    def variance(self, state: str) -> float:
        """Var(H): no unbiased measurement of single copies takes fewer shots than this over ε²."""
        solver, where = pyscf.fci.direct_spin1, (self.sector.space.size, self.sector.counts)
        operator, matrix = (
            solver.absorb_h1e(*self._integrals.chemist(), *where, 0.5),
            self.states[state],
        )
        image = np.asarray(solver.contract_2e(operator, matrix, *where))
        return max(float(np.vdot(image, image) - np.vdot(matrix, image) ** 2), 0.0)

    def circuit(self, state: str) -> cirq.Circuit:
        """One that prepares the state on a simulator."""
        sizes = {"n_orbitals": self.sector.space.size, "n_electrons": self.sector.counts}
        return fffcirq.prepare_state(self.states[state], **sizes)


class StateSampler(cirq.Sampler):
    """Draws a schedule's outcomes in one state, and counts the repetitions that it is asked for.

    Attributes:
        noise: The share of the shots whose outcome is random, among the right electron counts.
        energy: What infinitely many shots would give.
    """

    def __init__(
        self,
        schedule: fffcirq.Schedule,
        molecule: Molecule,
        state: str,
        noise: float = 0,
        seed: int = 0,
    ) -> None:
        sector, self._rng = molecule.sector, np.random.default_rng(seed)
        proxy = CiProxy(sector.space, ((sector, molecule.states[state]),))
        rows, columns = sector.occupations()
        occupations = (rows[:, None] + columns).reshape(-1, schedule.n_qubits).astype(np.int8)
        self._bits = [occupations[:, list(s.measured_modes)] for s in schedule.settings]
        found = [proxy.distribution(share.fragment) for share in schedule._inner.shares]
        self._weights = [(1 - noise) * p / p.sum() + noise / len(p) for p, _ in found]
        means = [p @ values for p, (_, values) in zip(self._weights, found, strict=True)]
        self.energy, self.shots = schedule.constant + sum(means), 0

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> list[cirq.Result]:
        """The measurement's key ends with the number of its setting."""
        (key,) = cirq.measurement_key_names(program[-1])
        index = int(key.split("_")[-1])
        self.shots += repetitions
        counts = self._rng.multinomial(repetitions, self._weights[index])
        return [cirq.ResultDict(measurements={key: self._bits[index].repeat(counts, axis=0)})]
