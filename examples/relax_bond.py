"""Finds the bond length of lithium hydride from sampled forces."""

import cirq
import pyscf.gto

import fffcirq

STIFFNESS = 0.12  # A guess, in Ha/bohr². It sets the size of the steps, and not where they end.


def calculation(length):
    atoms = [("Li", (0, 0, 0)), ("H", (0, 0, length))]
    field = pyscf.gto.M(atom=atoms, unit="Bohr", verbose=0).RHF().run()
    cas = field.CASCI(3, 2)
    cas.mo_coeff = cas.sort_mo([2, 3, 6])  # The valence σ orbitals.
    return cas


simulator, length = cirq.Simulator(seed=0), 2.5
for precision in 4e-3, 2e-3, 1e-3, 3e-4:
    cas = calculation(length)
    along_z = fffcirq.force_operators(cas, exact_state=True)[2::3]
    plan = fffcirq.compile_observables(cas, along_z, precision, iterations=25)
    state = fffcirq.prepare_state(fffcirq.state_vector(cas))  # Your VQE goes here.
    estimator = fffcirq.Estimator(simulator, plan.schedule)
    result = estimator.run(state, observables=along_z, observable_precision=precision)
    force = result.observables().combined([-0.5, 0.5])
    print(f"{length:.4f} bohr: force {force} Ha/bohr, from {result.shots:,} shots")
    length += float(force.values) / STIFFNESS

slope = (calculation(length + 0.01).kernel()[0] - calculation(length - 0.01).kernel()[0]) / 0.02
print(f"{length:.4f} bohr: the exact energy's slope is {slope:.6f} Ha/bohr")
