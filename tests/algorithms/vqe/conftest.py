import chance
import cirq
import numpy as np
import pytest
import truth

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


@pytest.fixture(scope="session")
def energy_of():
    def energy(molecule, circuit, params):
        """By Cirq and OpenFermion alone."""
        qubits = cirq.LineQubit.range(molecule.operator.n_qubits)
        resolved = cirq.resolve_parameters(circuit, params)
        return truth.mean(
            molecule.matrix, resolved.final_state_vector(qubit_order=qubits, dtype=complex)
        )

    return energy


@pytest.fixture(scope="session")
def assert_near():
    def check(above, result, *, sees):
        """The energy is as near its minimum as the result says, and a miss of `sees` would show.

        `distance` is a 95% bound on half the squared error of the gradient. That has its longest
        tail if one direction holds it all, where this factor leaves a false alarm at chance.RATE.
        """
        factor = (chance.sigmas() / 1.96) ** 2
        assert result.distance <= result.tolerance < sees / factor
        assert -1e-7 < above < factor * result.tolerance

    return check
