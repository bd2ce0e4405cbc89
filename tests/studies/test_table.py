import csv
import io

import pandas as pd

from fffcirq import studies


def test_files_round_trip_and_labels_stay_text(table, tmp_path):
    studies.save_table(table, tmp_path / "t.json")
    pd.testing.assert_frame_equal(studies.load_table(tmp_path / "t.json"), table)
    studies.save_table(table.assign(system='=1+1,"x"'), tmp_path / "t.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text())))
    assert {row["system"] for row in rows} == {'\'=1+1,"x"'}
    assert float(rows[0]["exact_energy"]) == table.exact_energy[0]
