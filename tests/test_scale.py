"""Sizes past the CI matrix and past 64 bits, and the limits beyond those."""

import cirq
import numpy as np
import pyscf.ci
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements


@pytest.mark.parametrize("spin", [0, 2])
def test_fragments_of_32_qubits_give_the_integrals_and_the_cisd_energy(spin):
    case = truth.chain(16, spin=spin)
    schedule = compile_measurements(case.mean_field, backend="auto")
    expected = pyscf.ci.CISD(case.mean_field).run(conv_tol=1e-11).e_tot
    assert schedule.predicted_energy == pytest.approx(expected, abs=1e-6)
    total = schedule.problem().operator
    missed = abs(total.two_body_tensor - case.operator.two_body_tensor).max()
    assert missed <= schedule.truncation_bound < 1e-6
    np.testing.assert_allclose(total.one_body_tensor, case.operator.one_body_tensor, atol=1e-6)


def test_everything_works_on_72_qubits(tmp_path):
    n, rng = 36, np.random.default_rng(0)
    energies, couplings = np.arange(n, dtype=float), rng.random((n, n)) / 100
    g = np.einsum("pq,rs,pr->pqrs", np.eye(n), np.eye(n), couplings + couplings.T)
    problem = fffcirq.from_spatial_integrals(np.diag(energies), g, n_electrons=4)
    compile_measurements(problem).save(tmp_path / "schedule")
    schedule = fffcirq.load_schedule(tmp_path / "schedule")

    qubits = cirq.LineQubit.range(2 * n)
    preparation = cirq.Circuit(cirq.X(qubits[k]) for k in (0, 1, 70, 71))
    samples = fffcirq.EnergySampler(cirq.ClassicalStateSimulator(), schedule).sample(
        preparation, qubits, shots=10
    )
    samples.save(tmp_path / "samples")
    assert fffcirq.load_samples(tmp_path / "samples").counts == ({"11" + "0" * 68 + "11": 10},)
    expected = 2 * 35 + g[0, 0, 0, 0] + g[35, 35, 35, 35] + 4 * g[0, 0, 35, 35]
    estimate = fffcirq.estimate_energy(schedule, samples, post_select="spin")
    assert estimate.energy == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{"method": "joint"}, {"method": "gfro"}, {"proxy": "fci"}, {"backend": "ci-matrix"}]
)
def test_limits_give_the_memory_and_the_way_out(options):
    problem = fffcirq.from_spatial_integrals(np.eye(20), np.zeros((20,) * 4), n_electrons=20)
    way_out = "auto" if options.get("method") == "joint" else "f3-lr-full"
    with pytest.raises(ValueError, match=f"[MG]B.*'{way_out}'"):
        compile_measurements(problem, **options)


def test_too_many_orbitals_are_refused_unread():
    with pytest.raises(ValueError, match=r"limit of 100.*GB"):
        fffcirq.from_spatial_integrals(np.eye(500), np.broadcast_to(0.0, (500,) * 4))
