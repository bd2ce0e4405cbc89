import json

import chance
import cirq
import numpy as np
import pytest
import sympy
import truth

import fffcirq
from fffcirq import studies
from fffcirq.algorithms.vqe.probes import distance
from fffcirq.cli.main import main

Q = cirq.LineQubit.range(4)


@pytest.fixture(scope="module")
def ansatz(h2):
    return fffcirq.uccsd(h2.operator, 2)


@pytest.fixture(scope="module")
def above(h2, h2_schedule):
    lowest = truth.ground_state(h2.operator, 2)[0]
    return lambda x, result: (
        h2_schedule.exact_energy(cirq.resolve_parameters(x, result.params)) - lowest
    )


def test_a_flat_direction_is_no_minimum(on_h2, above, assert_near):
    a, b, c = sympy.symbols("a b c")
    ladder = cirq.CNOT(Q[2], Q[3]), cirq.X(Q[0]), cirq.CNOT(Q[2], Q[0]), cirq.CNOT(Q[0], Q[1])
    circuit = cirq.Circuit(cirq.ry(a + b**2)(Q[2]), ladder, cirq.rz(c)(Q[0]), cirq.rz(-c)(Q[1]))
    with pytest.warns(fffcirq.SamplingWarning, match="not converged: the energy is flat"):
        result = fffcirq.minimize_energy(on_h2(), circuit, [1, 0.3, 0])
    assert_near(above(circuit, result), result, sees=0.011)
    assert result.flat_directions and not result.converged
    assert "above the lowest point within 0.4 radians" in str(result)


@pytest.mark.filterwarnings("ignore:.*flat in")
def test_it_leaves_a_saddle(energy_of, assert_near):
    """Stretched H2 gains nothing unless its two spins turn in opposite ways."""
    stretched = truth.chain(2, 2.0)
    schedule = fffcirq.compile_measurements(stretched.operator, 2)
    up, down = (fffcirq.Excitation(1, 1, x) for x in sympy.symbols("a b", real=True))
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), up(Q[0], Q[2], Q[1]), down(Q[1], Q[3], Q[2]))
    result = fffcirq.minimize_energy(fffcirq.Estimator(cirq.Simulator(seed=0), schedule), circuit)
    plain = cirq.Circuit(
        cirq.X.on_each(Q[:2]),
        fffcirq.Excitation(1, 1, result.params["a"])(Q[0], Q[2], Q[1]),
        fffcirq.Excitation(1, 1, result.params["b"])(Q[1], Q[3], Q[2]),
    )
    unrestricted = -0.93722  # Hartree-Fock's energy. The saddle is 0.15 above it.
    assert_near(energy_of(stretched, plain, {}) - unrestricted, result, sees=0.011)


def test_a_start_at_the_minimum_is_cheap():
    cation = truth.molecule("H 0 0 0; H 0 0 1", basis="6-31g", charge=1, spin=1)
    estimator = fffcirq.Estimator(
        cirq.Simulator(seed=0), fffcirq.compile_measurements(cation.operator, 1)
    )
    result = fffcirq.minimize_energy(estimator, fffcirq.uccsd(cation.operator, 1))
    assert result.converged and result.history["shots"].iloc[0] < 5000


def test_a_failed_checkpoint_keeps_the_result(ansatz, on_h2):
    def full_disk(result):
        if result.finished:
            raise OSError("the disk is full")

    with pytest.raises(OSError) as caught:
        fffcirq.minimize_energy(on_h2(), ansatz, tolerance=0.05, checkpoint=full_disk)
    assert caught.value.result.std_error <= 0.05


@pytest.mark.filterwarnings("ignore::fffcirq.SamplingWarning")
@pytest.mark.parametrize("limit", [2100, 5000, 50_000])
def test_the_readout_never_passes_the_limit(ansatz, on_h2, limit):
    result = fffcirq.minimize_energy(on_h2(readout="measure"), ansatz, max_shots=limit)
    assert result.finished and result.shots <= limit


@pytest.mark.parametrize("again", [{}, {"tolerance": 1e-4}], ids=["afresh", "resumed"])
def test_a_finished_checkpoint_stays_until_there_are_new_shots(
    ansatz, on_h2, h2_schedule, counting, tmp_path, again
):
    path, down = tmp_path / "vqe.npz", fffcirq.Estimator(counting(fails_after=0), h2_schedule)
    done = fffcirq.minimize_energy(on_h2(), ansatz, tolerance=0.01, checkpoint=path)
    saved, resume = path.read_bytes(), path if again else None
    with pytest.raises(fffcirq.SamplingError, match="line is down") as caught:
        fffcirq.minimize_energy(down, ansatz, checkpoint=path, resume=resume, **again)
    assert path.read_bytes() == saved
    assert not again or caught.value.result.energy == done.energy


