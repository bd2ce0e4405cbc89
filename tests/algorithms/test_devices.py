import json

import cirq
import numpy as np
import pytest

import fffcirq
from fffcirq.cli.main import main

pytest.importorskip("cirq_google")

QUBITS = cirq.LineQubit.range(4)
ANCILLA = cirq.LineQubit(4)


@pytest.fixture(scope="module")
def problem():
    return fffcirq.molecule([("H", (0, 0, 0)), ("H", (0, 0, 0.9))])


@pytest.fixture(scope="module")
def schedule(problem):
    return fffcirq.compile_measurements(problem)


def test_one_call_gives_what_the_command_gives(problem, tmp_path, capsys):
    (file := tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.9\n")
    assert main(["run", str(file), "--device", "willow_pink", "--shots", "9000", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    circuit = fffcirq.hartree_fock_circuit(problem)
    with pytest.warns(UserWarning, match="folding alone"):
        estimator = fffcirq.device_estimator("willow_pink", problem, circuit, seed=0)
    result = estimator.run(circuit, shots=9000)
    assert printed["qubits"] == [str(qubit) for qubit in estimator.line.qubits]
    assert (printed["energy"], printed["scales"]) == (result.energy, [1, 3, 5])
    stages = {name: stage.energy for name, stage in result.stages().items()}
    assert stages == {name: stage["energy"] for name, stage in printed["stages"].items()}
    assert list(stages) == ["raw", "corrected", "extrapolated"]
    noise = fffcirq.device_noise("willow_pink", circuit, problem.n_qubits)
    assert fffcirq.compile_measurements(problem, noise=noise) == estimator.schedule


def test_what_cannot_be_mitigated_stays_off_and_is_explained(schedule):
    reasons = {}
    circuit = cirq.Circuit(cirq.H(ANCILLA), cirq.CNOT(ANCILLA, QUBITS[3]), cirq.reset(ANCILLA))
    estimator = fffcirq.device_estimator(
        "willow_pink", schedule, circuit, explain=reasons.__setitem__
    )
    assert (estimator.zne, estimator.reference, estimator.post_select) == ((1,), False, None)
    assert len(estimator.line.qubits) == 5
    assert "not unitary" in reasons["zne"] and "electrons" in reasons["post_select"]


def test_the_user_s_own_choices_are_kept(problem, schedule):
    circuit = fffcirq.hartree_fock_circuit(problem)
    options = {"mitigate": "fold", "zne": (1, 5), "post_select": None}
    estimator = fffcirq.device_estimator("weber", schedule, circuit, **options)
    assert (estimator.zne, estimator.reference, estimator.post_select) == ((1, 5), False, None)
    circuits = estimator.circuits(circuit)
    assert len(circuits) == 2 * len(schedule.settings)
    assert len(circuits[len(schedule.settings)]) - 1 == 5 * (len(circuits[0]) - 1)
    assert estimator.simulation_seconds(circuit, shots=1000) > 0
    plain = fffcirq.Estimator(cirq.Simulator(), schedule)
    assert plain.simulation_seconds(circuit, shots=1000) is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mitigate": "none", "zne": (1, 3)}, "zne needs"),
        ({"mitigate": "fold", "reference": cirq.Circuit()}, "reference needs"),
        ({"mitigate": "all"}, "mitigate"),
    ],
)
def test_options_that_disagree_are_refused(schedule, options, cause):
    with pytest.raises(ValueError, match=cause):
        fffcirq.device_estimator("willow_pink", schedule, cirq.Circuit(), **options)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
def test_the_hartree_fock_circuit_prepares_that_state(h4, layout):
    circuit = fffcirq.hartree_fock_circuit(h4.operator, 4, layout=layout)
    vector = circuit.final_state_vector(qubit_order=cirq.LineQubit.range(8))
    expected = fffcirq.state_vector(h4.operator, 4, state="hf", layout=layout)
    assert abs(np.vdot(vector, expected)) == pytest.approx(1)


@pytest.mark.parametrize("order", [QUBITS, QUBITS[::-1], cirq.LineQubit.range(10, 14)])
def test_a_final_measurement_only_gives_the_qubits(problem, schedule, order):
    circuit = fffcirq.uccsd(problem, start="mp2", qubits=order).resolved() + cirq.measure(*order)
    estimator = fffcirq.device_estimator("willow_pink", schedule, circuit, explain=print)
    assert len(estimator.zne) > 1 and estimator.post_select == "spin"
    assert len(estimator.line.qubits) == 4


def test_a_problem_is_compiled_for_the_layout_given(problem, schedule):
    circuit = fffcirq.hartree_fock_circuit(problem, layout="blocked")
    options = {"layout": "blocked", "mitigate": "none"}
    assert fffcirq.device_estimator("weber", problem, circuit, **options).post_select == "spin"
    with pytest.raises(ValueError, match="layout is interleaved"):
        fffcirq.device_estimator("weber", schedule, circuit, **options)


def test_one_circuit_chooses_a_simulator_as_a_list_does():
    pytest.importorskip("ffsim")
    line = cirq.LineQubit.range(20)
    sparse = cirq.Circuit(cirq.X.on_each(line[:2]))
    assert type(fffcirq.choose_simulator(sparse, 20)) is fffcirq.SectorSampler
    assert type(fffcirq.choose_simulator(sparse + cirq.reset(line[0]), 20)) is cirq.Simulator
    with pytest.raises(TypeError, match="Cirq circuit"):
        fffcirq.choose_simulator("110000", 6)


def test_a_pricing_is_compiled_for_and_there_is_none_by_default(problem, schedule):
    circuit = fffcirq.uccsd(problem, start="ccsd").resolved()
    priced = fffcirq.device_estimator("weber", problem, circuit, pricing="google")
    assert priced.pricing == priced.schedule.pricing == fffcirq.Pricing.named("google")
    assert (priced.post_select, priced.zne, priced.reference) == ("spin", (1, 3), True)
    for source, pricing in (schedule, None), (priced.schedule, False):
        found = fffcirq.device_estimator("weber", source, circuit, mitigate="none", pricing=pricing)
        assert found.pricing is None
