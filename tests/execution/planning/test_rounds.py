import chance
import cirq
import numpy as np
import openfermion
import pytest
import truth

import fffcirq
from fffcirq import EnergySampler
from fffcirq.chemistry.proxies.qubit_states import from_vector
from fffcirq.plan.observables.coefficients import energy_rows


def runs(schedule, state, count, precision=1.6e-3, **options):
    device = truth.TableSampler(truth.distributions(schedule, state), 0)
    sampler = EnergySampler(device, schedule, circuits_per_batch=100, **options)
    return [sampler.estimate([], precision=precision) for _ in range(count)], device


def test_f3_spends_its_cost_and_every_shot_counts(h4, h4_schedule):
    estimates, device = runs(h4_schedule, h4.state, 3)
    assert sum(e.shots for e in estimates) == device.shots
    ideal = truth.energy_and_cost(h4_schedule, h4.state)[1] / 1.6e-3**2
    # The ratio is 1.035 ± 0.005, far from any chance failure.
    assert 0.95 < device.shots / 3 / ideal < 1.1


@pytest.mark.slow
def test_auto_takes_what_it_promises(h4, h4_auto):
    proxy = fffcirq.state_vector(h4.operator, 4, state="cisd")
    estimates, _ = runs(h4_auto, proxy, 100, remember=False)  # One run varies by a third.
    ratios = [estimate.shots / h4_auto.shots_for(1.6e-3) for estimate in estimates]
    chance.assert_mean(ratios, 1, bias=0.1, sees=0.35)


def test_learning_beats_the_best_shares_for_the_compiled_coefficients(h4, h4_joint):
    _, device = runs(h4_joint, h4.determinant, 3, remember=False)
    spreads = np.sqrt(h4_joint.exact_moments(h4.determinant)[1])
    # The ratio is about 0.6 ± 0.06 over starts and seeds. Without learning it is above 1.
    assert device.shots / 3 < 0.9 * (spreads.sum() / 1.6e-3) ** 2


def test_a_rounds_design_ignores_its_own_and_later_shots(h4, h4_auto):
    """Two devices agree for two rounds, and then hold different states."""

    class Switching(truth.TableSampler):
        def run_batch(self, *arguments, **options):
            self.calls += 1
            if self.calls == 3:
                self.probabilities = self.later
            return super().run_batch(*arguments, **options)

    found = []
    for later in h4.state, h4.determinant:
        device = Switching(truth.distributions(h4_auto, h4.state), 0)
        device.calls, device.later = 0, truth.distributions(h4_auto, later)
        sampler = EnergySampler(device, h4_auto, circuits_per_batch=100)
        found.append(sampler.sample([], precision=2e-3)._inner.rounds)
    one, other = (rounds[2] for rounds in found)
    assert one.tallies != other.tallies
    assert (one.weight, one.planned) == (other.weight, other.planned)
    np.testing.assert_array_equal(one.coefficients, other.coefficients)


@pytest.mark.slow
def test_no_bias_where_a_few_outcomes_hold_the_variance(h2):
    schedule = fffcirq.compile_measurements(h2.operator, 2, method="auto")
    state = h2.determinant + h2.state * np.sign(np.vdot(h2.determinant, h2.state))
    state /= np.linalg.norm(state)
    estimates, _ = runs(schedule, state, 400, remember=False)
    scores = (
        np.array([e.energy for e in estimates]) - np.vdot(state, h2.matrix @ state).real
    ) / 1.6e-3
    assert max(e.std_error for e in estimates) <= 1.6e-3
    chance.assert_mean(scores, bias=0.1, sees=0.45)
    chance.assert_share(abs(scores) < 1.96, 0.95, sees=0.86)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:noise does not explain")  # The electron has either spin.
