"""The shots, coverage and compile time of many-body observables and of excitation energies."""

import concurrent.futures
import itertools
import resource
import time
import warnings

import cirq
import numpy as np
import openfermion
import pandas as pd
from common import as_counts, chain, distributions, problem_of, run_tables, show
from many_body_baselines import shadows, sorted_paulis

import fffcirq
from fffcirq.algorithms.vqe.commutators import Commutators
from fffcirq.algorithms.vqe.curvature import Curvature
from fffcirq.algorithms.vqe.excitations import Excitations
from fffcirq.algorithms.vqe.pool import pool
from fffcirq.algorithms.vqe.reference import ReferenceDeterminant
from fffcirq.chemistry.hamiltonian.integrals import rotated
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.plan.observables.many_body import combinations

PRECISION = 1.6e-3


def ground(problem):
    """Full CI's state, on the qubits and as a CI matrix."""
    integrals, counts = resolve(problem, None)
    return fffcirq.state_vector(problem), solve_proxy("fci", integrals, counts).ci_matrix(counts)


def exact_result(schedule, state):
    """From so many shots that they stand for the distributions."""
    chances = [*map(np.multiply, distributions(schedule, state), schedule.allocate(10**12))]
    return fffcirq.Result.from_samples(schedule, as_counts(np.rint(chances)))


def costs(schedule, observables, state):
    found = exact_result(schedule, state).observables(observables)
    return found.std_errors**2 * found.shots


def drawn(schedule, chances, shots, rng):
    counts = [*map(rng.multinomial, schedule.allocate(shots), chances)]
    return fffcirq.Result.from_samples(schedule, as_counts(counts))


