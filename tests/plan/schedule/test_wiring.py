import json

import chance
import cirq
import hypothesis
import numpy as np
import openfermion
import pytest
import scipy.linalg
import truth
from hypothesis import strategies as st

import fffcirq
from fffcirq._support.archive import read_archive, write_archive
from fffcirq.plan.schedule.storage import SCHEDULE_VERSION


def many_body(rotation, layout):
    """The unitary that takes a†_p to Σ_q R_qp a†_q, from OpenFermion's sparse operators."""
    generator, n = -1j * scipy.linalg.logm(rotation), len(rotation)
    operator = openfermion.InteractionOperator(0, generator, np.zeros((n,) * 4))
    return scipy.linalg.expm(1j * truth.sparse(operator, n, layout).toarray())


def forms(seed):
    """A rotation of three orbitals in each form that is taken, and over modes."""
    real, up, down = truth.haar(3, seed, True), truth.haar(3, seed), truth.haar(3, seed + 1)
    tiny = scipy.linalg.expm(10.0 ** -(3 + seed % 8) * (real - real.T))
    apart = np.kron(up, np.diag([1, 0])) + np.kron(down, np.diag([0, 1]))
    shared = [(x, np.kron(x, np.eye(2))) for x in (real, up, tiny)]
    return [*shared, ([up, down], apart), (apart, apart), (truth.haar(6, seed),) * 2]


@pytest.fixture(scope="module", params=["blocked", "interleaved"])
def schedule(request, h3):
    return fffcirq.compile_measurements(h3.operator, 2, layout=request.param)


@hypothesis.given(st.integers(0, 5), st.integers(0, 100))
@hypothesis.settings(max_examples=8)
def test_outcomes_are_those_of_the_rotated_state(h3, schedule, form, seed):
    given, over_modes = forms(seed)[form]
    merged, state = schedule.with_rotation(given), truth.random_state(6, seed)
    rotated = many_body(over_modes, schedule.layout) @ state
    np.testing.assert_allclose(
        truth.distributions(merged, state), truth.distributions(schedule, rotated), atol=1e-6
    )
    energy = np.vdot(rotated, truth.sparse(h3.operator, 6, schedule.layout) @ rotated).real
    assert merged.exact_energy(state) == pytest.approx(energy, abs=1e-6)
    assert merged.fingerprint == schedule.fingerprint


def test_the_convention_is_openfermions_and_no_gate_is_added(schedule):
    rotation, qubits = truth.haar(3, 1), cirq.LineQubit.range(6)
    blocked = schedule.layout == "blocked"
    on_qubits = np.kron(np.eye(2), rotation) if blocked else np.kron(rotation, np.eye(2))
    own = cirq.Circuit(openfermion.optimal_givens_decomposition(qubits, on_qubits.copy()))
    merged, state = schedule.with_rotation(rotation), truth.random_state(6, 0)
    rotated = own.unitary(qubits, qubits) @ state
    assert truth.energy_and_cost(merged, state, gateset="cz") == pytest.approx(
        truth.energy_and_cost(schedule, rotated), abs=1e-5
    )
    assert merged.gate_counts().two_qubit <= (6 if blocked else 12)  # The rotation's own.


def test_saving_and_exporting_keep_the_rotation(schedule, tmp_path):
    merged = schedule.with_rotation(truth.haar(3, 2))
    manifest = fffcirq.export_circuits(merged, tmp_path / "out", cirq.Circuit(), shots=100)
    loaded = fffcirq.load_schedule(tmp_path / "out" / "schedule.npz")
    np.testing.assert_allclose(loaded.rotation[::2, ::2], truth.haar(3, 2))
    assert "rotation" in loaded.summary() and "rotation" not in schedule.summary()
    assert loaded == merged != schedule == loaded.with_rotation(None)
    for entry, setting in zip(
        json.loads(manifest.read_text())["settings"], loaded.settings, strict=True
    ):
        assert cirq.read_json(tmp_path / "out" / entry["file"])[:-1] == setting.circuit()


def test_sampling_sees_the_rotation_and_keeps_states_apart(h3):
    schedule, rotation = fffcirq.compile_measurements(h3.operator, 2), truth.haar(3, 3, True)
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
    preparation = fffcirq.prepare_state(h3.determinant)
    samples = sampler.sample(preparation, shots=20_000, rotation=rotation)
    state = many_body(np.kron(rotation, np.eye(2)), "interleaved") @ h3.determinant
    estimate = fffcirq.estimate_energy(schedule, samples)
    exact = np.vdot(state, truth.sparse(h3.operator) @ state).real
    chance.assert_agrees(estimate.energy, exact, estimate.std_error, sees=0.1)
    merged = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule.with_rotation(rotation))
    assert (samples + merged.sample(preparation, shots=100)).shots == 20_100
    for other in None, rotation.T:
        with pytest.raises(ValueError, match="different states"):
            samples + sampler.sample(preparation, shots=100, rotation=other)


@pytest.mark.parametrize(
    ("rotation", "message"),
    [(np.eye(4), r"shape \(3, 3\)"), (np.ones((3, 3)), "unitary"), (np.eye(3) * np.nan, "NaN")],
)
def test_bad_rotations(schedule, rotation, message):
    with pytest.raises(ValueError, match=message):
        schedule.with_rotation(rotation)


@pytest.mark.parametrize(
    ("name", "message"), [("modes", "mode once"), ("rotation", "unitary"), ("noise", "range")]
)
def test_damaged_files(h4, tmp_path, name, message):
    schedule = fffcirq.compile_measurements(h4.operator, 4, noise=0.0).with_rotation(np.eye(4))
    schedule.save(tmp_path / "file")
    with read_archive(tmp_path / "file", "schedule", SCHEDULE_VERSION) as (header, arrays):
        write_archive(
            tmp_path / "bad",
            "schedule",
            SCHEDULE_VERSION,
            header,
            arrays | {name: 2 * arrays[name]},
        )
    with pytest.raises(ValueError, match=f"damaged.*{message}"):
        fffcirq.load_schedule(tmp_path / "bad")


@pytest.mark.parametrize("shape", [None, (4,), (4, 4), (8,)])
def test_the_summed_operator_gives_the_settings_energy(h4_joint, monkeypatch, shape):
    monkeypatch.setattr("fffcirq.plan.schedule.wiring._SUMMED_FROM", 0)
    rotation = shape and np.squeeze([truth.haar(n, seed) for seed, n in enumerate(shape)])
    schedule, state = h4_joint.with_rotation(rotation), truth.random_state(8, 0)
    expected = truth.energy_and_cost(schedule, state)[0]
    assert schedule.exact_energy(state) == pytest.approx(expected, abs=1e-6)
