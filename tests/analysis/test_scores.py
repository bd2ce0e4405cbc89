import chance
import numpy as np
import openfermion
import pytest
import truth

import fffcirq
from fffcirq import ReadoutErrors, estimate_energy


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    ("kind", "method", "post_select"),
    [
        ("real", "f3-lr-full", None),
        ("real", "f3-lr-full", "spin"),
        ("real", "joint", "spin"),
        ("real", "joint", "number"),
        ("unrestricted", "lr", "spin"),
        ("general", "f3-lr-r2", "number"),
    ],
)
@pytest.mark.filterwarnings("ignore:noise does not explain")  # The state is in every sector.
def test_mitigation_gives_the_projected_states_energy(kind, method, post_select, noisy, layout):
    operator, state = truth.random_operator(kind, 6, 0), truth.random_state(6, 1)
    schedule = fffcirq.compile_measurements(
        operator, (2, 1), method=method, layout=layout, iterations=30
    )
    bits = truth.all_bits(6)
    up = bits[:, ::2].sum(1) if layout == "interleaved" else bits[:, :3].sum(1)
    keep = {None: True, "number": bits.sum(1) == 3, "spin": (bits.sum(1) == 3) & (up == 2)}
    projected = state * keep[post_select]
    weight = np.vdot(projected, projected).real
    expected = openfermion.expectation(truth.sparse(operator, 6, layout), projected).real / weight

    rates = noisy * np.random.default_rng(0).uniform(0, 0.1, (2, 6))
    seen = [truth.misread(p, *rates) for p in truth.distributions(schedule, state)]
    estimate = estimate_energy(
        schedule,
        truth.exact_counts(seen),
        post_select=post_select,
        readout=ReadoutErrors(*rates) if noisy else None,
    )
    assert estimate.energy == pytest.approx(expected, abs=1e-6)
    assert noisy or estimate.kept_fraction == pytest.approx(weight)


@pytest.mark.slow
@pytest.mark.parametrize("calibration_shots", [None, 2000])
@pytest.mark.parametrize("post_select", [None, "spin"])
def test_mitigated_error_bars_match_the_scatter(h2, h2_schedule, post_select, calibration_shots):
    rng, rates = np.random.default_rng(0), np.array([[0.02] * 4, [0.05] * 4])
    seen = [truth.misread(p, *rates) for p in truth.distributions(h2_schedule, h2.state)]
    scores = []
    for _ in range(500 if calibration_shots else 2500):
        known = rng.binomial(2000, rates) / 2000 if calibration_shots else rates
        estimate = estimate_energy(
            h2_schedule,
            truth.draw(seen, h2_schedule.allocate(100_000), rng),
            post_select=post_select,
            readout=ReadoutErrors(*known, shots=calibration_shots),
        )
        scores.append((estimate.energy - h2.energy) / estimate.std_error)
    chance.assert_spread(scores, sees=1.21 if calibration_shots else 1.09)
