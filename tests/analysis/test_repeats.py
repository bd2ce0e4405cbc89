"""Samplers that start again from one seed are noticed, and others never are."""

import chance
import cirq
import numpy as np
import pytest

import fffcirq
from fffcirq.analysis.repeats import RepeatWatch, surprise
from fffcirq.analysis.tally import Tally

Q = cirq.LineQubit.range(4)
# Cirq draws unentangled qubits from different parts of the seed's stream, so these are entangled.
STATE = cirq.Circuit(
    cirq.ry(1.2)(Q[3]), [cirq.CNOT(Q[3], qubit) for qubit in Q[:3]], cirq.X.on_each(Q[:2])
)


class Wrapper(cirq.Sampler):
    def __init__(self, seed, sorts=False, most=None):
        self.seed, self.sorts, self.most = seed, sorts, most

    def run_sweep(self, program, params, repetitions=1):
        result = cirq.Simulator(seed=self.seed).run(program, None, self.most or repetitions)
        ((key, bits),) = result.measurements.items()
        bits = np.resize(bits, (repetitions, bits.shape[1]))
        bits = bits[np.lexsort(bits.T[::-1])] if self.sorts else bits
        return [cirq.ResultDict(measurements={key: bits})]


@pytest.mark.parametrize(
    ("how", "options", "goal"),
    [
        ({}, {}, {"shots": 20_000}),
        ({}, {}, {"precision": 5e-3}),
        ({}, {"max_repetitions": 700}, {"shots": 20_000}),
        ({"sorts": True}, {"max_repetitions": 500}, {"shots": 20_000}),
        ({"sorts": True}, {"max_repetitions": 500, "circuits_per_batch": 3}, {"shots": 20_000}),
    ],
)
def test_one_seed_for_every_call_is_noticed(h2_schedule, how, options, goal):
    with pytest.warns(fffcirq.SamplingWarning, match="repeats its shots.*RandomState") as caught:
        fffcirq.Estimator(Wrapper(7, **how), h2_schedule, **options).run(STATE, **goal)
    assert sum("repeats" in str(warning.message) for warning in caught) == 1
    mended = Wrapper(np.random.RandomState(7), **how)
    result = fffcirq.Estimator(mended, h2_schedule, **options).run(STATE, **goal)
    chance.assert_agrees(result.energy, h2_schedule.exact_energy(STATE), result.std_error)


def test_shots_that_recur_within_a_call_are_noticed(h2_schedule):
    sampler = Wrapper(np.random.RandomState(0), most=1001)
    with pytest.warns(fffcirq.SamplingWarning, match="repeats its shots"):
        fffcirq.Estimator(sampler, h2_schedule).run(STATE, shots=20_000)


def test_a_resumed_run_does_not_repeat_its_shots(h2_schedule):
    def resumed(sampler):
        first = fffcirq.Estimator(sampler(), h2_schedule).run(STATE, shots=shots)
        both = fffcirq.Estimator(sampler(), h2_schedule).run(STATE, shots=2 * shots, resume=first)
        return first.samples[0].counts, both.samples[0].counts

    shots = next(  # The second run asks for just what the first did.
        n
        for n in range(10**5, 10**6)
        if np.array_equal(2 * np.array(h2_schedule.allocate(n)), h2_schedule.allocate(2 * n))
    )
    once, twice = resumed(lambda: cirq.Simulator(seed=0))
    # With 100,000 shots, every count comes again by chance below 1e-9.
    assert [{bits: 2 * n for bits, n in counts.items()} for counts in once] != list(twice)
    with pytest.warns(fffcirq.SamplingWarning, match="a new seed"):
        resumed(lambda: Wrapper(np.random.RandomState(0), sorts=True))


def test_a_virtual_device_that_is_seeded_as_before_gives_new_shots(h2_schedule):
    def run(shots, resume=None):
        device, line = fffcirq.virtual_sampler("weber", seed=0), fffcirq.choose_line("weber", 4)
        estimator = fffcirq.Estimator(device, h2_schedule, line=line)
        return estimator.run(STATE, shots=shots, resume=resume)

    first = run(10**8)
    once, twice = first.electron_counts, run(2 * 10**8, first).electron_counts
    # Each of nine differences scatters by thousands, so all stay within 20 by chance below 1e-12.
    assert max(abs(twice[sector] - 2 * shots) for sector, shots in once.items()) > 20


def test_the_surprise_bounds_the_chance_of_equal_counts():
    tally = Tally.from_counts({"00": 3, "01": 1}, 2)
    assert np.exp(-surprise(tally)) == pytest.approx(4 * 0.75**3 * 0.25)
    assert surprise(Tally.from_counts({"11": 10**7}, 2)) == pytest.approx(0, abs=1e-6)


def in_sorted_runs(outcomes, length):
    return np.concatenate(
        [np.sort(outcomes[k : k + length]) for k in range(0, len(outcomes), length)]
    )


ORDERS = {
    "as drawn": lambda x: x,
    "sorted": np.sort,
    "grouped": lambda x: x[np.argsort(x * 37 % 101, kind="stable")],
    "sorted in parts": lambda x: in_sorted_runs(x, 25),
    "drifting": lambda x: np.where(np.arange(len(x)) < len(x) // 3, 0, x),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("weights", [[1], [1, 1e-3], [1, 1], [8, 4, 2, 1, 1], [1] * 64])
def test_independent_shots_raise_no_alarm(order, weights):
    """Each of the 25 cases errs below 2e-6."""
    rng, watch = np.random.default_rng(0), RepeatWatch()
    for shots in [1, 2, 9, 30, 500] * 20:
        outcomes = ORDERS[order](rng.choice(len(weights), shots, p=weights / np.sum(weights)))
        bits = outcomes[:, None] >> np.arange(6)[::-1] & 1
        assert not watch.order_repeats(shots, bits)
        assert not watch.counts_repeat(0, Tally.from_bits(bits, 6))
