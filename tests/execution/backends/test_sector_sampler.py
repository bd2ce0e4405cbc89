"""The shots follow Cirq's probabilities; past Cirq's reach, ffsim's energies."""

import copy
import sys
from unittest import mock

import chance
import cirq
import ffsim
import numpy as np
import pytest
import sympy
import truth
from hypothesis import given, settings
from hypothesis import strategies as st

import fffcirq
from fffcirq.execution.backends import conserving, sector_sampler, simulation
from fffcirq.execution.backends.protocol import JobLimits

A, B, C = cirq.LineQubit.range(3)
NAMED = [cirq.NamedQubit(name) for name in "dhagcfbe"]


def chances(circuit, order, measured):
    """Of the first qubits in an order."""
    vector = circuit.final_state_vector(qubit_order=order)
    return np.sum(abs(vector.reshape(2**measured, -1)) ** 2, axis=1)


def histogram(bits, counts=None):
    return np.bincount(bits @ 2 ** np.arange(bits.shape[1])[::-1], counts, 2 ** bits.shape[1])


@pytest.fixture(scope="module", params=["interleaved", "blocked"])
def schedules(request, h4):
    how = {"layout": request.param, "proxy": "hf"}
    plain = fffcirq.compile_measurements(h4.operator, 4, **how)
    return [
        plain,
        plain.with_rotation(np.array([truth.haar(4, 1), truth.haar(4, 2)])),
        plain.with_rotation(truth.haar(8, 3)),
        fffcirq.compile_measurements(h4.operator, 4, method="joint", iterations=5, **how),
    ]


@settings(max_examples=12)
@given(st.data(), st.sampled_from([None, "cz", "sqrt_iswap"]), st.permutations(NAMED))
def test_any_setting_in_any_gates_on_any_qubits(schedules, data, gateset, order):
    schedule, measured = data.draw(st.sampled_from(schedules)), data.draw(st.integers(3, 8))
    setting = data.draw(st.sampled_from(schedule.settings))
    state = truth.random_sector_state(8, (2, 2), measured, schedule.layout)
    circuit = fffcirq.prepare_state(state, NAMED) + setting.circuit(NAMED, gateset=gateset)
    program = circuit + cirq.measure(*order[:measured], key="m")
    result = fffcirq.SectorSampler(seed=0).run(program, repetitions=50_000)
    chance.assert_counts(histogram(result.measurements["m"]), chances(circuit, order, measured))


@pytest.mark.filterwarnings("ignore::fffcirq.SamplingWarning")
@pytest.mark.parametrize("listed", [True, False])
def test_an_estimators_shots(schedules, monkeypatch, listed):
    monkeypatch.setattr(conserving.Prepared, "is_worth_listing", lambda *_: listed)
    ancilla = cirq.NamedQubit("ancilla")
    for k, schedule in enumerate(schedules):
        state = truth.random_sector_state(8, (2, 2), k, schedule.layout)
        circuit = fffcirq.prepare_state(state, NAMED)
        circuit.append([cirq.H(ancilla), cirq.CNOT(ancilla, NAMED[2])] * (k % 2))
        estimator = fffcirq.Estimator(fffcirq.SectorSampler(seed=k), schedule)
        result = estimator.run(circuit, qubits=NAMED, shots=100_000)
        tallies = result._experiment.records[0].pooled
        for setting, tally in list(zip(schedule.settings, tallies, strict=True))[:4]:
            expected = chances(circuit + setting.circuit(NAMED), [*NAMED, ancilla], 8)
            chance.assert_counts(histogram(tally.bits(), tally.counts), expected)


def test_an_ansatz_is_not_compiled_for_a_simulator_with_no_noise(h4, h4_schedule):
    circuit = fffcirq.uccsd(h4.operator, 4, start="mp2").resolved()
    estimator = fffcirq.Estimator(fffcirq.SectorSampler(seed=0), h4_schedule, gateset="sqrt_iswap")
    with mock.patch.object(cirq, "optimize_for_target_gateset", side_effect=AssertionError):
        result = estimator.run(circuit, shots=10_000)
    chance.assert_agrees(result.energy, h4_schedule.exact_energy(circuit), result.std_error, 0.1)


def test_keys_masks_sweeps_and_batches():
    circuit = cirq.Circuit(
        cirq.X(A),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.givens(sympy.Symbol("t")).on(A, B))),
        cirq.measure(C, B, A, key="all", invert_mask=(True,)),
        cirq.measure(A, key="twice"),
        cirq.measure(B, key="twice").with_tags("tag"),
    )
    sweeps = [cirq.Points("t", [0, np.pi / 2]), {"t": np.pi}]
    found, expected = (
        sampler.run_batch([circuit, circuit.freeze()], sweeps, [3, 1])
        for sampler in (fffcirq.SectorSampler(), cirq.Simulator())
    )
    assert found == expected
    none = fffcirq.SectorSampler().run(circuit, {"t": 1}, repetitions=0)
    assert none.records["twice"].shape == (0, 2, 1)


def test_the_seed_decides_the_shots_and_a_preparation_is_simulated_once(h4, h4_schedule):
    start, end = fffcirq.prepare_state(h4.state), cirq.measure(*cirq.LineQubit.range(8))
    programs = [start + setting.circuit() + end for setting in h4_schedule.settings[3:6]]
    samplers = [fffcirq.SectorSampler(seed=seed) for seed in (1, 1, 2)]
    with mock.patch.object(sector_sampler, "Prepared", wraps=conserving.Prepared) as spy:
        first, same, other = (x.run_batch(programs, repetitions=50) for x in samplers)
    assert first == same != other and spy.call_count == 3
    again = [
        x.run_batch(programs, repetitions=50) for x in (copy.deepcopy(samplers[0]), samplers[0])
    ]
    assert first != again[0] == again[1]


