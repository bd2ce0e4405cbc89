import concurrent.futures
import threading
import warnings

import pytest

from fffcirq._support.recording import recorded_warnings


def test_each_thread_records_its_own_and_others_keep_their_filters():
    inside = threading.Barrier(3, timeout=10)

    def work(name):
        with recorded_warnings() as caught:
            inside.wait()
            warnings.warn(name, stacklevel=1)
            inside.wait()
        return caught

    with warnings.catch_warnings(action="error"), concurrent.futures.ThreadPoolExecutor(2) as pool:
        found = pool.map(work, "ab")
        inside.wait()
        with pytest.raises(UserWarning):
            warnings.warn("c", stacklevel=1)
        inside.wait()
        assert list(found) == [[(UserWarning, "a")], [(UserWarning, "b")]]


def test_a_deprecation_is_not_recorded_though_it_is_a_user_warning():
    class Deprecated(UserWarning, DeprecationWarning):
        pass

    with pytest.warns(Deprecated), recorded_warnings() as caught:
        warnings.warn("old", Deprecated, stacklevel=1)
    assert caught == []
