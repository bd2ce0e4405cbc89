import dataclasses

import chance
import numpy as np
import openfermion
import pyscf.fci
import pytest
import truth

import fffcirq
from fffcirq.analysis import rdm_estimates
from fffcirq.design import iterative_solve
from fffcirq.plan.observables import least_squares

FCI = pyscf.fci.direct_spin1


@pytest.fixture(scope="module")
def radical():
    molecule = truth.chain(3, spin=1)
    schedule = fffcirq.compile_rdms(molecule.mean_field)
    return molecule, schedule, truth.distributions(schedule, molecule.state)


def sampled(schedule, probabilities, seed, shots=20_000):
    return truth.draw(probabilities, schedule.allocate(shots), np.random.default_rng(seed))


def test_every_part_agrees_with_full_ci(radical):
    molecule, schedule, probabilities = radical
    counts, arguments = truth.exact_counts(probabilities), (molecule.ci_matrix, 3, (2, 1))
    found = fffcirq.estimate_rdms(schedule, counts).spin_blocks()
    for ours, theirs in zip(found, FCI.make_rdm12s(*arguments), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    one, two = FCI.make_rdm12(*arguments)
    for part, expected in ("spin-summed", two), ("symmetric", (two + two.swapaxes(0, 1)) / 2):
        rdms = fffcirq.estimate_rdms(schedule, counts, part=part)
        np.testing.assert_allclose(rdms.one_body, one, atol=1e-8)
        np.testing.assert_allclose(rdms.two_body, expected, atol=1e-8)
        with pytest.raises(ValueError, match="needs the 'spin-resolved' part"):
            rdms.interaction_rdm()


@pytest.mark.parametrize(("kind", "electrons"), [("complex", (1, 1)), ("general", 2)])
def test_a_complex_state_in_openfermions_form(kind, electrons):
    operator = truth.random_operator(kind, 4, 0)
    schedule = fffcirq.compile_rdms(operator, electrons, layout="interleaved", proxy="fci")
    state = truth.ground_state(operator, electrons)[1]
    counts = truth.exact_counts(truth.distributions(schedule, state))
    rdm = fffcirq.estimate_rdms(schedule, counts).interaction_rdm()
    ladder = [truth.sparse(openfermion.FermionOperator(str(p)), 4).toarray() for p in range(4)]
    once = np.array(ladder) @ state
    twice = np.einsum("rxy,sy->rsx", ladder, once)
    np.testing.assert_allclose(rdm.one_body_tensor, once.conj() @ once.T, atol=1e-7)
    expected = np.einsum("qpx,rsx->pqrs", twice.conj(), twice)
    np.testing.assert_allclose(rdm.two_body_tensor, expected, atol=1e-7)


@pytest.mark.slow
def test_error_bars_cover(radical):
    _, schedule, probabilities = radical
    exact, shares = fffcirq.estimate_rdms(schedule, truth.exact_counts(probabilities)), []
    for seed in range(120):
        rdms = fffcirq.estimate_rdms(schedule, sampled(schedule, probabilities, seed))
        misses, errors = (
            (rdms.two_body - exact.two_body).view(float),
            rdms.two_body_error.view(float),
        )
        shares.append((abs(misses) < 1.96 * errors)[errors > 1e-9].mean())
    # A run's entries are correlated, so each run gives one value. It should be 95% to 97%.
    chance.assert_mean(shares, 0.96, bias=0.01, sees=0.035)


def test_a_joint_schedule_gives_the_symmetric_part_and_no_other(h4, h4_joint, monkeypatch):
    monkeypatch.setattr(rdm_estimates, "_DRAWS", 4000)  # They give an error bar to 1.1%.
    assert fffcirq.measured_rdm_parts(h4_joint) == ("symmetric",)
    noisy = [truth.misread(p, 0.01, 0.02) for p in truth.distributions(h4_joint, h4.state)]
    counts = sampled(h4_joint, noisy, 0)
    with pytest.raises(ValueError, match=r"measures 'symmetric' part .* not the 'spin-resolved'"):
        fffcirq.estimate_rdms(h4_joint, counts)
    options = {"post_select": "spin", "readout": fffcirq.ReadoutErrors(0.01, 0.02, 500)}
    rdms = fffcirq.estimate_rdms(h4_joint, counts, part="symmetric", **options)
    entry = np.zeros((4,) * 4)
    entry[[1, 2], [2, 1], [[1], [2]], [[2], [1]]] = 0.5
    observable = fffcirq.from_spatial_integrals(np.zeros((4, 4)), entry)
    alone = fffcirq.estimate_observable(h4_joint, counts, observable, **options)
    assert rdms.two_body[1, 2, 1, 2] == pytest.approx(alone.value, abs=1e-8)
    assert rdms.two_body_error[1, 2, 1, 2] == pytest.approx(alone.std_error, rel=0.08)


def test_bases_that_fall_short_measure_no_part(h4):
    schedule = fffcirq.compile_measurements(h4.mean_field, method="lr", tolerance=0.1)
    assert fffcirq.measured_rdm_parts(schedule) == ()


@pytest.mark.filterwarnings("ignore:noise does not explain")
def test_an_indefinite_spin_is_noticed(radical):
    schedule = radical[1]
    counts = [{"111000": 3, "111100": 2, "101010": 4}] * len(schedule.settings)
    with pytest.warns(fffcirq.SamplingWarning, match="flip a spin"):
        fffcirq.estimate_rdms(schedule, counts)


def test_iteration_agrees_with_the_dense_solve(h4, monkeypatch):
    schedule = fffcirq.compile_rdms(h4.mean_field, part="symmetric")
    counts = sampled(schedule, truth.distributions(schedule, h4.state), 0)
    monkeypatch.setattr(least_squares, "_ADDED_SHARE", 0.02)
    for name in "_DRAWS", "_DRAWS_IF_ITERATIVE":  # The same draws then give both error bars.
        monkeypatch.setattr(rdm_estimates, name, 64)
    dense = fffcirq.estimate_rdms(schedule, counts, part="symmetric")
    monkeypatch.setattr(iterative_solve, "_MOST_FACTORISED", 0)
    twin = dataclasses.replace(schedule, _inner=dataclasses.replace(schedule._inner))
    iterated = fffcirq.estimate_rdms(twin, counts, part="symmetric")
    assert not np.array_equal(iterated.two_body, dense.two_body)  # The twin has its own solver.
    np.testing.assert_allclose(iterated.two_body, dense.two_body, atol=1e-9)
    assert np.mean(iterated.two_body_error / dense.two_body_error) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("part", ["symmetric", "spin-summed", "spin-resolved"])
def test_the_projection_is_physical_and_nearer_the_truth(radical, part):
    _, schedule, probabilities = radical
    exact = fffcirq.estimate_rdms(schedule, truth.exact_counts(probabilities), part=part)
    raw = fffcirq.estimate_rdms(schedule, sampled(schedule, probabilities, 0, 2000), part=part)
    np.testing.assert_allclose(exact.projected().two_body, exact.two_body, atol=1e-7)
    fixed = raw.projected()
    one, two, size = fixed.one_body, fixed.two_body, len(fixed.one_body)
    assert np.trace(one) == pytest.approx(3, abs=1e-5)
    np.testing.assert_allclose(np.einsum("pqrr->qp", two), 2 * one, atol=1e-5)
    assert abs(np.linalg.eigvalsh(one) * size / 6 - 0.5).max() < 0.5 + 1e-9
    if part != "symmetric":
        lowest = [
            np.linalg.eigvalsh(x.two_body.swapaxes(1, 2).reshape(size**2, -1))[0]
            for x in (raw, fixed)
        ]
        assert lowest[0] < -1e-3 and lowest[1] > -1e-9

    def distance(x):
        return np.sum(abs(x.one_body - exact.one_body) ** 2) + np.sum(
            abs(x.two_body - exact.two_body) ** 2
        )

    assert distance(fixed) <= distance(raw) + 1e-9


def test_iteration_stays_exact_when_the_shots_are_very_uneven(h4, monkeypatch):
    monkeypatch.setattr(iterative_solve, "_MOST_FACTORISED", 0)
    monkeypatch.setattr(least_squares, "_STEPS_TO_REFUSE", 12)
    monkeypatch.setattr(least_squares, "_ADDED_SHARE_IF_ITERATIVE", 1e-9)
    schedule = fffcirq.compile_rdms(h4.mean_field, part="symmetric", seed=1)
    probabilities = truth.distributions(schedule, h4.state)
    counts = [truth.as_counts(np.rint(p * 10 ** (15 - k / 4))) for k, p in enumerate(probabilities)]
    two = FCI.make_rdm12(h4.ci_matrix, 4, 4)[1]
    rdms = fffcirq.estimate_rdms(schedule, counts, part="symmetric")
    np.testing.assert_allclose(rdms.two_body, (two + two.swapaxes(0, 1)) / 2, atol=1e-6)
    observable = fffcirq.from_spatial_integrals(0 * h4.h, h4.g**2)
    found = fffcirq.estimate_observable(schedule, counts, observable)
    assert found.value == pytest.approx(np.vdot(two, h4.g**2) / 2, abs=1e-7)