def test_later_rounds_take_spare_shots_and_none_twice(h4, h4_schedule, monkeypatch):
    drawn = iter(range(256))
    shots = mock.Mock(side_effect=lambda _, n, rng: np.array([next(drawn) for _ in range(n)]))
    monkeypatch.setattr(conserving.Prepared, "is_worth_listing", lambda *_: False)
    monkeypatch.setattr(conserving.Prepared, "shots", shots)
    monkeypatch.setattr(simulation, "_LEAST_SPARE_SHOTS", 25)
    monkeypatch.setattr(simulation, "_SPARE_FACTOR", 1)
    backend = sector_sampler.SectorBackend(fffcirq.SectorSampler(), JobLimits())
    qubits = cirq.LineQubit.range(8)
    held = backend.simulate(fffcirq.prepare_state(h4.state), qubits, is_compiled=False)
    tallies = [held.draw(h4_schedule.settings[0], None, 10) for _ in range(6)]
    assert sum(tallies[1:], tallies[0]).counts.tolist() == [1] * 60 and shots.call_count == 2


@pytest.mark.parametrize(
    ("operations", "cause"),
    [
        (cirq.depolarize(0.1)(A), r"depolarize\(p=0.1\) on q\(0\).*not unitary"),
        (cirq.reset(A), "ResetChannel.*not unitary"),
        ([cirq.measure(A, key="a"), cirq.X(A)], "cirq.X on.*follows a measurement"),
        ([cirq.measure(A, key="a"), cirq.X(C).with_classical_controls("a")], "not unitary"),
        (cirq.measure_single_paulistring(cirq.X(A)), "PauliMeasurementGate"),
        (cirq.measure(A, confusion_map={(0,): np.eye(2)}), "confusion map"),
        (cirq.XPowGate(dimension=3)(cirq.LineQid(5, 3)), "qudit"),
        (cirq.MatrixGate(np.eye(512))(*cirq.LineQubit.range(9)), "MatrixGate.*over 8 qubits"),
        (cirq.X(A) ** sympy.Symbol("t"), "unresolved parameters: t"),
        (cirq.X.on_each(cirq.LineQubit.range(63)), "limited to 62 qubits"),
    ],
)
def test_refusals(operations, cause):
    with pytest.raises(ValueError, match=cause):
        fffcirq.SectorSampler().run(cirq.Circuit(operations, cirq.measure(B, key="b")))


def test_a_large_sector_is_refused_before_it_is_built():
    qubits = cirq.LineQubit.range(40)
    hops = [cirq.givens(1).on(*qubits[k : k + 2]) for k in range(39) if k != 19]
    circuit = cirq.Circuit(cirq.X.on_each(qubits[::2]), hops, cirq.measure(*qubits))
    with pytest.raises(ValueError, match="34,134,779,536 determinants"):
        fffcirq.SectorSampler().run(circuit)


def test_an_estimator_refuses_a_large_sector_before_any_gate(h4_schedule, monkeypatch):
    monkeypatch.setattr("fffcirq.chemistry.algebra.amplitudes.MAX_AMPLITUDES", 35)
    with pytest.raises(ValueError, match="have 36 determinants"):
        fffcirq.Estimator(fffcirq.SectorSampler(), h4_schedule).run(cirq.Circuit(), shots=100)


def test_without_ffsim(monkeypatch):
    monkeypatch.setitem(sys.modules, "ffsim", None)
    with pytest.raises(ImportError, match="pip install ffsim"):
        fffcirq.SectorSampler()


@pytest.mark.slow
def test_forty_qubits():
    rng, n, counts = np.random.default_rng(0), 20, (2, 2)
    h, factor = (x + x.T for x in rng.normal(size=(2, n, n)) / n)
    g = np.multiply.outer(factor, factor)
    problem = fffcirq.from_spatial_integrals(h, g, 0.5, n_electrons=counts)
    schedule = fffcirq.compile_measurements(problem, proxy="hf")
    operator = ffsim.random.random_ucj_op_spin_balanced(n, seed=0)
    vector = ffsim.apply_unitary(ffsim.hartree_fock_state(n, counts), operator, n, counts)
    hamiltonian = ffsim.linear_operator(ffsim.MolecularHamiltonian(h, g, 0.5), n, counts)
    expected = np.vdot(vector, hamiltonian @ vector).real

    circuit = fffcirq.prepare_state(operator, n_electrons=counts)
    assert schedule.exact_energy(circuit) == pytest.approx(expected)
    assert schedule.exact_moments(operator)[0].sum() + schedule.constant == pytest.approx(expected)
    estimator = fffcirq.Estimator(fffcirq.SectorSampler(seed=0), schedule, post_select="spin")
    first = estimator.run(circuit, precision=0.03)
    result = estimator.run(circuit, precision=0.01, resume=first)
    assert result.std_error <= 0.01
    chance.assert_agrees(result.energy, expected, result.std_error, sees=0.07)

    qubits, setting = cirq.LineQubit.range(40), schedule.settings[-1]
    program = circuit + setting.circuit(gateset="cz") + cirq.measure(*qubits, key="m")
    bits = fffcirq.SectorSampler(seed=0).run(program, repetitions=20_000).measurements["m"]
    mean, variance = (each[-1] for each in schedule.exact_moments(circuit))
    chance.assert_agrees(setting.values(bits).mean(), mean, np.sqrt(variance / len(bits)))
