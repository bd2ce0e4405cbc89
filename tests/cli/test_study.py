def test_study_writes_its_table_and_plots(run, tmp_path):
    rows = run("study H3+ --methods lr qwc --scales 1 2 --repeats 50 -o out")["rows"]
    assert [row["method"] for row in rows] == ["lr", "qwc"] * 2
    written = {file.name for file in (tmp_path / "out").iterdir()}
    assert written >= {"study.csv", "study.json", "costs.png", "errors.png", "dissociation.png"}
