"""Control of the thread pools that NumPy, SciPy and PySCF each bring."""

import concurrent.futures
import contextlib
import functools
import importlib
import math
import sys
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeVar

import numpy as np  # noqa: F401  Its BLAS must be loaded to be found.
import threadpoolctl

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Each worker holds its own working arrays, and all of them wait on the one interpreter lock.
_MOST_WORKERS = 4

# A BLAS's thread limit belongs to the process, and so does the record of who has lowered it.
_lock = threading.Lock()
_users: Counter[str] = Counter()  # By each library's path: the blocks that hold it to one thread.
_allowed: dict[str, int] = {}  # By each library's path: the limit to restore.


@functools.lru_cache(maxsize=1)
def _search(n_modules: int) -> threadpoolctl.ThreadpoolController:
    """Finds the loaded thread pools. `n_modules` only tells the cache when to look again."""
    return threadpoolctl.ThreadpoolController()


def _pools(user_api: str) -> threadpoolctl.ThreadpoolController:
    """Returns the thread pools of one API, among the libraries loaded so far.

    The search is slow, and is repeated only after an import.
    """
    return _search(len(sys.modules)).select(user_api=user_api)


def available_threads() -> int:
    """Returns the number of threads that the user's BLAS is allowed."""
    return max((pool.num_threads for pool in _pools("blas").lib_controllers), default=1)


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Runs each BLAS that is already loaded on one thread. It imports nothing.

    The limit belongs to the process, so it lasts until the last thread leaves.
    """
    with _lock:
        pools = _pools("blas").lib_controllers
        for pool in pools:
            if not _users[pool.filepath]:
                _allowed[pool.filepath] = pool.num_threads
                pool.set_num_threads(1)
            _users[pool.filepath] += 1
    try:
        yield
    finally:
        with _lock:
            for pool in pools:
                _users[pool.filepath] -= 1
                if not _users[pool.filepath]:
                    pool.set_num_threads(_allowed[pool.filepath])


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Runs BLAS and OpenMP on one thread, for work that goes on to use SciPy or PySCF.

    On small matrices the pools only fight for the cores, and OpenMP's sums change in the last
    digit from run to run, which an optimiser amplifies. OpenMP's limit belongs to the calling
    thread.
    """
    for module in ("scipy.linalg", "pyscf.ci", "pyscf.fci"):
        importlib.import_module(module)  # Only a library that is loaded can be limited.
    with single_threaded_blas(), _pools("openmp").limit(limits=1):
        yield


def threaded_map(
    function: Callable[[_Item], _Result],
    items: Collection[_Item],
    report: Callable[[int], object] = lambda done: None,
) -> list[_Result]:
    """Calls a function on each item in worker threads, and returns the results in order.

    There are as many workers as BLAS has threads, with BLAS on one thread in each. The results do
    not depend on the number of workers. Within `single_threaded`, and within `function` itself,
    this is a plain loop.

    Args:
        function: It must be safe to call from several threads.
        items: Its arguments.
        report: Told how many results there are so far, on the calling thread.
    """
    workers = min(available_threads(), _MOST_WORKERS, len(items))
    results = []
    with single_threaded_blas(), contextlib.ExitStack() as stack:
        found: Iterable[_Result] = map(function, items)
        if workers > 1:
            pool = concurrent.futures.ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, cancel_futures=True)
            found = pool.map(function, items)
        for result in found:
            results.append(result)
            report(len(results))
    return results


def even_chunks(count: int, most: int) -> list[slice]:
    """Splits `count` items into slices of at most `most`, which two threads can share evenly."""
    n_chunks = 2 * math.ceil(count / (2 * most))
    size = math.ceil(count / n_chunks)
    return [slice(start, start + size) for start in range(0, count, size)]
