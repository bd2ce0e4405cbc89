import subprocess
import sys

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