def test_a_failed_progress_callback_is_named(ansatz, on_h2):
    with pytest.raises(fffcirq.SamplingError, match="the progress callback failed") as caught:
        fffcirq.minimize_energy(on_h2(), ansatz, commutators=False, progress=lambda: None)
    assert caught.value.result.shots > 0


def test_every_shot_is_counted_and_a_failure_loses_none(ansatz, h2_schedule, counting, tmp_path):
    path, first, second = tmp_path / "vqe.npz", counting(0, fails_after=700), counting(1)
    options = {"tolerance": 0.01, "checkpoint": path}
    with pytest.raises(fffcirq.SamplingError, match="line is down") as caught:
        fffcirq.minimize_energy(fffcirq.Estimator(first, h2_schedule), ansatz, **options)
    saved = fffcirq.load_vqe(path)
    assert caught.value.result.shots == saved.shots == first.shots > 0
    assert "not measured yet" in str(saved)
    with pytest.raises(ValueError, match="no energy yet"):
        _ = saved.energy
    estimator = fffcirq.Estimator(second, h2_schedule)
    result = fffcirq.minimize_energy(estimator, ansatz, resume=path, **options)
    assert result.shots == first.shots + second.shots == result.history["shots"].iloc[-1]
    assert str(fffcirq.load_vqe(path)) == str(result)

    again = fffcirq.minimize_energy(estimator, ansatz, resume=result, tolerance=0.01)
    assert (again.shots, again.energy) == (result.shots, result.energy)
    finer = fffcirq.minimize_energy(
        estimator, ansatz, resume=result, tolerance=5e-4, precision=0.02
    )
    assert finer.distance <= 5e-4 and finer.shots == first.shots + second.shots


def test_the_same_seed_gives_the_same_result_and_progress(ansatz, on_h2):
    calls = []
    first = fffcirq.minimize_energy(on_h2(), ansatz, progress=lambda *x: calls.append(x))
    second = fffcirq.minimize_energy(on_h2(), ansatz)
    assert (first.params, first.energy) == (second.params, second.energy)
    assert calls[0][0].startswith("step 1") and calls[-1][1] == first.shots


@pytest.mark.parametrize("readout", [None, "measure"])
def test_a_limit_still_gives_an_energy(ansatz, on_h2, readout):
    limit = 12_000 if readout else 3000
    with pytest.warns(fffcirq.SamplingWarning, match="max_shots"):
        result = fffcirq.minimize_energy(
            on_h2(readout=readout), ansatz, tolerance=1e-5, max_shots=limit
        )
    assert 0.9 * limit < result.shots <= limit and not result.converged and result.std_error < 0.05
    more = fffcirq.minimize_energy(on_h2(1, readout=readout), ansatz, resume=result)
    assert more.converged and more.shots > limit


def test_mitigation_never_simulates_the_circuit(
    ansatz, h2_schedule, above, assert_near, monkeypatch
):
    monkeypatch.setattr("fffcirq.execution.mitigation.compiling.as_vector", None)
    line, device = (
        fffcirq.choose_line("willow_pink", 4),
        fffcirq.virtual_sampler("willow_pink", seed=0),
    )
    how = {"post_select": "spin", "readout": "measure", "zne": (1, 3), "reference": True}
    estimator = fffcirq.Estimator(device, h2_schedule, line=line, **how)
    result = fffcirq.minimize_energy(estimator, ansatz, tolerance=2e-3)
    exact = h2_schedule.exact_energy(ansatz.resolved(result.params))
    assert_near(above(ansatz.circuit, result), result, sees=0.02)  # Hartree-Fock's miss.
    chance.assert_agrees(result.energy, exact, result.std_error, bias=0.012, sees=0.03)


