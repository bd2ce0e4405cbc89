import copy
from unittest import mock

import chance
import cirq
import numpy as np
import pytest

import fffcirq
from fffcirq.execution.backends import backend_for
from fffcirq.execution.backends.protocol import JobLimits
from fffcirq.plan.schedule.setting import Setting

QUBITS = [cirq.LineQubit(k) for k in (2, 0, 3, 1)]
ANCILLA = cirq.LineQubit(-1)


def qsim(**options):
    return pytest.importorskip("qsimcirq").QSimSimulator(**options)


SIMULATORS = [cirq.Simulator, cirq.DensityMatrixSimulator, qsim]


def preparation(angle=0.7):
    """It leaves one qubit idle, and the others entangled with an ancilla."""
    a, b, c, _ = QUBITS
    gates = cirq.H(a), cirq.ry(angle)(ANCILLA), cirq.CNOT(ANCILLA, b), cirq.rx(1)(c)
    return cirq.Circuit(gates, cirq.ISWAP(a, c) ** 0.3)


def measure(estimator, circuit, shots=80_000):
    return estimator.run(circuit, qubits=QUBITS, shots=shots)._experiment.records[0].pooled


def assert_drawn_from(tallies, schedule, circuit, noise=None):
    for setting, tally in zip(schedule.settings, tallies, strict=True):
        simulator = cirq.DensityMatrixSimulator(noise=noise, dtype=np.complex128)
        whole = cirq.Circuit(*circuit, *setting.circuit(QUBITS))
        density = simulator.simulate(whole, qubit_order=[*QUBITS, ANCILLA]).final_density_matrix
        expected = density.diagonal().real.reshape(16, 2).sum(1).clip(0, 1)
        counts = np.bincount(tally.bits() @ [8, 4, 2, 1], tally.counts, 16)
        chance.assert_counts(counts, expected)


@pytest.mark.parametrize("gateset", [None, "cz"])
@pytest.mark.parametrize("simulator", SIMULATORS)
def test_each_state_is_drawn_from_its_own_distribution(h2_schedule, simulator, gateset):
    estimator, circuit = (
        fffcirq.Estimator(simulator(seed=1), h2_schedule, gateset=gateset),
        preparation(),
    )
    for state in circuit, circuit, preparation(2.0), circuit:
        assert_drawn_from(measure(estimator, state), h2_schedule, state)
    circuit.append(cirq.X(QUBITS[3]))
    assert_drawn_from(measure(estimator, circuit), h2_schedule, circuit)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_the_simulators_seed_decides_the_shots(h2_schedule, simulator):
    estimators = [fffcirq.Estimator(simulator(seed=seed), h2_schedule) for seed in (1, 1, 2)]
    circuit = preparation()
    first, same, other = (measure(estimator, circuit) for estimator in estimators)
    assert first == same != other
    assert first != measure(estimators[0], circuit)
    assert first != measure(estimators[1], preparation())


class Counted(cirq.testing.SingleQubitGate):
    uses = 0

    def _has_unitary_(self):
        return True

    def _unitary_(self):
        self.uses += 1
        return cirq.unitary(cirq.H)


def test_the_preparation_is_simulated_once_and_no_circuit_is_rebuilt(h2_schedule):
    gate, estimator = Counted(), fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule)
    circuit = cirq.Circuit(gate(QUBITS[0]))
    estimator.run(circuit, qubits=QUBITS, shots=10)
    once = gate.uses
    estimator.run(circuit, qubits=QUBITS, precision=0.01)  # It takes several rounds.
    assert gate.uses == 2 * once > 0
    measure(estimator, preparation(2.0))  # With an ancilla, the circuits themselves are run.
    with mock.patch.object(Setting, "circuit", side_effect=AssertionError):
        measure(estimator, preparation())
    assert len(measure(copy.deepcopy(estimator), circuit)) == len(h2_schedule.settings)


