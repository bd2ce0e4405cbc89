import itertools

import chance
import cirq
import numpy as np
import openfermion
import pytest
import truth

import fffcirq


@pytest.mark.parametrize(
    ("method", "kind"),
    [("joint", "real"), ("f3-lr-full", "real"), ("auto", "unrestricted complex")],
)
def test_each_observable_reaches_its_own_precision(h3, method, kind, tmp_path):
    observables = [h3.operator, truth.random_operator(kind, 6, 0), np.diag([0.0, 1, 1])]
    precisions, options = [6e-4, 4e-3, 1e-3], {"iterations": 50}
    plan = fffcirq.compile_observables(
        h3.mean_field, observables, precisions, method=method, **options
    )
    truth.assert_measures(plan.schedule, h3.operator)
    samples = plan.sample(cirq.Simulator(seed=0), fffcirq.prepare_state(h3.state))
    found = plan.estimate(samples)
    # These vary by 0.004 and 0.04, far from any chance failure.
    assert 0.8 < (found.std_errors / precisions).max() <= 1
    assert 0.7 < samples.shots / plan.shots < 1.6
    expected = [openfermion.expectation(truth.sparse(x), h3.state).real for x in observables[:2]]
    chance.assert_agrees(found.values[:2], expected, found.std_errors[:2])
    plan.schedule.save(tmp_path / "schedule.npz")
    again = fffcirq.load_schedule(tmp_path / "schedule.npz")
    np.testing.assert_allclose(
        fffcirq.estimate_observables(again, samples, observables).values, found.values
    )


def test_a_run_that_is_cut_short_resumes(h2):
    plan = fffcirq.compile_observables(h2.mean_field, [np.array([[0, 1], [1, 0.0]])], 1e-2)
    arguments = cirq.Simulator(seed=0), fffcirq.prepare_state(h2.state)
    with pytest.raises(fffcirq.SamplingError, match="times its target") as stopped:
        plan.sample(*arguments, max_shots=500)
    assert stopped.value.samples.shots == 500
    samples = plan.sample(*arguments, resume=stopped.value.samples)
    assert plan.estimate(samples).std_errors[0] <= 1e-2
    assert plan.sample(*arguments, resume=samples).counts == samples.counts
    with pytest.raises(fffcirq.SamplingError, match="keeps no shot"):
        plan.sample(arguments[0], cirq.Circuit(), post_select="spin")


def test_past_twenty_qubits():
    """A determinant's shots can be drawn without its state vector, and its means are known."""
    molecule, rng = truth.chain(12, 0.7), np.random.default_rng(0)
    other = fffcirq.from_spatial_integrals(molecule.h, truth.chain(12, 0.9).g)
    plan = fffcirq.compile_observables(molecule.mean_field, [other], 0.05, proxy="hf")
    counts = []
    for setting, shots in zip(plan.schedule.settings, plan.schedule.allocate(3000), strict=True):
        occupied = setting._inner.share.fragment.orbitals[:6]
        subsets = np.array(list(itertools.combinations(range(12), 6)))
        weights = np.linalg.det(occupied[:, subsets].swapaxes(0, 1)) ** 2
        modes = 2 * subsets[rng.choice(len(subsets), (shots, 2), p=weights)] + [[0], [1]]
        bits = np.eye(24, dtype=int)[modes].sum((1, 2))
        counts.append(bits[:, setting.measured_modes])
    g = truth.chain(12, 0.9).g[:6, :6, :6, :6]
    expected = 2 * np.trace(molecule.h[:6, :6]) + 2 * np.einsum("iijj", g) - np.einsum("ijji", g)
    found = fffcirq.estimate_observable(plan.schedule, counts, other)
    chance.assert_agrees(found.value, expected, found.std_error, sees=0.45)
    density, errors = fffcirq.estimate_one_rdm(plan.schedule, counts)
    chance.assert_agrees(density, np.diag([2.0] * 6 + [0] * 6), errors)


def test_bad_arguments(h2):
    for arguments, options, error, words in [
        (([h2.operator], [1e-3, 1e-3]), {}, ValueError, "1 observables, but 2"),
        (([h2.operator], 0), {}, ValueError, "positive"),
        (([h2.operator], 1e-3), {"shots": 5}, TypeError, "no shots"),
        (([np.diag([1.0, 0, 0, 0])], 1e-3), {"method": "joint"}, ValueError, "spin-free"),
        (([h2.operator], 1e-3), {"max_depth": 2}, ValueError, "max_depth does not apply"),
        (([np.ones((4, 4))], 1e-3), {}, ValueError, "flips spins"),
    ]:
        with pytest.raises(error, match=words):
            fffcirq.compile_observables(h2.mean_field, *arguments, **options)


def test_ctrl_c_keeps_the_steps_of_the_round(h4):
    def stopped_at(step):
        def interrupt(stage, done, total):
            if stage == "joint" and done >= step:
                raise KeyboardInterrupt

        with pytest.warns(UserWarning, match="interrupted"):
            arguments = h4.mean_field, [h4.mean_field, np.diag([0.0, 0, 1, 1])], 2e-3
            return fffcirq.compile_observables(*arguments, progress=interrupt).shots

    # The ratio is 0.67 ± 0.02 over the starts, and 1 if the steps are lost.
    assert stopped_at(30) < 0.85 * stopped_at(1)
