"""Moments in a determinant, against Cirq's simulation of each circuit."""

import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.determinant import determinant_moments
from fffcirq.chemistry.proxies.solvers import solve_hf


def test_spin_resolved_fragments_match_their_circuits(h4, h4_joint):
    bits, chances = truth.all_bits(8), truth.distributions(h4_joint, h4.determinant)
    for share, setting, p in zip(h4_joint._inner.shares, h4_joint.settings, chances, strict=True):
        values = setting.values(bits)
        expected = p @ values, p @ (values - p @ values) ** 2
        assert determinant_moments(share.fragment, np.eye(4), (2, 2)) == pytest.approx(expected)


@given(kind=st.sampled_from(truth.KINDS), electrons=st.integers(0, 6), seed=st.integers(0, 10**6))
def test_any_fragment_matches_a_full_ci_matrix(kind, electrons, seed):
    state, rng = (
        solve_hf(*resolve(truth.random_operator(kind, 6, seed), electrons)),
        np.random.default_rng(seed),
    )
    basis = state.space.turn(state.orbitals, rng.normal(size=state.space.n_angles))
    fragment = Fragment(state.space, basis, *(rng.normal(size=shape) for shape in (6, 3, (3, 6))))
    found = determinant_moments(fragment, state.orbitals, state.counts)
    assert found == pytest.approx(state.as_ci_matrix().moments(fragment)[:2], abs=1e-9)


@pytest.mark.parametrize("method", ["f3-lr-full", "joint-large", "auto"])
def test_the_forecast_for_hartree_fock_is_what_a_run_takes(h4, h4_auto, method):
    options = {"precision": 1.6e-3, "iterations": 120}
    schedule = (
        h4_auto
        if method == "auto"
        else fffcirq.compile_measurements(h4.operator, 4, method=method, **options)
    )
    sampler = truth.TableSampler(truth.distributions(schedule, h4.determinant), 0)
    fffcirq.Estimator(sampler, schedule).run(fffcirq.prepare_state(h4.determinant), precision=5e-4)
    # The forecast is up to 7% low, and a run varies by 2%: this fails by chance below 1e-6.
    assert schedule.shots_for(5e-4, state="hf") == pytest.approx(sampler.shots, rel=0.2)
    assert f"{schedule.shots_for(1.6e-3, state='hf'):,} for 1.6 mHa" in schedule.summary()
    with pytest.raises(ValueError, match="state"):
        schedule.shots_for(1e-3, state="fci")
