"""States that a VQE visits, from the Hartree-Fock determinant to the ground state."""

import itertools
from typing import Any

import cirq
import numpy as np
import pyscf.cc
import pyscf.gto
import pyscf.scf
import scipy.sparse
import scipy.sparse.linalg

import fffcirq
from fffcirq.hamiltonian.problem import resolve
from fffcirq.proxies.ci_matrix import CiProxy, Sector, apply_basis
from fffcirq.proxies.qubit_states import to_vector
from fffcirq.proxies.solvers import solve_fci
from fffcirq.readers.paper import PAPER
from fffcirq.schedule.schedule import shares_of

STAGES = "Hartree-Fock", "pairs only", "halfway", "jittered", "UCCSD", "ground"


class Molecule:
    """A closed shell in STO-3G, with CI matrices for `STAGES` and for a 1% "core hole".

    The middle four are exp(T - T†) on the determinant. T holds CCSD's amplitudes: only those that
    move a pair, all at half size, all with 30% random noise on the doubles, and all as they are.
    """

    def __init__(self, geometry: Any) -> None:
        entry = (
            PAPER[geometry] if isinstance(geometry, str) else {"geometry": geometry, "charge": 0}
        )
        mol = pyscf.gto.M(atom=entry["geometry"], charge=entry["charge"], basis="sto-3g", verbose=0)
        field = pyscf.scf.RHF(mol).run()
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
        hole = (self._hop(self.sector.space.size - 1, 0) @ ground.ravel()).reshape(ground.shape)
        hole -= np.vdot(ground, hole) * ground
        self.states["core hole"] = np.sqrt(0.99) * ground + 0.1 * hole / np.linalg.norm(hole)

    def _hop(self, p: int, q: int) -> scipy.sparse.csr_array:
        """E_pq, on a flattened CI matrix."""
        side = self.sector.sides[0]
        rows, columns, signs = side.hop(p, q)
        one = scipy.sparse.csr_array((signs, (rows, columns)), shape=(len(side),) * 2)
        return scipy.sparse.kronsum(one, one, format="csr")

    def _ucc(self, singles: np.ndarray, doubles: np.ndarray) -> np.ndarray:
        o, v = singles.shape
        hops = {(i, a): self._hop(o + a, i) for i, a in itertools.product(range(o), range(v))}
        total = 0 * hops[0, 0]
        for (i, a), hop in hops.items():
            inner = sum(doubles[i, j, a, b] / 2 * other for (j, b), other in hops.items())
            total = total + singles[i, a] * hop + hop @ inner
        start = np.eye(1, total.shape[0])[0]
        return scipy.sparse.linalg.expm_multiply(total - total.T, start).reshape(self.sector.shape)

    def variance(self, state: str) -> float:
        """Var(H): no unbiased measurement of single copies takes fewer shots than this over ε²."""
        operators, matrix = self.sector.basis_operators(), self.states[state]
        once = apply_basis(operators, matrix)
        image = np.tensordot(self._integrals.one_body, once, 1)
        for k, mixed in enumerate(np.tensordot(self._integrals.two_body, once, 1)):
            image += apply_basis(operators, mixed)[k]
        return max(float(np.vdot(image, image) - np.vdot(matrix, image) ** 2), 0.0)

    def vector(self, state: str) -> np.ndarray:
        """The state on interleaved qubits."""
        proxy = CiProxy(self.sector.space, ((self.sector, self.states[state]),))
        return to_vector(proxy, "interleaved")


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
        found = [proxy.distribution(share.fragment) for share in shares_of(schedule)]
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
