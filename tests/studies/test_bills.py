import dataclasses
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fffcirq
from fffcirq import studies
from fffcirq._support.billing.planned import PlannedRun
from fffcirq._support.billing.tariff import CircuitSize
from fffcirq.studies.cheapest import row_bills

OWN = fffcirq.Pricing(job=2, circuit=0.5, shot=1e-4, unit="$")
GRID = {"systems": "H3+", "methods": ["qwc", "ics", "f3-lr-full"], "repeats": 1}


@pytest.fixture(scope="module")
def bills():
    return studies.run_study(**GRID, pricings=[None, OWN, "quantinuum"], precisions=[1e-2, 3e-3])


def test_every_method_is_billed_by_the_same_prices(bills):
    assert bills.error.isna().all() and len(bills) == 3 * 3 * 2
    own = bills.query("unit == '$'")
    for kind in "predicted", "run":
        jobs, circuits, shots = (own[f"{kind}_{x}"] for x in ("jobs", "circuits", "shots"))
        expected = 2 * jobs + 0.5 * circuits + 1e-4 * shots
        assert own[f"{kind}_bill"].tolist() == pytest.approx(expected.tolist())
        assert (circuits >= own.settings).all()
    assert (own.run_shots > 0.7 * own.exact_cost / own.precision**2).all()
    assert bills[bills.pricing.isna()].run_bill.isna().all()


def test_a_shot_is_priced_by_its_gates_in_qubit_space_too(bills):
    rows = bills.query("pricing == 'quantinuum' and precision == 3e-3").set_index("method")
    a_shot = 5000 * (rows.run_bill - 5 * rows.run_jobs) / rows.run_shots
    assert a_shot["qwc"] == pytest.approx(6 + 10 * 6)  # A turn, a reset and a reading of 6 qubits.
    assert a_shot["qwc"] + 10 < a_shot["ics"] < a_shot["f3-lr-full"]


def test_a_device_s_timing_is_the_sum_of_its_parts():
    def seconds(**parts):
        timing = studies.DeviceTiming(**{"shot": 0, "layer": 0, "circuit": 0} | parts)
        return studies.run_study("H3+", "lr", repeats=0, timing=timing).iloc[0]

    row = seconds(shot=2.0, circuit=3.0)
    assert row.device_seconds == 2 * row.shots + 3 * row.settings
    assert seconds().device_seconds == 0


def test_pricings_of_one_name_are_told_apart(tmp_path):
    ibm = fffcirq.Pricing.named("ibm")
    grid = {"systems": "H3+", "methods": "lr", "repeats": 0, "directory": tmp_path}
    table = studies.run_study(**grid, pricings=[ibm, dataclasses.replace(ibm, job=600)])
    assert table.pricing.tolist() == ["ibm", "ibm,job=600"]
    assert table.predicted_bill[0] < 600 < table.predicted_bill[1]
    pd.testing.assert_frame_equal(studies.run_study(**grid, pricings="ibm"), table[:1])
    twins = [dataclasses.replace(OWN, name="ours", job=job) for job in (1, 2)]
    with pytest.raises(ValueError, match="two pricings are called 'ours'"):
        studies.run_study(**grid, pricings=twins)


def test_the_map_knows_the_limits_of_free_and_of_dear_circuits():
    row = {"fractions": [0.5, 0.3, 0.2], "shots": 10**5, "precision": 1e-3, "predicted_cost": 0.1}
    free, dear = row_bills(row, np.array([1e-3, 2e-3]), np.array([0, 1e9]))
    assert free == pytest.approx([1e5, 2.5e4], rel=0.03)
    assert dear - 3e9 == pytest.approx(3 * (0.25 + 0.09 + 0.04) * np.array([1e5, 2.5e4]), rel=1e-3)
    assert PlannedRun(OWN, CircuitSize(8)).circuit_shots == pytest.approx(5000)
    braket = PlannedRun(fffcirq.Pricing.named("braket"), CircuitSize(8))
    assert braket.circuit_shots == pytest.approx(9 * 0.3 / 1000 / 0.00145)  # Nine further jobs.


def test_the_plots_draw_a_saved_table(bills, tmp_path):
    studies.save_table(bills, tmp_path / "t.json")
    table = studies.load_table(tmp_path / "t.json")
    pd.testing.assert_frame_equal(table, bills)
    own = table.query("unit == '$' and method != 'ics'")
    amounts = studies.plot_bills(own)
    assert list(amounts.axes[0].lines[0].get_ydata()) == list(own.run_bill[:2])
    cheapest = studies.plot_cheapest(own, [OWN, "ibm"])
    assert [text.get_text() for text in cheapest.legends[0].texts] == ["f3-lr-full"]
    for figure in amounts, cheapest:
        figure.savefig(io.BytesIO(), dpi=30)
    assert len(studies.plot_costs(table).legends[0].texts) == 3 * 3
    with pytest.raises(ValueError, match="no bills"):
        studies.plot_bills(table[table.pricing.isna()])


def test_a_published_cost_has_one_row_whatever_the_pricings():
    table = studies.run_study("H3+", ["spp", "qwc"], pricings=["google", "ibm"], repeats=0)
    assert table.method.tolist() == ["spp", "qwc", "qwc"] and table.exact_cost.notna().all()
    assert table.pricing.isna().tolist() == [True, False, False]


def test_a_saved_table_of_bills_opens():
    table = studies.load_table(Path(__file__).parents[1] / "data/study-v3.json")
    assert table.pricing.tolist() == ["google"] * 2 and table.run_jobs.tolist() == [1, 1]
    assert list(map(len, table.fractions)) == table.settings.tolist()


def test_a_vqe_s_bill_is_that_of_its_jobs():
    h2 = {"H2": [("H", (0, 0, 0)), ("H", (0, 0, 0.74))]}
    row = studies.run_study(h2, "lr", pricings=OWN, ansatz="uccsd", repeats=0).iloc[0]
    expected = 2 * row.vqe_jobs + 0.5 * row.vqe_circuits + 1e-4 * row.vqe_shots
    assert row.vqe_bill == pytest.approx(expected) and row.vqe_jobs > row.predicted_jobs
