"""Reference results from PySCF, OpenFermion and Cirq, with no arithmetic of fffcirq's."""

import dataclasses
import functools

import chance
import cirq
import numpy as np
import openfermion
import pyscf.ao2mo
import pyscf.fci
import pyscf.gto
import pyscf.scf
import scipy.stats

import fffcirq
from fffcirq.chemistry.readers.paper import PAPER

KINDS = ("real", "complex", "unrestricted", "unrestricted complex", "spin flip", "general")


@dataclasses.dataclass
class Molecule:
    mean_field: pyscf.scf.hf.SCF
    h: np.ndarray
    g: np.ndarray
    constant: float
    counts: tuple

    @functools.cached_property
    def operator(self):
        return spin_free_operator(self.h, self.g, self.constant)

    @functools.cached_property
    def matrix(self):
        return sparse(self.operator)

    @functools.cached_property
    def _fci(self):
        closed = self.counts[0] == self.counts[1]
        solver = (pyscf.fci.direct_spin0 if closed else pyscf.fci.direct_spin1).FCI()
        return solver.kernel(
            self.h, self.g, len(self.h), self.counts, ecore=self.constant, tol=1e-13, max_cycle=300
        )

    @property
    def energy(self):
        return self._fci[0]

    @property
    def ci_matrix(self):
        return self._fci[1]

    @functools.cached_property
    def state(self):
        """The full CI vector on interleaved qubits."""
        n = len(self.h)
        ups, downs = (pyscf.fci.cistring.gen_occslst(range(n), k) for k in self.counts)
        vector = np.zeros(4**n, complex)
        for (i, j), amplitude in np.ndenumerate(self.ci_matrix):
            modes = [2 * int(p) for p in ups[i]] + [2 * int(p) + 1 for p in downs[j]]
            inversions = sum(a > b for k, a in enumerate(modes) for b in modes[k:])
            vector[sum(2 ** (2 * n - 1 - mode) for mode in modes)] = amplitude * (-1) ** inversions
        return vector

    @property
    def determinant(self):
        """The Hartree-Fock state on interleaved qubits."""
        n = len(self.h)
        bits = [int(p < count) for p in range(n) for count in self.counts]
        return np.eye(1, 4**n, cirq.big_endian_bits_to_int(bits), complex)[0]


def molecule(atoms, **options):
    mol = pyscf.gto.M(atom=atoms, verbose=0, **{"basis": "sto-3g", **options})
    with pyscf.lib.with_omp_threads(1):
        field = pyscf.scf.RHF(mol).run(conv_tol=1e-12)
    c = field.mo_coeff
    g = pyscf.ao2mo.full(mol, c, compact=False).reshape((len(c),) * 4)
    return Molecule(field, c.T @ field.get_hcore() @ c, g, mol.energy_nuc(), mol.nelec)


@functools.cache
def paper_molecule(name):
    return molecule(PAPER[name]["geometry"], charge=PAPER[name]["charge"])


def chain(n, spacing=1.0, **options):
    return molecule([("H", (0, 0, spacing * k)) for k in range(n)], **options)


def spin_free_operator(h, g, constant=0.0):
    same_spin = np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2))
    two_body = np.kron(g, same_spin).transpose(0, 2, 3, 1) / 2
    return openfermion.InteractionOperator(constant, np.kron(h, np.eye(2)), two_body)


def random_operator(kind, n_modes, seed):
    """A Hermitian operator with exactly the symmetries that `kind` names."""
    rng = np.random.default_rng(seed)
    spin_free = kind in ("real", "complex")
    size = n_modes // 2 if spin_free else n_modes
    matrices = rng.normal(size=(6, size, size))
    if "complex" in kind or kind == "general":
        matrices = matrices + 1j * rng.normal(size=matrices.shape)
    if "unrestricted" in kind:
        matrices = matrices * (np.add.outer(range(size), range(size)) % 2 == 0)
    h, *factors = (matrices + matrices.conj().swapaxes(1, 2)) / 4
    g = np.einsum("k,kpq,krs->pqrs", rng.normal(size=5), factors, factors)
    if spin_free:
        return spin_free_operator(h, g, 0.3)
    return openfermion.InteractionOperator(0.3, h, g.transpose(0, 2, 3, 1) / 2)


