import runpy
from pathlib import Path

import pytest
import truth

import fffcirq


def test_the_example_is_exact_for_hydrogen_and_its_bias_falls_threefold(h2, schedule):
    fit = runpy.run_path(str(Path(__file__).parents[3] / "examples/line_ansatz.py"))["fit"]
    preparation, energy = fit(schedule.problem(), range(3))
    assert energy == pytest.approx(h2.energy, abs=1e-6)
    line, device = fffcirq.choose_line("weber", 4), fffcirq.virtual_sampler("weber", seed=0)
    plan = fffcirq.plan_mitigation(schedule, preparation, line=line, reference=True)
    counts = truth.exact_counts(map(device.probabilities, plan.circuits()))
    rates = fffcirq.EnergySampler(device, schedule, gateset=line.gateset).measure_readout(
        line.qubits
    )
    options = {"post_select": "spin", "readout": rates}
    before = plan.estimate(counts, extrapolate=False, calibrate=False, **options).energy
    assert abs(plan.estimate(counts, **options).energy - h2.energy) < (before - h2.energy) / 3
