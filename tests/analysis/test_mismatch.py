"""The electron counts of a result, and the warning when noise does not explain them."""

import collections
import warnings

import chance
import cirq
import numpy as np
import pytest
import sympy
import truth

import fffcirq
from fffcirq._support.views import percent
from fffcirq.analysis.mismatch import is_unexplained

Q = cirq.LineQubit.range(8)
A, B = sympy.symbols("a b")
MISMATCH = "noise does not explain the electron counts"


def filled(*modes):
    return cirq.Circuit(cirq.X(Q[mode]) for mode in modes)


def alarms(action):
    """The warnings of a mismatch that it gives."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in heard if MISMATCH in str(each.message)]


def sectors_of(bits):
    """Of rows of interleaved occupations."""
    return list(zip(bits[:, ::2].sum(1).tolist(), bits[:, 1::2].sum(1).tolist(), strict=True))


def estimator(schedule, **options):
    return fffcirq.Estimator(cirq.Simulator(seed=0), schedule, **options)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
def test_the_counts_follow_the_states_weight_in_each_sector(h3, layout):
    schedule = fffcirq.compile_measurements(h3.operator, 2, layout=layout)
    angles = [2.6, 1.9, 0.9, 0.5, 1.3, 0.2]
    circuit = cirq.Circuit(cirq.ry(angle)(Q[k]) for k, angle in enumerate(angles))
    bits = truth.all_bits(6)
    if layout == "blocked":
        bits = bits[:, [0, 3, 1, 4, 2, 5]]
    weights = collections.Counter()
    for sector, amplitude in zip(sectors_of(bits), circuit.final_state_vector(), strict=True):
        weights[sector] += abs(amplitude) ** 2

    seen = estimator(schedule).run(circuit, shots=50_000).electron_counts
    assert sum(seen.values()) == 50_000
    assert list(seen.values()) == sorted(seen.values(), reverse=True)
    chance.assert_counts([seen.get(sector, 0) for sector in weights], list(weights.values()))


def test_an_operator_that_flips_spins_counts_all_electrons():
    operator = truth.random_operator("general", 4, seed=0)
    result = estimator(fffcirq.compile_measurements(operator, 2)).run(filled(0, 2, 3), shots=500)
    assert result.electron_counts == {3: 500}
    assert alarms(lambda: result.energy)


@pytest.mark.parametrize(
    "modes, sector",
    [
        ((0, 1, 2, 3, 4), (3, 2)),
        ((0, 1, 2), (2, 1)),
        ((0, 1, 2, 4), (3, 1)),
        ((0, 1), (1, 1)),
        ((), (0, 0)),
        (range(8), (4, 4)),
    ],
)
def test_a_state_of_another_sector_is_named_once(h4_schedule, modes, sector):
    result = estimator(h4_schedule).run(filled(*modes), shots=1000)
    (said,) = alarms(lambda: (result.energy, result.one_rdm(), str(result)))
    assert f"{sector} in 100% of the shots" in said
    assert result.electron_counts == {sector: 1000}


def test_every_way_to_a_number_warns(h2, h2_schedule, tmp_path):
    wrong = filled(0, 1, 2)
    result = estimator(h2_schedule).run(wrong, shots=1000)
    result.save(path := tmp_path / "result.npz")
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), h2_schedule)
    assert alarms(lambda: fffcirq.load_result(path).energy)
    assert alarms(lambda: fffcirq.load_result(path).one_rdm())
    assert alarms(lambda: fffcirq.load_result(path).observables([h2.operator]))
    assert alarms(lambda: fffcirq.estimate_energy(h2_schedule, result.samples[0]))
    assert alarms(lambda: sampler.estimate(wrong, shots=1000))
    for_rdms = estimator(fffcirq.compile_rdms(h2.operator, 2))
    assert alarms(lambda: for_rdms.run(wrong, shots=1000).rdms())


@pytest.mark.parametrize("weights", [None, [1, -1]])
def test_the_wrong_state_of_several_is_named(h2_schedule, weights):
    states = [filled(0, 1), filled(0, 1, 2)]
    result = estimator(h2_schedule).run(states, weights=weights, shots=1000)
    (said,) = alarms(lambda: result.energy)
    assert "in state 1:" in said


def test_post_selection_of_a_part_of_the_state_is_spoken(h2_schedule):
    half = filled(0, 1) + cirq.H(Q[2])
    result = estimator(h2_schedule, post_select="spin").run(half, shots=4000)
    (said,) = alarms(lambda: result.energy)
    assert "that post-selection keeps" in said


def flipped(occupations, on_0, on_1, shots, rng):
    """The sectors of a determinant whose qubits flip at these rates."""
    rates = np.where(occupations, on_1, on_0)
    bits = occupations ^ (rng.random((shots, len(occupations))) < rates)
    return collections.Counter(sectors_of(bits))


@pytest.mark.parametrize("shots", [30, 1000, 30_000])
@pytest.mark.parametrize("on_0, on_1", [(0.01, 0.05), (0.0, 0.3), (0.1, 0.1), (0.4, 0.45)])
def test_uneven_flips_are_noise(h4_schedule, on_0, on_1, shots):
    rng = np.random.default_rng(0)
    for _ in range(5):
        rates = np.outer([on_0, on_1], rng.uniform(0.5, 1.1, 8))
        assert not is_unexplained(h4_schedule, flipped(np.arange(8) < 4, *rates, shots, rng))


@pytest.mark.parametrize("modes", [(0, 1, 2, 3, 4), (0, 1, 2), (0, 1, 2, 4)])
def test_a_wrong_state_shows_through_a_devices_noise(h4_schedule, modes):
    occupations = np.isin(np.arange(8), modes)
    seen = flipped(occupations, 0.01, 0.03, 10_000, np.random.default_rng(0))
    assert is_unexplained(h4_schedule, seen)


@pytest.mark.parametrize(
    "channel", [cirq.depolarize(0.01), cirq.amplitude_damp(0.02), cirq.phase_damp(0.05)]
)
def test_noise_after_every_moment_gives_no_warning(h2, h2_schedule, channel):
    state = fffcirq.uccsd(h2.operator, 2, start="mp2").resolved()
    sampler = cirq.DensityMatrixSimulator(noise=channel, seed=0)
    noisy = fffcirq.Estimator(sampler, h2_schedule, gateset=cirq.CZTargetGateset())
    result = noisy.run(state, shots=20_000)
    assert len(result.electron_counts) > 1
    assert not alarms(lambda: result.energy)


@pytest.mark.parametrize("name", ["weber", "willow_pink"])
def test_a_virtual_device_warns_only_of_a_wrong_state(h2, h2_schedule, name):
    device = fffcirq.virtual_sampler(name, seed=0)
    noisy = fffcirq.Estimator(device, h2_schedule, line=fffcirq.choose_line(name, 4))
    state = fffcirq.uccsd(h2.operator, 2, start="mp2").resolved()
    assert not alarms(lambda: noisy.run(state, shots=20_000).energy)
    assert alarms(lambda: noisy.run(filled(0, 1, 2), shots=20_000).energy)


def givens(p, q, angle):
    """Either ry alone changes the electron counts."""
    return [cirq.H(p), cirq.CNOT(p, q), cirq.ry(angle).on_each(p, q), cirq.CNOT(p, q), cirq.H(p)]


@pytest.mark.parametrize("post_select", [None, "spin"])
@pytest.mark.parametrize(
    "gates, point",
    [
        ([givens(Q[0], Q[2], A), givens(Q[1], Q[3], B)], [0.6, 0.4]),
        ([cirq.ry(A)(Q[2]), cirq.ry(B)(Q[1])], [0.0, 0.0]),
    ],
)
def test_the_shifted_circuits_of_a_gradient_give_no_warning(h2_schedule, gates, point, post_select):
    selecting = estimator(h2_schedule, post_select=post_select)
    circuit = filled(0, 1) + cirq.Circuit(gates)
    assert not alarms(lambda: fffcirq.estimate_gradient(selecting, circuit, point, shots=20_000))


def test_the_gradient_of_a_wrong_state_warns(h2_schedule):
    circuit = filled(0, 1, 2) + cirq.givens(A)(Q[1], Q[3])
    plain = estimator(h2_schedule)
    assert alarms(lambda: fffcirq.estimate_gradient(plain, circuit, [0.3], shots=4000))


def test_a_share_has_two_digits_and_no_exponent():
    shares = [0, 0.00031, 0.19, 0.5, 0.99969, 1]
    assert [*map(percent, shares)] == ["0%", "0.031%", "19%", "50%", "99.969%", "100%"]


def test_a_small_leak_is_put_down_to_noise_only_beside_other_noise(h2_schedule):
    assert is_unexplained(h2_schedule, {(1, 1): 95_000, (2, 1): 5000})
    others = {(0, 1): 1000, (1, 0): 1000, (1, 2): 500}
    assert not is_unexplained(h2_schedule, {(1, 1): 92_500, (2, 1): 5000, **others})