def random_state(n_qubits, seed):
    return cirq.testing.random_superposition(2**n_qubits, random_state=seed)


def rotated(operator, unitary):
    u = unitary.conj()
    one = u @ operator.one_body_tensor @ u.conj().T
    two = np.einsum(
        "pqrs,ap,bq,cr,ds->abcd", operator.two_body_tensor, u, u, u.conj(), u.conj(), optimize=True
    )
    return openfermion.InteractionOperator(operator.constant, one, two)


def sparse(operator, n_qubits=None, layout="interleaved"):
    if not isinstance(operator, openfermion.FermionOperator):
        n_qubits = n_qubits or openfermion.count_qubits(operator)
        operator = openfermion.get_fermion_operator(operator)
    if layout == "blocked":
        operator = openfermion.reorder(operator, openfermion.up_then_down, num_modes=n_qubits)
    return openfermion.get_sparse_operator(operator, n_qubits)


def all_bits(n_qubits):
    return np.indices((2,) * n_qubits).reshape(n_qubits, -1).T


def sector(n_qubits, n_electrons):
    """The interleaved basis states with a total, or with (n_up, n_down)."""
    bits = all_bits(n_qubits)
    if isinstance(n_electrons, int):
        return np.flatnonzero(bits.sum(1) == n_electrons)
    up, down = n_electrons
    return np.flatnonzero((bits[:, ::2].sum(1) == up) & (bits[:, 1::2].sum(1) == down))


def ground_state(operator, n_electrons):
    matrix = sparse(operator)
    inside = sector(matrix.shape[0].bit_length() - 1, n_electrons)
    energies, vectors = np.linalg.eigh(matrix[inside][:, inside].toarray())
    state = np.zeros(matrix.shape[0], complex)
    state[inside] = vectors[:, 0]
    return energies[0], state


def rebuilt(schedule, gateset=None):
    """The matrix that a schedule measures, from its circuits' unitaries and value functions."""
    qubits, bits = cirq.LineQubit.range(schedule.n_qubits), all_bits(schedule.n_qubits)
    total = schedule.constant * np.eye(len(bits), dtype=complex)
    for setting in schedule.settings:
        unitary = setting.circuit(qubits, gateset=gateset).unitary(qubits, qubits)
        total += unitary.conj().T * setting.values(bits) @ unitary
    return total


def assert_measures(schedule, operator, gateset=None, atol=2e-6):
    expected = sparse(operator, schedule.n_qubits, schedule.layout).toarray()
    np.testing.assert_allclose(rebuilt(schedule, gateset), expected, rtol=0, atol=atol)


def distributions(schedule, state, qubits=None, gateset=None):
    """Each setting's outcome probabilities, from Cirq's simulation of its circuit."""
    qubits = qubits or cirq.LineQubit.range(schedule.n_qubits)
    finals = (
        setting.circuit(qubits, gateset=gateset).final_state_vector(
            initial_state=state.astype(complex), qubit_order=qubits, dtype=np.complex128
        )
        for setting in schedule.settings
    )
    return [abs(final) ** 2 / np.vdot(final, final).real for final in finals]


def energy_and_cost(schedule, state, qubits=None, gateset=None):
    bits, energy, cost = all_bits(schedule.n_qubits), schedule.constant, 0.0
    for setting, p in zip(
        schedule.settings, distributions(schedule, state, qubits, gateset), strict=True
    ):
        values = setting.values(bits)
        energy += p @ values
        cost += p @ (values - p @ values) ** 2 / setting.fraction
    return energy, cost


def as_counts(numbers):
    return {int(k): int(numbers[k]) for k in np.flatnonzero(numbers)}


def draw(probabilities, allocation, rng):
    """Counts for each setting."""
    pairs = zip(allocation, probabilities, strict=True)
    return [as_counts(rng.multinomial(shots, p)) for shots, p in pairs]


def exact_counts(probabilities):
    """Counts so large that they stand for the distributions themselves."""
    return [as_counts(np.rint(1e14 * p)) for p in probabilities]