def random_operator(n_modes, bodies, rng, terms=300):
    """Complex and Hermitian, with no symmetry but each spin's count."""
    half = openfermion.FermionOperator()
    for rank in 1 + np.arange(terms) % bodies:
        emptied = rng.choice(n_modes, rank, replace=False)
        filled = 2 * rng.integers(n_modes // 2, size=rank) + emptied % 2
        word = [(p, 1) for p in filled.tolist()] + [(p, 0) for p in emptied.tolist()]
        half += openfermion.FermionOperator(word, rng.normal(size=2) @ [1, 1j])
    return half + openfermion.hermitian_conjugated(half)


def random_state(problem, rng):
    bits = (np.arange(2**problem.n_qubits)[:, None] >> np.arange(problem.n_qubits)[::-1]) & 1
    inside = np.all(bits.reshape(len(bits), -1, 2).sum(1) == problem.n_electrons, axis=1)
    state = inside * (rng.normal(size=(len(bits), 2)) @ [1, 1j])
    return state / np.linalg.norm(state)


def means(operators, state):
    n = len(state).bit_length() - 1
    return [np.vdot(state, openfermion.get_sparse_operator(x, n) @ state).real for x in operators]


def coverage(runs=300):
    """Random operators of three and four bodies, and commutators, on H4."""
    rng, problem, rows = np.random.default_rng(0), problem_of("H4"), []
    h = openfermion.get_fermion_operator(problem.operator)
    doubles = map(openfermion.FermionOperator, ["4^ 5^ 3 2", "6^ 7^ 1 0", "4^ 7^ 3 0"])
    kinds = {f"{k} bodies": [random_operator(8, k, rng) for _ in range(3)] for k in (3, 4)}
    kinds["commutators"] = [
        openfermion.commutator(h, x - openfermion.hermitian_conjugated(x)) for x in doubles
    ]
    states = {"ground": fffcirq.state_vector(problem), "random": random_state(problem, rng)}
    states["Hartree-Fock"] = np.eye(256, dtype=complex)[0b11110000]
    for name, operators in kinds.items():
        plan = fffcirq.compile_observables(problem, operators, 0.1)
        for (label, state), shots in itertools.product(states.items(), (3000, 30_000)):
            chances, exact = distributions(plan.schedule, state), means(operators, state)
            results = (drawn(plan.schedule, chances, shots, rng) for _ in range(runs))
            ends = [x.observables(plan.observables).confidence_interval() for x in results]
            covered = 100 * np.mean([(low < exact) & (exact < high) for low, high in ends])
            rows.append({"Operators": name, "State": f"{label}, {shots:,}", "Covered": covered})
    table = pd.DataFrame(rows).pivot_table("Covered", "State", "Operators", sort=False)
    show("Coverage of the 95% intervals (%)", table.rename_axis("State, shots").reset_index())


def _compiled(problem, bodies):
    rng, start = np.random.default_rng(0), time.process_time()
    operator = random_operator(problem.n_qubits, bodies, rng)
    plan = fffcirq.compile_observables(problem, [operator], 0.1)
    row = {"Qubits": problem.n_qubits, "Bodies": bodies, "Settings": len(plan.schedule.settings)}
    row["Compile (s)"] = time.process_time() - start
    row["Peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    if problem.n_qubits <= 14:
        state = random_state(problem, rng)
        counts = as_counts(np.rint(1e14 * distributions(plan.schedule, state)))
        row["Error"] = abs(plan.estimate(counts).values[0] - means([operator], state)[0])
    return row


def sizes():
    """A random operator, each in a process of its own; and its error in a random state."""
    rows, h8 = [], fffcirq.molecule(chain(8))
    for name, bodies in ("H4", 4), ("H6", 3), ("BeH2", 3), ("H6", 4), ("H8", 3):
        with concurrent.futures.ProcessPoolExecutor(1) as worker:
            row = worker.submit(_compiled, h8 if name == "H8" else problem_of(name), bodies)
            rows.append({"Molecule": name, **row.result()})
    show("Compiling a random many-body operator", rows)


def _qubit_commutators(problem, generators):
    h = openfermion.jordan_wigner(problem.operator)
    for terms in generators:
        words = ([*((a, 1) for a in new), *((i, 0) for i in old[::-1])] for old, new in terms)
        half = sum(map(openfermion.FermionOperator, words), openfermion.FermionOperator())
        generator = openfermion.jordan_wigner(half - openfermion.hermitian_conjugated(half))
        (found := openfermion.commutator(h, generator)).compress(1e-10)
        yield found


def slopes():
    """Thousands of shots in the ground state, for all of a pool's commutators."""
    rows = []
    for name in "H4", "LiH":
        reference = ReferenceDeterminant.of(problem_of(name), None, adapt=True)
        integrals = rotated(*reference.integrals.chemist(), reference.orbitals)
        problem = fffcirq.from_spatial_integrals(*integrals, n_electrons=reference.counts)
        size, (state, matrix) = problem.n_qubits // 2, ground(problem)
        own = Excitations(resolve(problem, None)[0], reference.counts, np.eye(size))
        cluster, vector = fffcirq.uccsd(problem)._inner.cluster.generators, matrix.ravel().real
        whitening = Curvature(own.hamiltonian, [*map(own.generator, cluster)], vector).whitening
        adapt = [*pool(size, reference.counts, own.point_group).values()]
        goals = {
            "UCCSD": (cluster, whitening / np.sqrt(2 * PRECISION)),
            "ADAPT-VQE": (adapt, np.eye(len(adapt)) / PRECISION / len(adapt) ** 0.5),
        }
        energy = fffcirq.compile_measurements(problem)
        for goal, (generators, weights) in goals.items():
            commutators = Commutators(energy, own, generators, weights.copy)
            wanted = combinations(weights, commutators.observables)
            schedule = commutators.schedule(lambda *_: None, None)
            found = {
                "fffcirq": costs(schedule, wanted, state),
                "Classical shadows": shadows(wanted, matrix),
            }
            paulis = [*_qubit_commutators(problem, generators)]
            for label, qubit_wise in ("Paulis, commuting", False), ("Paulis, qubit-wise", True):
                found[label] = sorted_paulis(paulis, weights, state, qubit_wise)
            row = {"Molecule": name, "Pool": goal, "Generators": len(generators)}
            rows.append(row | {label: x.sum() / 1e3 for label, x in found.items()})
    show("Thousands of shots for all the gradients of a pool", rows)


def spectra(seeds=10, runs=100):
    """Three singlets to 1.6 mHa each. The counts beside ours are first-order, in thousands."""
    rows, rivals = [], []
    for name, method in itertools.product(("H4", "LiH"), ("qse", "qeom")):
        problem, roots = problem_of(name), fffcirq.Roots(method)
        plan, (state, matrix) = fffcirq.compile_spectrum(problem, roots), ground(problem)
        case = {"Molecule": name, "Method": f"`{method}`"}
        exact, circuit = (
            fffcirq.exact_spectrum(plan.schedule, state, roots),
            fffcirq.prepare_state(state),
        )
        found = [
            fffcirq.measure_spectrum(
                fffcirq.Estimator(cirq.Simulator(seed=k), plan.schedule), circuit, roots
            )
            for k in range(seeds)
        ]
        shots, errors = [x.result.shots for x in found], [x.energies.values - exact for x in found]
        row = case | {"Roots (Ha)": ", ".join(f"{root:.4f}" for root in exact)}
        row["Thousands of shots"] = np.median(shots) / 1e3
        row["Largest error (mHa)"] = 1e3 * np.max(np.abs(errors))
        chances, rng = distributions(plan.schedule, state), np.random.default_rng(0)
        results = (drawn(plan.schedule, chances, int(np.median(shots)), rng) for _ in range(runs))
        ends = [fffcirq.estimate_spectrum(x, roots).energies.confidence_interval() for x in results]
        row["Coverage (%)"] = 100 * np.mean([(low < exact) & (exact < high) for low, high in ends])
        wanted = plan.observables[: roots.excitations]
        random = fffcirq.compile_spectrum(problem, roots, time_limit=1e-9).schedule
        each = {"Targeted": plan.schedule, "Random bases": random}
        each = {label: costs(x, wanted, state) for label, x in each.items()}
        each["Whole RDMs"] = shadows(wanted, matrix)
        rows.append(row)
        rivals.append(case | {label: x.max() / PRECISION**2 / 1e3 for label, x in each.items()})
    show("Three singlet excitation energies, each to 1.6 mHa", rows)
    show("Thousands of shots for the same roots, by what is measured", rivals)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fffcirq.SamplingWarning)
    run_tables(__doc__, coverage, slopes, spectra, sizes)
