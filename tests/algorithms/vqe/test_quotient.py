import chance
import cirq
import numpy as np
import pytest
import sympy
import truth

import fffcirq
from fffcirq.algorithms.vqe.gradients import Shifts
from fffcirq.plan.schedule.post_selection import PostSelection

A, B = sympy.symbols("a b")
Q = cirq.LineQubit.range(4)


def hop(p, q, angle):
    """A Givens rotation, whose two turns conserve electrons only together."""
    return cirq.H(p), cirq.CNOT(p, q), cirq.ry(angle).on_each(p, q), cirq.CNOT(p, q), cirq.H(p)


HOPS = cirq.Circuit(cirq.X.on_each(Q[:2]), hop(Q[0], Q[2], A), hop(Q[0], Q[1], B))
LEAKY = cirq.Circuit(
    cirq.X(Q[1]),
    cirq.ry(A)(Q[0]),
    cirq.ry(B)(Q[2]),
    cirq.ry(B / 2)(Q[3]),
    cirq.givens(0.4)(Q[1], Q[3]),
)
EMPTIED = cirq.Circuit(cirq.X(Q[1]), cirq.ry(A)(Q[0]), cirq.givens(B)(Q[0], Q[2]))
CASES = {
    "in the sector": (HOPS, [0.6, 0.4]),
    "partly outside": (LEAKY, [2.0, 0.9]),
    "a shift keeps nothing": (EMPTIED, [np.pi / 2, 0.5]),
}


def post_selected_slopes(operator, circuit, at, post_select):
    bits, matrix = truth.all_bits(4), truth.sparse(operator)
    kept = (bits.sum(1) == 2) & ((bits[:, ::2].sum(1) == 1) | (post_select == "number"))

    def energy(values):
        resolved = cirq.resolve_parameters(circuit, dict(zip("ab", values, strict=True)))
        vector = kept * resolved.final_state_vector(qubit_order=Q, dtype=complex)
        return np.vdot(vector, matrix @ vector).real / np.vdot(vector, vector).real

    return np.array([energy(at + x) - energy(at - x) for x in 1e-6 * np.eye(2)]) / 2e-6


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("post_select", ["number", "spin"])
def test_it_is_the_gradient_of_the_post_selected_energy(name, post_select, h2, on_h2):
    found = fffcirq.estimate_gradient(on_h2(post_select=post_select), *CASES[name], shots=10**9)
    expected = post_selected_slopes(h2.operator, *CASES[name], post_select)
    chance.assert_agrees(found.values, expected, found.std_errors, sees=2e-3)
    assert found.shots == 10**9 and not found.bias.values.any()


class Misreading(cirq.Sampler):
    """Reads 4% of all bits wrongly."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def run_sweep(self, program, params, repetitions=1):
        (result,) = cirq.Simulator(seed=int(self.rng.integers(2**31))).run_sweep(
            program, params, repetitions
        )
        records = {k: x ^ (self.rng.random(x.shape) < 0.04) for k, x in result.records.items()}
        return [cirq.ResultDict(params=result.params, records=records)]


@pytest.mark.slow
def test_it_takes_the_other_mitigation(h2, h2_schedule):
    reference = cirq.Circuit(cirq.X.on_each(Q[:2]))
    options = {"post_select": "spin", "readout": "measure", "zne": (1, 3), "reference": reference}
    estimator = fffcirq.Estimator(Misreading(0), h2_schedule, **options)
    found = fffcirq.estimate_gradient(estimator, *CASES["partly outside"], shots=400_000)
    expected = post_selected_slopes(h2.operator, *CASES["partly outside"], "spin")
    chance.assert_agrees(found.values, expected, found.std_errors, sees=0.1)
    assert found.shots == 400_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(one shot is left|left no shots)")
def test_the_errors_are_as_stated(h2, on_h2):
    expected, misses = post_selected_slopes(h2.operator, *CASES["partly outside"], "spin"), []
    for seed in range(100):
        estimator = on_h2(seed, post_select="spin")
        found = fffcirq.estimate_gradient(estimator, *CASES["partly outside"], shots=20_000)
        misses += [*np.linalg.solve(np.linalg.cholesky(found.covariance), found.values - expected)]
    chance.assert_mean(misses, sees=0.5)
    # The allowance for rare outcomes widens the errors by up to a tenth.
    chance.assert_spread(misses, low=0.9, sees=1.4)


@pytest.mark.filterwarnings("ignore:.*(one shot is left|left no shots)")
def test_a_precision_is_reached_and_resumed(on_h2):
    case, options = CASES["in the sector"], {"post_select": "spin"}
    found = fffcirq.estimate_gradient(on_h2(0, **options), *case, precision=[0.02, 0.01])
    assert np.all(found.std_errors <= [0.02, 0.01])
    again = fffcirq.estimate_gradient(on_h2(1, **options), *case, precision=0.02, resume=found)
    assert again.shots == found.shots and again.values == pytest.approx(found.values)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
def test_circuits_that_keep_their_electrons_are_recognised(layout, h3):
    schedule = fffcirq.compile_measurements(h3.operator, 2, layout=layout)
    correction = PostSelection.choose(schedule, "spin")
    for make in fffcirq.uccsd, fffcirq.puccd, fffcirq.lucj:
        assert Shifts(make(h3.operator, 2, layout=layout)).are_all_kept(schedule, correction)


def test_bad_input_names_its_cause(on_h2):
    estimator, empty = on_h2(post_select="spin"), cirq.Circuit(cirq.ry(A)(Q[0]))
    with pytest.raises(ValueError, match="too few"):
        fffcirq.estimate_gradient(estimator, *CASES["in the sector"], shots=10)
    for budget in {"shots": 1000}, {"precision": 0.01}:
        with pytest.raises(fffcirq.SamplingError, match="post-selection") as caught:
            fffcirq.estimate_gradient(estimator, empty, [1], **budget)
        assert caught.value.result.shots >= 1000


def test_rough_readout_rates_end_a_run_to_a_precision(on_h2):
    estimator = on_h2(post_select="spin", readout=fffcirq.ReadoutErrors(0.02, 0.02, shots=200))
    with pytest.raises(ValueError, match="readout rates alone") as caught:
        fffcirq.estimate_gradient(estimator, *CASES["partly outside"], precision=2e-3)
    assert caught.value.result.shots < 10**8


def test_derivatives_refuse_states_that_make_no_shift_rule(h2, h2_schedule):
    points = [{"a": 0.6 + shift, "b": 0.4} for shift in (0.1, -0.1, 0.0)]
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule)
    result = estimator.run(HOPS, points, shots=5000)
    difference = result.combined([5, -5, 0]).energy
    assert result.derivatives([5, -5]).values == pytest.approx([difference])
    with pytest.raises(ValueError, match="leaves some out"):
        result[0].derivatives([5, -5])
    other = fffcirq.compile_measurements(h2.operator, 2, method="lr")
    mixed = estimator.run(HOPS, points, shots=5000, schedules=[other, other, h2_schedule])
    with pytest.raises(ValueError, match="one schedule"):
        mixed.derivatives([5, -5])