def misread(probabilities, on_0, on_1):
    """A distribution after independent readout errors."""
    n = len(probabilities).bit_length() - 1
    tensor = probabilities.reshape((2,) * n)
    for a, b in zip(np.broadcast_to(on_0, n), np.broadcast_to(on_1, n), strict=True):
        tensor = np.tensordot(tensor, [[1 - a, a], [b, 1 - b]], (0, 0))
    return tensor.ravel()


class TableSampler(cirq.Sampler):
    """Draws from one fixed state's exact distributions, sorted by bitstring as qsim's shots are."""

    def __init__(self, probabilities, seed):
        self.probabilities, self.rng, self.shots = probabilities, np.random.default_rng(seed), 0
        self.bits = all_bits(len(probabilities[0]).bit_length() - 1).astype(np.int8)

    def run_sweep(self, program, params, repetitions=1):
        (key,) = cirq.measurement_key_names(program[-1])
        self.shots += repetitions
        counts = self.rng.multinomial(repetitions, self.probabilities[int(key.split("_")[-1])])
        return [cirq.ResultDict(measurements={key: self.bits.repeat(counts, axis=0)})]


def haar(n, seed, real=False):
    group = scipy.stats.ortho_group if real else scipy.stats.unitary_group
    return group.rvs(n, random_state=seed)


def assert_gradient(point, step):
    for direction in np.random.default_rng(0).normal(size=(4, len(point.gradient))):
        rise = point.moved(step * direction).value - point.moved(-step * direction).value
        np.testing.assert_allclose(rise / (2 * step), direction @ point.gradient, rtol=1e-4)


def random_many_body(n_modes, bodies, seed, terms=40):
    """A complex Hermitian FermionOperator with terms of every rank up to `bodies`, in any order."""
    rng, half = np.random.default_rng(seed), openfermion.FermionOperator()
    for k in range(terms):
        rank = 1 + k % bodies
        emptied, filled = (rng.choice(n_modes, rank, replace=False) for _ in range(2))
        if k % 5:  # Most keep each spin's count, and so have a mean.
            filled = filled // 2 * 2 + emptied % 2
        factors = [(int(p) % n_modes, 1) for p in filled] + [(int(p), 0) for p in emptied]
        order = rng.permutation(2 * rank)
        half += openfermion.FermionOperator(
            [factors[j] for j in order], rng.normal(size=2) @ [1, 1j]
        )
    return half + openfermion.hermitian_conjugated(half)


def random_sector_state(n_qubits, n_electrons, seed, layout="interleaved"):
    """Complex amplitudes on every determinant with these counts."""
    bits = all_bits(n_qubits)
    if layout == "blocked":
        bits = bits[:, np.arange(n_qubits).reshape(2, -1).T.ravel()]
    inside = np.isin(bits @ 2 ** np.arange(n_qubits)[::-1], sector(n_qubits, n_electrons))
    state = random_state(n_qubits, seed) * inside
    return state / np.linalg.norm(state)


def mean(matrix, state):
    return np.vdot(state, matrix @ state).real


def assert_backend(sampler):
    """Checks a noiseless sampler's backend: its bit order, its shots, and a mitigated energy."""
    problem = molecule("H 0 0 0; H 0 0 0.7414")
    schedule = fffcirq.compile_measurements(problem.operator, 2)
    qubits = [cirq.LineQubit(k) for k in (2, 0, 3, 1)]
    a, b, c, _ = qubits
    circuit = cirq.Circuit(cirq.X.on_each(a, b), cirq.givens(0.3)(a, c))
    exact = schedule.exact_energy(circuit, qubits)
    for options in {}, {"zne": (1, 3), "readout": "measure", "circuits_per_batch": 1000}:
        estimator = fffcirq.Estimator(sampler, schedule, gateset="cz", **options)
        result = estimator.run(circuit, qubits=qubits, shots=20_000)
        assert result.shots - result.readout_shots == 20_000, "shots are lost or added"
        miss = abs(result.energy - exact) / result.std_error
        assert miss < chance.sigmas(2), "the energy is wrong; check the order of the bits"
