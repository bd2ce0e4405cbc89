import numpy as np
import pytest

from fffcirq import ReadoutErrors, estimate_energy


@pytest.mark.parametrize("rates", [(0.6, 0.1), (-0.1, 0.1), (np.nan, 0), ([0.1] * 3, 0.1)])
def test_bad_readout_rates(h2_schedule, bits, rates):
    with pytest.raises(ValueError, match=r"on_0|3 readout rates"):
        estimate_energy(h2_schedule, bits, readout=ReadoutErrors(*rates))