def test_subclasses_and_patched_simulators_see_every_shot(h2_schedule):
    seen = []

    class Counting(cirq.Simulator):
        def run_sweep(self, program, params, repetitions=1):
            seen.append(repetitions)
            return super().run_sweep(program, params, repetitions)

    measure(fffcirq.Estimator(Counting(), h2_schedule), preparation(), 70)
    assert seen == list(h2_schedule.allocate(70))
    simulator = cirq.Simulator()
    with mock.patch.object(simulator, "run_batch", wraps=simulator.run_batch) as spy:
        measure(fffcirq.Estimator(simulator, h2_schedule), preparation(), 70)
    assert [call.kwargs["repetitions"][0] for call in spy.call_args_list] == seen


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_noise_model_acts_on_every_shot(h2_schedule, simulator):
    estimator = fffcirq.Estimator(simulator(noise=cirq.bit_flip(0.5), seed=0), h2_schedule)
    # Of about 30 uniform shots, all have one of two weights below 1e-5.
    tally = max(measure(estimator, cirq.I.on_each(QUBITS), 60), key=lambda tally: tally.shots)
    assert len(set(tally.bits().sum(1))) > 2


@pytest.mark.parametrize(
    "last", [cirq.reset(ANCILLA), [cirq.measure(ANCILLA, key="a")] * 2, cirq.bit_flip(0.3)(ANCILLA)]
)
def test_a_random_preparation_is_run_for_every_shot(h2_schedule, last):
    circuit = cirq.Circuit(cirq.H(ANCILLA), cirq.CNOT(ANCILLA, QUBITS[0]), last)
    circuit.append(cirq.CNOT(ANCILLA, QUBITS[1]))
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule)
    tally = max(measure(estimator, circuit, 80), key=lambda tally: tally.shots)
    assert len(set(tally.bits().sum(1))) > 1


def test_a_large_product_state_is_not_held_whole():
    line = cirq.LineQubit.range(24)
    backend = backend_for(cirq.Simulator(), JobLimits())
    assert not backend.holds_state(cirq.Circuit(cirq.X.on_each(line)), line)
    assert backend.holds_state(cirq.Circuit(map(cirq.CZ, line, line[1:])), line)


def test_a_gate_set_still_refuses_what_it_cannot_express(h2_schedule):
    circuit = fffcirq.prepare_state(np.full(16, 0.25), QUBITS)
    with pytest.raises(ValueError, match="cannot compile"):
        measure(fffcirq.Estimator(cirq.Simulator(), h2_schedule, gateset="cz"), circuit)


@pytest.mark.parametrize("route", ["energy", "sweep", "mitigated", "checkpoint"])
def test_a_failure_after_a_batch_is_not_laid_to_the_sampler(h2_schedule, route, tmp_path):
    def progress(stage, done, total):
        if route == "checkpoint":
            (tmp_path / "folder/samples").unlink(missing_ok=True)
            (tmp_path / "folder").rmdir()
        elif route != "sweep" or stage == "sweep":
            raise KeyError("mine")

    (tmp_path / "folder").mkdir()
    simulator, culprit = (
        cirq.Simulator(seed=0),
        "checkpoint" if route == "checkpoint" else "callback",
    )
    sampler = fffcirq.EnergySampler(simulator, h2_schedule, progress=progress)
    with pytest.raises(fffcirq.SamplingError, match=f"{culprit} failed") as caught:
        if route == "sweep":
            sampler.sample_sweep([], None, [{}, {}], 100)
        elif route == "mitigated":
            fffcirq.plan_mitigation(h2_schedule, []).sample(simulator, 100, progress=progress)
        else:
            sampler.sample([], shots=100, checkpoint=tmp_path / "folder/samples")
    assert caught.value.samples.shots > 0 and caught.value.sweep == [caught.value.samples]


def test_ionqs_sampler_asks_for_its_gate_set(h2_schedule):
    sampler = type("Sampler", (cirq.ZerosSampler,), {"__module__": "cirq_ionq.sampler"})()
    with pytest.raises(ValueError, match="IonQTargetGateset"):
        fffcirq.Estimator(sampler, h2_schedule).run(cirq.Circuit(), shots=100)
