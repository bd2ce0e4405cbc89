"""The shortcuts of large spaces, on operators that are small enough to check."""

import pytest
import threadpoolctl
import truth

import fffcirq
from fffcirq._support import threads
from fffcirq.chemistry.hamiltonian import space


def as_large(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch, threadpoolctl.threadpool_limits(1):
        patch.setattr(space, "_LARGE_FROM_DIMENSION", 0)
        return fffcirq.compile_measurements(*arguments, **options)


@pytest.mark.parametrize("method", ["lr", "f3-lr-full", "f3-lr-r2"])
@pytest.mark.parametrize("kind", truth.KINDS)
def test_the_schedule_is_exact_and_its_prediction_right(kind, method, monkeypatch):
    operator = truth.random_operator(kind, 6, 3)
    schedule = as_large(monkeypatch, operator, (2, 1), method=method, backend="polynomial")
    truth.assert_measures(schedule, operator)
    state = fffcirq.state_vector(operator, (2, 1), state="cisd")
    predicted = schedule.predicted_energy, schedule.predicted_cost
    assert predicted == pytest.approx(truth.energy_and_cost(schedule, state), rel=1e-6)
    monkeypatch.setattr(space, "_LARGE_FROM_DIMENSION", 0)
    assert abs(truth.sparse(schedule.problem().operator - operator)).max() < 1e-7


@pytest.mark.parametrize(
    "options", [{}, {"iterations": 30}, {"proxy": "hf"}, {"mixing": 0}, {"precision": 1e-2}]
)
def test_minor_fragments_stay_as_they_are_and_the_cost_holds(options, monkeypatch):
    problem = fffcirq.molecule("LiH", basis="6-31g")
    plain = fffcirq.compile_measurements(problem, **options)
    quick = as_large(monkeypatch, problem, **options)
    assert quick.predicted_cost == pytest.approx(plain.predicted_cost, rel=1e-3)
    assert quick.predicted_energy == pytest.approx(plain.predicted_energy, abs=1e-10)
    if options.keys() <= {"iterations"}:
        assert all(share.fragment.linear.any() for share in quick._inner.shares) == bool(options)


@pytest.mark.parametrize("backend", ["polynomial", "ci-matrix"])
def test_the_number_of_workers_changes_no_bit(backend, monkeypatch):
    problem, found = fffcirq.molecule("LiH"), set()
    for workers in 1, 3:
        monkeypatch.setattr(threads, "available_threads", workers.__int__)
        found.add(as_large(monkeypatch, problem, backend=backend).fingerprint)
    assert len(found) == 1
