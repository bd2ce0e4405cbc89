"""Which schedules share a solver, and the options that the compiling calls take."""

import dataclasses
import gc
import inspect
import weakref

import numpy as np
import pytest

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import planned
from fffcirq.plan.observables.compiling import schedule_for
from fffcirq.plan.observables.solvers import Fit, solver_for


def solver_of(schedule):
    return solver_for(schedule, schedule._inner.space, Fit(schedule._inner.forecast.fractions))


def test_copies_share_a_solver_that_goes_with_the_last_of_them(h2):
    schedule = fffcirq.compile_measurements(h2.operator, 2)
    rotated = schedule.with_rotation(np.eye(2)[::-1])
    solver = weakref.ref(solver_of(rotated))
    assert solver_of(schedule) is solver()
    assert solver_of(dataclasses.replace(schedule, constant=1.0)) is solver()
    del schedule, rotated
    gc.collect(0)
    assert solver() is None


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {x.name: x.default for x in parameters if x.kind is x.KEYWORD_ONLY}


def test_compile_rdms_has_the_options_and_defaults_of_compile_measurements():
    expected = {**defaults_of(fffcirq.compile_measurements), "part": "spin-resolved"}
    assert defaults_of(fffcirq.compile_rdms) == expected


@pytest.mark.parametrize("name", ["max_settings", "max_depth", "mean_gates", "noise"])
def test_compile_rdms_refuses_what_would_not_bind_its_bases(h2, name):
    with pytest.raises(ValueError, match=f"{name} does not apply here"):
        fffcirq.compile_rdms(h2.operator, 2, **{name: 1})


def test_options_at_their_defaults_act_as_if_left_out(h2):
    defaults = defaults_of(fffcirq.compile_measurements)
    del defaults["method"], defaults["mode_order"]
    problem = planned(h2.operator, 2)
    given, left_out = (
        schedule_for(problem, [h2.operator], 1e-2, "f3-lr-full", None, options)[0]
        for options in (defaults, {})
    )
    assert given == left_out
