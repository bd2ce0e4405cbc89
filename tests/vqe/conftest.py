import cirq
import numpy as np
import pytest

import fffcirq


class Counting(cirq.Sampler):
    """A simulator that counts its shots, and may fail once past a number of them."""

    def __init__(self, seed=0, fails_after=np.inf):
        self.simulator, self.shots, self.fails_after = cirq.Simulator(seed=seed), 0, fails_after

    def run_sweep(self, program, params, repetitions=1):
        if self.shots + repetitions > self.fails_after:
            raise OSError("the line is down")
        self.shots += repetitions
        return self.simulator.run_sweep(program, params, repetitions)


@pytest.fixture
def counting():
    return Counting


@pytest.fixture
def on_h2(h2_schedule):
    def estimator(seed=0, **how):
        sampler = cirq.Simulator(seed=seed)
        return fffcirq.Estimator(sampler, h2_schedule, max_repetitions=10**12, **how)

    return estimator
