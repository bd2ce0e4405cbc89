import csv
import io
from pathlib import Path

import pandas as pd

from fffcirq import studies


def test_files_round_trip_and_labels_stay_text(table, tmp_path):
    studies.save_table(table, tmp_path / "t.json")
    pd.testing.assert_frame_equal(studies.load_table(tmp_path / "t.json"), table)
    studies.save_table(table.assign(system='=1+1,"x"'), tmp_path / "t.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text())))
    assert {row["system"] for row in rows} == {'\'=1+1,"x"'}
    assert float(rows[0]["exact_energy"]) == table.exact_energy[0]


def test_both_saved_versions_open(tmp_path):
    data = Path(__file__).parents[1] / "data"
    assert studies.load_table(data / "study-v1.json").warnings.isna().all()
    table = studies.load_table(data / "study-v2.json")
    assert table.warnings.isna()[0] and "CISD is a poor proxy" in table.warnings[1]
    studies.save_table(table, tmp_path / "t.csv")
    old = pd.read_csv(data / "study-v2.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv")[old.columns], old)
