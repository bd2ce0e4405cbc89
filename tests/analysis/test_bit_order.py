import functools

import cirq
import numpy as np
import openfermion
import pytest
import truth

import fffcirq
from fffcirq import SamplingWarning
from fffcirq.analysis.bit_order import warn_if_misordered
from fffcirq.analysis.tally import Tally

BITS = (np.arange(256)[:, None] >> np.arange(8)[::-1]) & 1
REVERSED, RELAID = np.arange(8)[::-1], [0, 2, 4, 6, 1, 3, 5, 7]


@functools.cache
def unitary(setting):
    qubits = cirq.LineQubit.range(8)
    return setting.circuit(qubits).unitary(qubit_order=qubits)


def shots(schedule, state, columns=slice(None), noise=0.0):
    rng, packed = np.random.default_rng(0), np.packbits(BITS[:, columns], axis=1)
    tallies = []
    for setting, count in zip(schedule.settings, schedule.allocate(20_000), strict=True):
        chances = abs(unitary(setting) @ state) ** 2
        chances = (1 - noise) * chances / chances.sum() + noise / 256
        tallies.append(Tally.from_packed(8, packed, rng.multinomial(count, chances)))
    return tallies


@pytest.fixture(scope="module", params=["interleaved", "blocked"])
def case(request, h4):
    schedule = fffcirq.compile_measurements(h4.operator, 4, layout=request.param)
    other = "blocked" if request.param == "interleaved" else "interleaved"
    right, wrong = (fffcirq.state_vector(h4.operator, 4, layout=x) for x in (request.param, other))
    return schedule, right, wrong


@pytest.mark.parametrize("noise", [0, 0.2])
def test_each_mistake_is_named(case, noise):
    schedule, right, wrong = case
    for state, columns, cause in (
        (right, REVERSED, "bits in reverse order"),
        (right, RELAID, "bits reordered"),
        (wrong, slice(None), "prepared in the .* layout's order. "),
        (wrong, REVERSED, "layout's order and its bits were then reversed"),
    ):
        with pytest.warns(SamplingWarning, match=cause):
            warn_if_misordered(schedule, shots(schedule, state, columns, noise))


@pytest.mark.filterwarnings("error")
def test_honest_states_raise_no_alarm(h4, h4_schedule):
    sector = np.flatnonzero((BITS[:, ::2].sum(1) == 2) & (BITS[:, 1::2].sum(1) == 2))
    matrix = openfermion.get_sparse_operator(h4.operator)[sector][:, sector].toarray()
    in_sector = np.hstack(
        [np.linalg.eigh(matrix)[1], np.random.default_rng(0).normal(size=(36, 9))]
    )
    others = np.eye(256)[[0, 0b11100000, 0b11111100, 0b00000111, 0b11101000]]
    for state in *(np.eye(256)[:, sector] @ in_sector).T, *others, truth.random_state(8, 0):
        warn_if_misordered(h4_schedule, shots(h4_schedule, state))
    for noise in 0.1, 0.5, 1:
        warn_if_misordered(h4_schedule, shots(h4_schedule, h4.state, noise=noise))


def test_bits_that_were_read_here_are_not_doubted(case):
    schedule, right, wrong = case
    warn_if_misordered(schedule, shots(schedule, right, REVERSED), own_bits=True)
    with pytest.warns(SamplingWarning, match="layout"):
        warn_if_misordered(schedule, shots(schedule, wrong), own_bits=True)


def test_more_qubits_than_a_word_has_bits():
    one_body, two_body = np.diag(np.arange(34.0)), np.zeros((34,) * 4)
    problem = fffcirq.from_spatial_integrals(one_body, two_body, n_electrons=20)
    schedule = fffcirq.compile_measurements(problem, method="lr", proxy="hf")
    for bits, cause in (
        ("0" * 48 + "1" * 20, "reverse order"),
        (("1" * 10 + "0" * 24) * 2, "layout"),
    ):
        with pytest.warns(SamplingWarning, match=cause):
            warn_if_misordered(schedule, [Tally.from_counts({bits: 100}, 68)])


def test_reversed_bits_of_hartree_fock_in_jointly_optimised_bases(h4, h4_auto, h4_joint):
    """It is up to 4% as far from the proxy as its reversed bits are, depending on the bases."""
    for schedule in h4_auto, h4_joint:
        warn_if_misordered(schedule, shots(schedule, h4.determinant))
        with pytest.warns(SamplingWarning, match="bits in reverse order"):
            warn_if_misordered(schedule, shots(schedule, h4.determinant, REVERSED))
