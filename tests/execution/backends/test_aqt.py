import chance
import cirq
import numpy as np
import pytest

import fffcirq

Q = [cirq.NamedQubit(name) for name in "cadb"]
ANCILLA = cirq.LineQubit(7)
STATE = cirq.Circuit(
    cirq.X.on_each(Q[0], ANCILLA), cirq.CNOT(ANCILLA, Q[1]), cirq.givens(0.4)(Q[1], Q[3])
)


class StandIn(cirq.Sampler):
    """Keeps the rules of cirq-aqt 1.7's samplers."""

    __module__ = "cirq_aqt.aqt_sampler"

    def __init__(self):
        self.simulator, self.programs = cirq.Simulator(seed=0), []

    def run_sweep(self, program, params, repetitions=1):
        ions = cirq.LineQubit.range(len(program.all_qubits()))
        assert program.all_qubits() == set(ions)
        for operation in program.all_operations():
            assert isinstance(operation.gate, cirq.XXPowGate | cirq.ZPowGate | cirq.PhasedXPowGate)
        self.programs.append(program)
        bits = self.simulator.run(program + cirq.measure(*ions, key="m"), None, repetitions)
        return [cirq.ResultDict(measurements={"m": bits.measurements["m"].astype(bool)})]


def from_aqt():
    return pytest.importorskip("cirq_aqt").AQTSamplerLocalSimulator(simulate_ideal=True)


@pytest.mark.parametrize("sampler", [StandIn, from_aqt])
def test_the_energy_on_any_qubits(h2_schedule, sampler):
    estimator = fffcirq.Estimator(sampler(), h2_schedule, readout="measure")
    result = estimator.run(STATE, qubits=Q, shots=20_000)
    chance.assert_agrees(result.energy, h2_schedule.exact_energy(STATE, Q), result.std_error, 0.05)


def test_folded_gates_do_not_cancel(h2_schedule):
    fffcirq.Estimator(sampler := StandIn(), h2_schedule, zne=(1, 3)).run(STATE, qubits=Q, shots=200)
    pairs = [sum(len(op.qubits) == 2 for op in x.all_operations()) for x in sampler.programs]
    plain, folded = np.reshape(pairs, (2, -1))
    assert plain.all() and (folded == 3 * plain).all()


def test_what_cannot_be_sent_is_named(h2_schedule):
    class Wrapped(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return [cirq.ResultDict(measurements={"m": np.zeros((repetitions, 4), bool)})]

    with pytest.raises(fffcirq.SamplingError, match=r"keys \['m'\].*Wrap it"):
        fffcirq.Estimator(Wrapped(), h2_schedule).run(STATE, qubits=Q, shots=100)
    with pytest.raises(fffcirq.SamplingError, match="no measurement, reset or condition"):
        estimator = fffcirq.Estimator(StandIn(), h2_schedule)
        estimator.run(STATE + cirq.reset(ANCILLA), qubits=Q, shots=100)
