"""The seam for backends, used as a contributor would."""

import chance
import cirq
import noisy
import numpy as np
import pytest

import fffcirq
from fffcirq.analysis.tally import Tally
from fffcirq.execution import backends
from fffcirq.execution.backends.protocol import Answer, Backend, JobLimits, Request


class Service:
    """It is no `cirq.Sampler`."""

    def __init__(self, fails_at=None):
        self.rng = np.random.default_rng(0)
        self.jobs = []
        self.fails_at = fails_at


class ServiceBackend(Backend):
    @classmethod
    def for_sampler(cls, sampler, limits):
        return cls(sampler, limits) if isinstance(sampler, Service) else None

    def __init__(self, service, limits):
        self.service = service
        self.limits = limits

    def run(self, submission):
        for job in self.limits.jobs(submission.requests):
            if len(self.service.jobs) == self.service.fails_at:
                raise ConnectionError("the queue closed")
            self.service.jobs.append(job)
            yield [Answer(request, self.counts(request)) for request in job]

    def counts(self, request):
        chances = noisy.ideal(request.circuit(), request.qubits)
        counts = self.service.rng.multinomial(request.shots, chances / chances.sum())
        return Tally.from_numbers(len(request.qubits), np.arange(len(counts)), counts)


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


def test_jobs_keep_to_the_limits_and_lose_no_shot():
    requests = [Request(0, None, number, shots) for number, shots in enumerate([7, 1, 1, 1, 3])]
    jobs = JobLimits(max_repetitions=5, circuits_per_batch=3).jobs(requests)
    found = [[(request.number, request.shots) for request in job] for job in jobs]
    assert found == [[(0, 5)], [(0, 2), (1, 1), (2, 1)], [(3, 1), (4, 3)]]


def test_what_no_backend_takes_is_refused(h2_schedule):
    with pytest.raises(TypeError, match=r"must be a cirq\.Sampler, not str"):
        fffcirq.Estimator("willow_pink", h2_schedule)
