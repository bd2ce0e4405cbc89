"""Fixtures for the tests of mitigation, which two folders share."""

import functools

import noisy
import pytest

import fffcirq
from fffcirq.circuits.density import DensitySimulator


@pytest.fixture(scope="package")
def schedule(h2):
    return fffcirq.compile_measurements(h2.operator, 2, layout="blocked", mixing=0.05)


@pytest.fixture(scope="package")
def distribution():
    simulator = DensitySimulator(noisy.AfterPairs(0.01), noisy.QUBITS)
    known = functools.cache(simulator.probabilities)
    return lambda circuit: known(circuit.freeze())


@pytest.fixture(scope="package")
def plan(schedule):
    return fffcirq.plan_mitigation(schedule, noisy.ansatz(), reference=True)
