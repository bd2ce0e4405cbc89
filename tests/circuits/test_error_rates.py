import numpy as np
import pytest

import fffcirq
from fffcirq import ErrorRates, compile_measurements


@pytest.mark.parametrize(
    ("noise", "error", "message"),
    [
        (0.7, ValueError, "below 0.5"),
        (float("nan"), ValueError, "NaN"),
        ("sycamore", ValueError, "choose from rainbow"),
        (True, TypeError, "ErrorRates, not bool"),
        (ErrorRates([0.01] * 4), ValueError, "4 rates, and 4 qubits need 3"),
    ],
)
def test_bad_noise(h2, noise, error, message):
    with pytest.raises(error, match=message):
        compile_measurements(h2.operator, 2, noise=noise)


def test_too_many_qubits_for_noise():
    problem = fffcirq.from_spatial_integrals(np.eye(17), np.zeros((17,) * 4), n_electrons=2)
    with pytest.raises(ValueError, match="limited to 32 qubits"):
        compile_measurements(problem, noise=0.01)


def test_a_device_gives_its_calibrations_rates(h2):
    engine = pytest.importorskip("cirq_google").engine
    calibration, line = (
        engine.load_median_device_calibration("weber"),
        fffcirq.choose_line("weber", 4),
    )
    rates = ErrorRates.from_calibration(calibration, line)
    assert rates.on_1 == tuple(calibration["parallel_p11_error"][(q,)][0] for q in line.qubits)
    assert len(rates.two_qubit) == 3 and 1e-3 < min(rates.two_qubit) < 0.02
    by_name, by_rates = (compile_measurements(h2.operator, 2, noise=x) for x in ("Weber", rates))
    assert by_name.shots_for(1e-3) == by_rates.shots_for(1e-3)
