"""A study's exact columns, at any size."""

import numpy as np
import pytest

import fffcirq
from fffcirq import studies
from fffcirq.studies import case

CASE = case.Case("system", 1.0, "f3-lr-full", "cisd", 0, (1e-2,), 5, studies.DeviceTiming())


def test_past_26_qubits():
    h = -np.eye(14, k=1) - np.eye(14, k=-1)
    g = np.einsum("pq,qr,rs->pqrs", *[np.eye(14)] * 3)
    (row,) = case.run_case(CASE, fffcirq.from_spatial_integrals(h, g, n_electrons=(1, 1)))
    pair = np.kron(h, np.eye(14)) + np.kron(np.eye(14), h) + np.diag(np.eye(14).ravel())
    assert row["exact_energy"] == pytest.approx(np.linalg.eigvalsh(pair)[0])


def test_distributions_that_are_not_kept_give_the_same_rows(monkeypatch):
    kept = case.run_case(CASE, problem := fffcirq.molecule("H3+"))
    monkeypatch.setattr(case, "_MAX_STORED_OUTCOMES", 0)
    assert case.run_case(CASE, problem) == kept
