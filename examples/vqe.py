"""A whole VQE of H4 with UCCSD, from Hartree-Fock. It draws vqe.png."""

import cirq

import fffcirq
from fffcirq import studies

problem = fffcirq.molecule("H4")
schedule = fffcirq.compile_measurements(problem, method="auto")
ansatz = fffcirq.uccsd(problem)
predicted = studies.predict_vqe_shots(schedule, ansatz)
print(f"The run will take about {predicted:,} shots.\n")

result = fffcirq.minimize_energy(fffcirq.Estimator(cirq.Simulator(seed=0), schedule), ansatz)
print(result)

# Only a simulator can check the result in this way.
exact = schedule.exact_energy(ansatz.resolved(result.params))
full_ci = schedule.exact_energy(fffcirq.state_vector(problem))
print(f"\nThe final state is {1e3 * (exact - full_ci):.2f} mHa above full CI.")
studies.plot_vqe(result, full_ci).savefig("vqe.png")
