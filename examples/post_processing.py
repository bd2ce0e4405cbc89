"""From raw bitstrings with readout errors to an energy, a dipole moment and a 1-RDM."""

import cirq
import numpy as np
import pyscf.gto
import pyscf.scf

import fffcirq

mol = pyscf.gto.M(atom="H 0 0 0; H 0 0 0.9; H 0 0 2.1", charge=1, basis="sto-3g", verbose=0)
field = pyscf.scf.RHF(mol).run()
schedule = fffcirq.compile_measurements(field, method="joint", mixing=0.01, iterations=100)
state = fffcirq.state_vector(field)

# Stand-in for a device: one array of shape (shots, qubits) for each setting.
qubits, rng = cirq.LineQubit.range(schedule.n_qubits), np.random.default_rng(0)
errors, arrays = fffcirq.ReadoutErrors(on_0=0.0037, on_1=0.011), []
for setting, shots in zip(schedule.settings, schedule.allocate(200_000), strict=True):
    circuit = fffcirq.prepare_state(state) + setting.circuit() + cirq.measure(*qubits, key="m")
    bits = cirq.Simulator(seed=len(arrays)).run(circuit, repetitions=shots).measurements["m"]
    arrays.append(bits ^ (rng.random(bits.shape) < np.where(bits, errors.on_1, errors.on_0)))

raw = fffcirq.Result.from_samples(schedule, arrays)
result = raw.with_options(post_select="spin", readout=errors)
result.save("result.npz")
print(f"exact      {schedule.exact_energy(state):.6f} Ha")
print(f"raw        {raw.energies}")
print(f"mitigated  {result.energies}, with {result.kept_fraction:.1%} in the right sector")

z = field.mo_coeff.T @ mol.intor("int1e_r")[2] @ field.mo_coeff
print(f"electronic dipole {result.observables([-z])} a.u.")
print("natural occupations", np.linalg.eigvalsh(result.one_rdm().values)[::-1].round(3))