def test_boosts_make_up_for_the_bias_of_stopping():
    """By Wald's identity, the plain weighted mean is off by -cov(mean, weight) / E(weight)."""
    occupation = openfermion.get_interaction_operator(openfermion.FermionOperator("0^ 0"), 2)
    schedule = fffcirq.compile_measurements(occupation, 1, proxy="hf")
    device = truth.TableSampler([np.array([0, 0.97, 0.03, 0])], 0)
    estimator, rows = fffcirq.Estimator(device, schedule), []
    for _ in range(400):
        result = estimator.run(cirq.Circuit(), precision=0.01)
        rounds = result.samples[0]._inner.rounds
        tallies, weights = [x.tallies[0] for x in rounds], [x.weight for x in rounds]
        means = [tally.counts @ tally.bits()[:, 0] / tally.shots for tally in tallies]
        rows.append([result.energy, np.average(means, weights=weights), sum(weights)])
    boosted, plain, weight = np.transpose(rows)
    shortfalls = (plain - plain.mean()) * (weight / weight.mean() - 1)
    needed = abs(shortfalls.mean())
    chance.assert_mean(boosted - plain - shortfalls, bias=0.1 * needed, sees=0.7 * needed)


@pytest.mark.slow
def test_what_was_learnt_starts_the_next_run(h4, h4_auto):
    """A short run after a long one already has coefficients that suit the state."""
    probabilities, errors = truth.distributions(h4_auto, h4.determinant), {True: [], False: []}
    state = from_vector(h4.determinant, h4_auto._inner.space, "interleaved")
    for seed in range(6):
        for remember, found in errors.items():
            device = truth.TableSampler(probabilities, seed)
            sampler = EnergySampler(device, h4_auto, remember=remember)
            sampler.sample([], shots=50_000)
            first = sampler.sample([], precision=5e-3)._inner.rounds[0]
            fragments = [rows.fragment for rows in energy_rows(h4_auto, first.coefficients)]
            spreads = [np.sqrt(state.moments(fragment).variance) for fragment in fragments]
            found.append(np.sum(np.square(spreads) / first.planned) * sum(first.planned))
    # One seed gives a ratio of 0.65 ± 0.1, so the mean of 6 fails by chance below 1e-6.
    assert np.mean(errors[True]) < 0.9 * np.mean(errors[False])


@pytest.mark.parametrize("post_select", [None, "spin"])
@pytest.mark.parametrize("name", ["h4_schedule", "h4_auto"])
def test_a_mitigated_run_reaches_its_precision(h4, name, post_select, request):
    schedule, rates = request.getfixturevalue(name), fffcirq.ReadoutErrors(0.01, 0.03)
    seen = [truth.misread(p, 0.01, 0.03) for p in truth.distributions(schedule, h4.state)]
    sampler = EnergySampler(
        truth.TableSampler(seen, 0), schedule, post_select=post_select, readout=rates
    )
    estimate = sampler.estimate(cirq.Circuit(), precision=5e-3)
    assert estimate.std_error <= 5e-3
    # Either bound is at least 8 standard deviations away.
    assert estimate.shots < (20_000 if name == "h4_auto" else 50_000)  # The noise is not exploited.
    chance.assert_agrees(estimate.energy, h4.energy, estimate.std_error)


def test_a_run_that_post_selection_empties_stops_early(h2_schedule):
    sampler = EnergySampler(cirq.Simulator(), h2_schedule, post_select="number")
    with pytest.raises(ValueError, match="no shots are left") as failure:
        sampler.sample([], precision=1e-2)
    assert 0 < failure.value.samples.shots < 10_000


@pytest.mark.parametrize("first", [{"shots": 3000}, {"precision": 5e-3}])
def test_a_finished_run_goes_on_to_a_finer_precision(h4, h4_auto, first):
    device = truth.TableSampler(truth.distributions(h4_auto, h4.state), 0)
    sampler = EnergySampler(device, h4_auto)
    estimate = sampler.estimate([], precision=2.5e-4, resume=sampler.sample([], **first))
    # The ratio is 0.75 ± 0.06, far from any chance failure.
    assert estimate.shots == device.shots < 2 * h4_auto.shots_for(2.5e-4)
    chance.assert_agrees(estimate.energy, h4.energy, estimate.std_error)
    assert estimate.std_error <= 2.5e-4
