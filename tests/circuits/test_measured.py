"""Final measurements give the order of the qubits, by every route."""

import json

import chance
import cirq
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq
from fffcirq.cli.main import main

Q = cirq.LineQubit.range(6)
ORDER = Q[5], Q[2], Q[0], Q[3]
ROUTED = cirq.Circuit(
    cirq.X(Q[5]), cirq.X(Q[1]), cirq.SWAP(Q[1], Q[2]), cirq.measure(*ORDER, key="c")
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("circuit", [ROUTED, circuit_from_qasm(ROUTED.to_qasm())])
def test_in_python(h2, h2_schedule, circuit, tmp_path):
    before, right = circuit.copy(), h2.mean_field.e_tot
    assert h2_schedule.exact_energy(circuit) == pytest.approx(right)
    simulator = cirq.Simulator(seed=0)
    sampler = fffcirq.EnergySampler(simulator, h2_schedule)
    plan = fffcirq.plan_mitigation(h2_schedule, circuit, scales=(1,))
    manifest = fffcirq.export_circuits(h2_schedule, tmp_path / "job", circuit, shots=100)
    exported = [cirq.read_json(path) for path in sorted(manifest.parent.glob("setting*"))]
    for estimate in (
        sampler.estimate(circuit, shots=10**5),
        *sampler.estimate_sweep(circuit, None, [{}], 10**5),
        plan.estimate(plan.sample(simulator, 10**5)),
        fffcirq.estimate_energy(h2_schedule, simulator.run_batch(exported, repetitions=10**4)),
    ):
        chance.assert_agrees(estimate.energy, right, estimate.std_error, sees=0.015)
    assert circuit == before


@pytest.mark.parametrize("text", [cirq.to_json(ROUTED), ROUTED.to_qasm()])
def test_in_the_command(h2, h2_schedule, text, tmp_path, capsys):
    h2_schedule.save(tmp_path / "schedule")
    (tmp_path / "state").write_text(text)
    words = ["run", tmp_path / "schedule", "--preparation", tmp_path / "state", "--json", "-q"]
    assert main(list(map(str, words))) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["exact_energy"] == pytest.approx(h2.mean_field.e_tot)
    chance.assert_agrees(found["energy"], found["exact_energy"], found["std_error"], sees=0.02)


def test_stated_qubits_must_agree(h2, h2_schedule):
    assert h2_schedule.exact_energy(ROUTED, ORDER) == pytest.approx(h2.mean_field.e_tot)
    with pytest.raises(ValueError, match=r"in the order q\(5\), q\(2\)"):
        h2_schedule.exact_energy(ROUTED, Q[:4])


def test_separate_keys_only_confirm_the_usual_order(h2, h2_schedule):
    filled = cirq.Circuit(cirq.X.on_each(Q[:2]))
    found = h2_schedule.exact_energy(filled + cirq.measure_each(*Q[:4]))
    assert found == pytest.approx(h2.mean_field.e_tot)
    halves = [cirq.measure(*Q[2:4], key="a"), cirq.measure(*Q[:2], key="b")]
    with pytest.raises(ValueError, match="gives their order"):
        h2_schedule.exact_energy(filled + halves)
    with pytest.raises(ValueError, match="inverts"):
        h2_schedule.exact_energy(filled + cirq.measure(*Q[:4], invert_mask=[True]))
