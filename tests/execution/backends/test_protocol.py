"""The seam for backends, used as a contributor would."""

import chance
import cirq
import noisy
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.execution import backends
from fffcirq.execution.backends.protocol import Answer, Backend, JobLimits, Request


class Service:
    """It is no `cirq.Sampler`."""

    def __init__(self, fails_at=None, seed=None):
        self.seed = np.random.default_rng(0) if seed is None else seed
        self.jobs = []
        self.fails_at = fails_at


class ServiceBackend(Backend):
    @classmethod
    def for_sampler(cls, sampler, limits):
        return cls(sampler, limits) if isinstance(sampler, Service) else None

    def __init__(self, service, limits):
        self.service = service
        self.limits = limits.at_most(circuits_per_batch=50)

    def run(self, submission):
        for job in submission.jobs(self.limits):
            if len(self.service.jobs) == self.service.fails_at:
                raise ConnectionError("the queue closed")
            self.service.jobs.append(job)
            yield [Answer.from_counts(x, self.counts(x), bit_order="little") for x in job]

    def counts(self, request):
        chances = noisy.ideal(request.circuit(), request.qubits)
        rng = np.random.default_rng(self.service.seed)
        counts = rng.multinomial(request.shots, chances / chances.sum())
        return {f"{outcome:04b}"[::-1]: count for outcome, count in enumerate(counts)}


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(backends, "ServiceBackend", ServiceBackend, raising=False)
    entry = "fffcirq.execution.backends:ServiceBackend"
    monkeypatch.setattr(backends, "BACKEND_CLASSES", (entry, *backends.BACKEND_CLASSES))


STATES = [cirq.Circuit(cirq.X.on_each(pair)) for pair in (noisy.QUBITS[:2], noisy.QUBITS[2:])]


def test_a_round_comes_whole_across_states_noise_levels_and_the_readout(h2_schedule):
    service = Service()
    options = {"zne": (1, 3), "readout": "measure", "circuits_per_batch": 1000}
    estimator = fffcirq.Estimator(service, h2_schedule, **options)
    result = estimator.run(STATES, weights=[1, -1], shots=40_000)
    (job,) = service.jobs
    size = 2 * len(h2_schedule.settings)
    assert [request.owner for request in job] == ["readout"] * 2 + [0] * size + [1] * size
    assert sum(request.shots for request in job) == result.shots
    first, second = map(h2_schedule.exact_energy, STATES)
    chance.assert_agrees(result.energy, first - second, result.std_error, sees=0.1)


def test_a_failed_job_loses_only_itself_and_the_run_resumes(h2_schedule):
    service = Service(fails_at=2)
    with pytest.raises(fffcirq.SamplingError, match="queue closed") as caught:
        fffcirq.Estimator(service, h2_schedule, max_repetitions=300).run(STATES[0], shots=2000)
    assert caught.value.result.shots == sum(x.shots for job in service.jobs for x in job) > 0
    estimator = fffcirq.Estimator(Service(), h2_schedule)
    assert estimator.run(STATES[0], shots=2000, resume=caught.value.result).shots == 2000


def test_the_check_for_contributors_passes_a_right_backend():
    truth.assert_backend(Service())


def test_that_check_notices_reversed_bits(monkeypatch):
    right = ServiceBackend.counts
    monkeypatch.setattr(
        ServiceBackend, "counts", lambda *x: {bits[::-1]: n for bits, n in right(*x).items()}
    )
    with pytest.raises(AssertionError, match="order"):
        truth.assert_backend(Service())


def test_any_backend_that_repeats_its_shots_is_warned_of(h2_schedule):
    estimator = fffcirq.Estimator(Service(seed=1), h2_schedule, max_repetitions=200)
    with pytest.warns(fffcirq.SamplingWarning, match="repeats its shots"):
        estimator.run(noisy.ansatz(), shots=8000)


def test_a_backend_s_own_limit_binds_only_where_it_is_tighter():
    assert JobLimits(10, 100).at_most(max_repetitions=20, circuits_per_batch=50) == JobLimits(
        10, 50
    )


def test_jobs_keep_to_the_limits_and_lose_no_shot():
    requests = [Request(0, None, number, shots) for number, shots in enumerate([7, 1, 1, 1, 3])]
    jobs = JobLimits(max_repetitions=5, circuits_per_batch=3).jobs(requests)
    found = [[(request.number, request.shots) for request in job] for job in jobs]
    assert found == [[(0, 5)], [(0, 2), (1, 1), (2, 1)], [(3, 1), (4, 3)]]


def test_what_no_backend_takes_is_refused(h2_schedule):
    with pytest.raises(TypeError, match=r"must be a cirq\.Sampler, not str"):
        fffcirq.Estimator("willow_pink", h2_schedule)
