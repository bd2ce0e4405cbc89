def test_summary_has_the_gate_counts(h4_schedule):
    counts = h4_schedule.gate_counts("cz")
    text = h4_schedule.summary(gateset="cz")
    assert f"{counts.two_qubit} two-qubit (cz)" in text
    assert f"depth {counts.depth}" in text
