import concurrent.futures
import threading
import warnings

import chance
import distributed
import numpy as np
import pandas as pd
import pytest
import truth

import fffcirq
from fffcirq import studies
from fffcirq.studies import case

STRETCHED = {"systems": "H4", "methods": "lr", "scales": [1, 3], "repeats": 0}


def test_a_tidy_table_whose_errors_match_the_predictions(table, h4, h4_schedule):
    assert len(table) == 2 * 4 * 2 * 2
    assert set(table.query("source == 'published'")["method"]) == {"spp"}
    row = table.query("system == 'H4' and method == 'f3-lr-full'").iloc[0]
    assert (row.exact_energy, row.exact_cost) == pytest.approx(
        truth.energy_and_cost(h4_schedule, h4.state), rel=1e-4
    )
    sampled = table.dropna(subset="observed_error")
    assert len(sampled) == 16
    chance.assert_agrees(sampled.observed_error, sampled.exact_error, sampled.observed_error_std)
    for coverage in sampled.coverage:
        chance.assert_share(np.arange(1000) < round(1000 * coverage), 0.95, 0.97, sees=0.9)


def test_a_case_from_another_release_is_run_again(tmp_path, monkeypatch):
    def saved():
        studies.run_study("H3+", "lr", repeats=0, directory=tmp_path)
        return len(list(tmp_path.iterdir()))

    assert saved() == saved() == 1
    monkeypatch.setattr(fffcirq, "__version__", "0.2.0")
    assert saved() == 2


def test_a_rerun_resumes_and_a_failure_stops_nothing(tmp_path, monkeypatch):
    grid = {"systems": ["H3+", tmp_path / "late.xyz"], "repeats": 10, "directory": tmp_path / "s"}
    with pytest.warns(UserWarning, match="2 of 4 cases failed"):
        first = studies.run_study(**grid)
    assert first.error.notna().tolist() == [False, False, True, True]

    sizes = []

    def counting(problem, **options):
        sizes.append(problem.n_qubits)
        return fffcirq.compile_measurements(problem, **options)

    monkeypatch.setattr(case, "compile_measurements", counting)
    for length in 0.7, 0.8:
        (tmp_path / "late.xyz").write_text(f"H 0 0 0\nH 0 0 {length}")
        pd.testing.assert_frame_equal(studies.run_study(**grid)[:2], first[:2])
    assert sizes == [4] * 4


def test_threads_give_the_serial_table(table, full_grid):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(studies.run_study(**full_grid, executor=pool), table)


@pytest.mark.slow
def test_dask_gives_the_serial_table_though_a_worker_is_lost(table, full_grid):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        lost = []

        def kill_a_busy_worker(*_):
            busy = [address for address, tasks in client.processing().items() if tasks]
            for nanny in cluster.workers.values():
                if not lost and nanny.worker_address in busy:
                    lost.append(nanny.pid)
                    nanny.process.process.kill()

        result = studies.run_study(
            **full_grid, executor=client.get_executor(pure=False), progress=kill_a_busy_worker
        )
        with pytest.warns(fffcirq.PoorProxyWarning, match="H4 at scale 3 with lr"):
            far = studies.run_study(**STRETCHED, executor=client.get_executor(pure=False))
    assert far.warnings.notna().tolist() == [False, True]
    assert lost
    pd.testing.assert_frame_equal(result, table)


def test_warnings_reach_the_caller_and_their_own_rows(tmp_path):
    filters, tables = list(warnings.filters), []
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        for options in {}, {"executor": pool, "directory": tmp_path}, {"directory": tmp_path}:
            with pytest.warns(fffcirq.PoorProxyWarning, match="H4 at scale 3 with lr") as caught:
                tables.append(studies.run_study(**STRETCHED, **options))
            assert len(caught) == 1
            pd.testing.assert_frame_equal(tables[-1], tables[0])
    assert tables[0].warnings.isna()[0] and tables[0].warnings[1].startswith("PoorProxyWarning: ")
    pd.testing.assert_frame_equal(studies.run_study(**STRETCHED), tables[0])  # Here it is ignored.
    assert warnings.filters == filters


def test_a_cancelled_row_says_why():
    busy = threading.Event()

    class ShutsDown(concurrent.futures.ThreadPoolExecutor):
        def submit(self, *arguments):
            super().submit(busy.wait, 10)
            future = super().submit(*arguments)
            self.shutdown(wait=False, cancel_futures=True)
            busy.set()
            return future

    with pytest.warns(UserWarning, match="1 of 1 cases failed"):
        (error,) = studies.run_study("H3+", "lr", executor=ShutsDown(1)).error
    assert "cancelled" in error and "after shutdown" in error
