"""PySCF's CASSCF for water, with sampled density matrices in place of its own CI solver."""

import cirq
import pyscf.gto

import fffcirq

SHOTS = 300_000


class SampledSolver:
    """What PySCF asks of an active-space solver. Its "CI vector" is the sampled matrices."""

    def __init__(self):
        self.simulator, self.schedule, self.shots = cirq.Simulator(seed=0), None, 0

    def kernel(self, h, g, n_orbitals, n_electrons, ecore=0, **_):
        problem = fffcirq.from_spatial_integrals(h, g, ecore, n_electrons=n_electrons)
        self.schedule = fffcirq.compile_measurements(
            problem, method="joint", shots=SHOTS, iterations=15, warm_start=self.schedule
        )
        state = fffcirq.prepare_state(fffcirq.state_vector(problem))  # Your VQE goes here.
        result = fffcirq.Estimator(self.simulator, self.schedule).run(state, shots=SHOTS)
        self.result = result.with_options(refit=False)
        self.shots += result.shots
        return self.result.energy, self.result.rdms("symmetric")

    def make_rdm1(self, rdms, *_):
        return rdms.one_body

    def make_rdm12(self, rdms, *_):
        return rdms.one_body, rdms.two_body


water = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
field = pyscf.gto.M(atom=water, basis="6-31g", verbose=0).RHF().run()
start = field.CASSCF(4, 4).sort_mo([3, 4, 6, 7])  # The O-H bonds and their antibonds.
exact = field.CASSCF(4, 4).run(start)

solver = SampledSolver()
cas = field.CASSCF(4, 4).set(fcisolver=solver, chkfile=None, max_stepsize=0.1)
cas.max_cycle_macro = 5  # Noise keeps the gradient from ever meeting PySCF's threshold.
cas.mc2step(start)
in_these_orbitals = field.CASCI(4, 4).kernel(cas.mo_coeff)[0]

print(f"CASCI, where it starts   {field.CASCI(4, 4).kernel(start)[0]:.6f} Ha")
print(f"sampled CASSCF           {solver.result.energies}, after {solver.shots:,} shots")
print(f"exact in those orbitals  {in_these_orbitals:.6f}")
print(f"exact CASSCF             {exact.e_tot:.6f}")
