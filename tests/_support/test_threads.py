import subprocess
import sys
import threading

import pytest

from fffcirq._support import threads

PROGRAM = """
import sys, threadpoolctl
from fffcirq._support.threads import available_threads, single_threaded_blas
threadpoolctl.threadpool_limits(2)
first, second = single_threaded_blas(), single_threaded_blas()
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
held = available_threads()
second.__exit__(None, None, None)
print(held, available_threads(), "pyscf" in sys.modules)
"""


def test_blas_is_held_until_the_last_user_leaves_and_pyscf_is_not_imported():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "2", "False"], done.stderr


def test_workers_run_together_and_results_and_reports_come_in_order(monkeypatch):
    monkeypatch.setattr(threads, "available_threads", lambda: 2)
    both, reports = threading.Barrier(2, timeout=60), []

    def square(x):
        both.wait()
        return x * x

    def report(done):
        reports.append((done, threading.get_ident()))

    assert threads.threaded_map(square, range(4), report) == [0, 1, 4, 9]
    assert reports == [(done, threading.get_ident()) for done in (1, 2, 3, 4)]
    assert threads.threaded_map(square, []) == []


def test_an_error_in_a_worker_reaches_the_caller_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(threads, "available_threads", lambda: 2)
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        threads.threaded_map(lambda x: 1 / x, range(50))
    assert threading.active_count() == before