def test_bad_input_names_its_cause(ansatz, on_h2, h2, h2_schedule):
    result = fffcirq.minimize_energy(on_h2(), ansatz, tolerance=0.05)
    many = cirq.Circuit(cirq.rx(sympy.Symbol(f"x{k}"))(Q[0]) for k in range(301))
    wrong = cirq.Circuit(cirq.rz(sympy.Symbol("x"))(Q[0]), cirq.I.on_each(Q))
    for cause, (estimator, circuit, options) in {
        "another mitigation": (on_h2(post_select="spin"), ansatz, {"resume": result}),
        "another circuit": (on_h2(), fffcirq.puccd(h2.operator, 2), {"resume": result}),
        "or rotation": (on_h2(), ansatz, {"resume": result, "rotation": [[0, 1], [1, 0]]}),
        "n_electrons is": (
            on_h2(),
            fffcirq.uccsd(truth.chain(3, charge=0, spin=1).operator, 3),
            {},
        ),
        "other qubits": (on_h2(), ansatz, {"qubits": Q[::-1]}),
        "leaves no energy": (on_h2(readout="measure"), ansatz, {"max_shots": 1000}),
        "limited to 300": (on_h2(), many, {}),
        "unknown hold": (on_h2(), ansatz, {"hold": "charge"}),
        "hold='electrons'": (on_h2(), ansatz, {"resume": result, "hold": None}),
        "no held spin": (on_h2(), ansatz, {"hold": "spin", "commutators": True}),
        "tolerance must": (on_h2(), ansatz, {"tolerance": 0}),
        "left no shots": (on_h2(post_select="spin"), wrong, {}),
    }.items():
        with pytest.raises(ValueError, match=cause):
            fffcirq.minimize_energy(estimator, circuit, **options)
    with pytest.raises(TypeError, match="expected an Estimator"):
        fffcirq.minimize_energy(h2_schedule, ansatz)


def test_the_distance_is_a_95_percent_bound():
    rng = np.random.default_rng(0)
    root, slope = rng.normal(size=(6, 6)) * [3, 1, 1, 0.5, 0.1, 0.1], rng.normal(size=6)
    drops = np.sum((slope + rng.normal(size=(20_000, 6)) @ root.T) ** 2, axis=1) / 2
    chance.assert_share(drops < distance(slope, root @ root.T), 0.94, 0.96, sees=0.92)


@pytest.mark.slow
@pytest.mark.parametrize("plain", [False, True])
def test_whole_runs_end_within_their_distance(ansatz, on_h2, above, plain):
    circuit = ansatz.circuit if plain else ansatz
    runs = [fffcirq.minimize_energy(on_h2(k), circuit, commutators=False) for k in range(100)]
    chance.assert_share([above(ansatz.circuit, x) < x.distance for x in runs], 0.95, sees=0.75)
    misses = [(x.energy - x.final.schedule.exact_energy(ansatz.resolved(x.params))) for x in runs]
    chance.assert_mean(misses, sees=1.3e-3)


@pytest.mark.filterwarnings("always::fffcirq.SamplingWarning")
def test_the_command(tmp_path, capfd, h2, assert_near):
    source, saved, plot = (str(tmp_path / name) for name in ("h2.xyz", "vqe.npz", "vqe.png"))
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.7414\n")
    words = ["vqe", source, "--json", "--save-result", saved]
    assert main([*words, "--max-steps", "1", "--tolerance", "1e-4", "--precision", "0.01"]) == 0
    first, said = capfd.readouterr()
    assert "max_steps ended the search" in said and not json.loads(first)["converged"]
    assert main([*words, "--resume", saved, "--plot", plot]) == 0
    facts, result = json.loads(capfd.readouterr().out), fffcirq.load_vqe(saved)
    assert facts["shots"] == result.shots > json.loads(first)["shots"]
    assert_near(facts["exact_energy"] - h2.energy, result, sees=0.011)
    chance.assert_agrees(facts["energy"], facts["exact_energy"], facts["std_error"], sees=0.011)
    assert facts["electron_counts"] == [{"electrons": [1, 1], "shots": result.final.shots}]
    assert facts["orbitals"] == result.orbitals.tolist()
    assert (tmp_path / "vqe.png").read_bytes().startswith(b"\x89PNG")
    assert main(["vqe", source, "--resume", saved]) == 0
    assert "electrons (1, 1)" in capfd.readouterr().out
    for wrong in ["--layers", "2"], ["--plot", "x.txt"], ["--mitigate", "fold"]:
        assert main([*words, *wrong]) == 1 and wrong[0] in capfd.readouterr().err


def test_a_study_predicts_a_whole_vqe(ansatz, on_h2, h2, tmp_path):
    table = studies.run_study(
        {"H2": h2.operator}, "f3-lr-full", n_electrons=2, ansatz="uccsd", repeats=0
    )
    studies.save_table(table, tmp_path / "study.json")
    (predicted,) = studies.load_table(tmp_path / "study.json")["vqe_shots"]
    taken = [fffcirq.minimize_energy(on_h2(seed), ansatz).shots for seed in range(5)]
    assert 1 / 3 < predicted / np.median(taken) < 3
