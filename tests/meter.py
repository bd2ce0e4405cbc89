"""A sampler that sees a run as a service would, and prices it without fffcirq."""

import itertools

import cirq
from cirq_google.engine import runtime_estimator


class Meter(cirq.Sampler):
    """Keeps each job: neighbours in one call that have equal repetitions."""

    def __init__(self, sampler=None, fails_at=None):
        self.sampler = sampler or cirq.Simulator(seed=0)
        self.jobs = []
        self.fails_at = fails_at

    def run_sweep(self, program, params, repetitions=1):
        return self.run_batch([program], [params], [repetitions])[0]

    def run_batch(self, programs, params_list=None, repetitions=1):
        if len(self.jobs) == self.fails_at:
            raise ConnectionError("the queue closed")
        for shots, pairs in itertools.groupby(
            zip(programs, repetitions, strict=True), lambda x: x[1]
        ):
            self.jobs.append(([program for program, _ in pairs], shots))
        return self.sampler.run_batch(programs, params_list, repetitions)

    @property
    def counts(self):
        """The jobs, circuits and shots."""
        circuits = [len(programs) for programs, _ in self.jobs]
        shots = sum(len(programs) * shots for programs, shots in self.jobs)
        return len(self.jobs), sum(circuits), shots

    def google_seconds(self):
        return sum(
            runtime_estimator.estimate_run_batch_time(programs, [None] * len(programs), shots)
            for programs, shots in self.jobs
        )

    def ibm_seconds(self):
        jobs, _, shots = self.counts
        return 2 * jobs + 0.00035 * shots

    def quantinuum_credits(self):
        total = 0
        for (program,), shots in self.jobs:
            widths = [len(x.qubits) for x in program.all_operations() if not cirq.is_measurement(x)]
            prepared_and_measured = 2 * len(program.all_qubits())
            gates = widths.count(1) + 10 * widths.count(2) + 5 * prepared_and_measured
            total += 5 + shots * gates / 5000
        return total
