import numpy as np
import pytest

from fffcirq import compile_measurements


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "f4"}, "unknown method 'f4'"),
        ({"layout": "zigzag"}, "unknown layout"),
        ({"proxy": "dmrg"}, "unknown proxy"),
        ({"proxy": np.ones(16)}, "normalised"),
        ({"proxy": np.eye(8)[0]}, r"shape \(16,\)"),
        ({"proxy": np.eye(16)[0]}, "electron counts"),
        ({"proxy": "fci", "backend": "polynomial"}, "only the 'cisd' and 'hf'"),
        ({"tolerance": -1}, "tolerance"),
        ({"mixing": 2}, "between 0 and 1"),
        ({"time_limit": 1}, "only to method 'joint'"),
    ],
)
def test_bad_options_name_the_cause(h2, options, cause):
    with pytest.raises(ValueError, match=cause):
        compile_measurements(h2.operator, 2, **options)
