import dataclasses
import pickle

import pytest


def test_too_few_shots_give_the_minimum(h4_schedule):
    with pytest.raises(ValueError, match="minimum of 22"):
        h4_schedule.allocate(21)


@pytest.mark.parametrize("precision", [0.03, 1e-3, 1e-6])
def test_shots_for_reaches_the_precision(h4_schedule, precision):
    shots = h4_schedule.shots_for(precision)
    assert h4_schedule.predicted_error(shots) <= precision * (1 + 1e-9)
    ideal = h4_schedule.predicted_cost / precision**2
    assert ideal <= shots <= 1.03 * ideal + 100  # The error bar itself takes a few shots.


def test_schedules_are_immutable(h4_schedule):
    with pytest.raises(dataclasses.FrozenInstanceError):
        h4_schedule.constant = 0
    with pytest.raises(AttributeError):
        h4_schedule.settings[0].fraction = 1
    assert pickle.loads(pickle.dumps(h4_schedule)) == h4_schedule
