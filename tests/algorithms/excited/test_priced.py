"""A spectrum's bill, its cap, and its rounds through a queue."""

import json

import chance
import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq

ROOTS = fffcirq.Roots("qeom", excitations=1)
PRICING = fffcirq.Pricing(job=1.5, circuit=0.3, shot=5e-5)


@pytest.fixture(scope="module")
def plan(h2):
    return fffcirq.compile_spectrum(h2.operator, ROOTS, 2, precision=0.01, pricing=PRICING)


@pytest.fixture(scope="module")
def ground(h2):
    return fffcirq.uccsd(h2.mean_field, start="ccsd").resolved()


def measured(plan, ground, sampler=None, **options):
    estimator = fffcirq.Estimator(sampler, plan.schedule)
    return fffcirq.measure_spectrum(estimator, ground, ROOTS, **options)


@pytest.fixture(scope="module")
def exact(h2_schedule, ground):
    return fffcirq.exact_spectrum(h2_schedule, ground, ROOTS)


def assert_right(spectrum, exact):
    chance.assert_agrees(spectrum.energies.values, exact, spectrum.energies.std_errors, sees=0.1)


def answered(folder, seed, keep=slice(None)):
    """Runs an export's circuits as a service would, and reads the results."""
    entries = json.loads((folder / "manifest.json").read_text())["settings"][keep]
    files = [folder / entry["file"] for entry in entries]
    circuits = [
        circuit_from_qasm(x.read_text()) if x.suffix == ".qasm" else cirq.read_json(x)
        for x in files
    ]
    results = cirq.Simulator(seed=seed).run_batch(circuits, None, [x["shots"] for x in entries])
    cirq.to_json(results, folder / "results.json")
    return fffcirq.read_results(folder, folder / "results.json")


def test_a_priced_run_takes_few_jobs_and_states_its_bill(plan, ground, exact):
    spectrum = measured(plan, ground, cirq.Simulator(seed=0), precision=0.01)
    bill = spectrum.bill
    assert bill.jobs <= 2 and bill.shots == spectrum.result.shots
    assert bill.amount == pytest.approx(1.5 * bill.jobs + 0.3 * bill.circuits + 5e-5 * bill.shots)
    assert bill.amount == pytest.approx(plan.bill_for().amount, rel=0.3)
    assert str(bill) in str(spectrum)
    assert_right(spectrum, exact)

    unpriced = measured(plan, ground, cirq.Simulator(seed=0), precision=0.01, pricing=False)
    assert unpriced.bill.amount is None and unpriced.bill.jobs > len(plan.schedule.settings)


def test_the_cap_is_never_passed(plan, ground, tmp_path):
    cap = plan.bill_for().amount
    with pytest.raises(fffcirq.SamplingError, match="max_bill") as stopped:
        measured(plan, ground, cirq.Simulator(seed=0), precision=1e-3, max_bill=cap)
    assert stopped.value.result.bill.amount <= cap
    with pytest.raises(fffcirq.SamplingError, match="max_bill"):
        measured(plan, ground, precision=0.01, max_bill=1, export=tmp_path / "round")
    assert not (tmp_path / "round").exists()


@pytest.mark.parametrize(
    "options",
    [
        {"precision": 0.01},
        {"shots": 8000},
        {"precision": 0.01, "pricing": False},
    ],
    ids=["priced", "fixed", "unpriced"],
)
def test_rounds_through_a_queue_end_in_the_spectrum(plan, ground, exact, options, tmp_path):
    plan.save(tmp_path / "plan")
    so_far = None
    for number in range(12):
        folder = tmp_path / f"round{number}"
        afresh = fffcirq.load_plan(tmp_path / "plan")
        if spectrum := measured(afresh, ground, resume=so_far, export=folder, **options):
            break
        so_far = answered(folder, seed=number)
    assert number and not folder.exists()
    assert spectrum.bill == so_far.bill and spectrum.energies.std_errors.max() <= 0.01
    assert_right(spectrum, exact)


def test_a_queue_asks_again_for_what_is_missing_and_refuses_another_state(
    plan, ground, exact, tmp_path
):
    assert measured(plan, ground, precision=0.01, export=tmp_path / "first", format="qasm") is None
    with pytest.warns(fffcirq.SamplingWarning, match="no results"):
        part = answered(tmp_path / "first", seed=0, keep=np.s_[:-2])
    assert measured(plan, ground, precision=0.01, resume=part, export=tmp_path / "rest") is None
    assert len(list((tmp_path / "rest").glob("*.qasm"))) == 2

    answered(tmp_path / "rest", seed=1).save(tmp_path / "whole")
    done = {"precision": 0.1, "resume": tmp_path / "whole", "export": tmp_path / "none"}
    assert_right(measured(plan, ground, **done), exact)
    other = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
    with pytest.raises(ValueError, match="different states"):
        measured(plan, other, **done)
    with pytest.raises(ValueError, match="give export too"):
        measured(plan, ground, format="nonsense")
    with pytest.raises(ValueError, match="no checkpoint"):
        measured(plan, ground, checkpoint=tmp_path / "file", **done)
