"""`auto` past 20 qubits and for other operators: its forecasts, runs and compile times.

Every count of shots is that of a sampled run.
"""

import concurrent.futures
from typing import Any

import numpy as np
import pyscf.ao2mo
import pyscf.gto
import pyscf.scf
from benchmark_scaling import peak_gigabytes
from common import LARGE, chain, mole, run_tables, show, timed_compile

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.qubit_states import to_amplitudes
from fffcirq.chemistry.proxies.selection import solve_proxy

MOLECULES: dict[str, dict[str, Any]] = {
    "N2, 1.8 Å": {"atom": "N 0 0 0; N 0 0 1.8"},
    "CO": {"atom": "C 0 0 0; O 0 0 1.128"},
    "HF, 6-31G": {"atom": "H 0 0 0; F 0 0 0.917", "basis": "6-31g"},
    "NH triplet, 6-31G": {"atom": "N 0 0 0; H 0 0 1.036", "basis": "6-31g", "spin": 2},
    "LiH, cc-pVDZ": {"atom": "Li 0 0 0; H 0 0 1.6", "basis": "cc-pvdz", "cart": True},
}
_PRECISION = 1.6e-3
_FIELD = 0.1  # In atomic units: a magnetic field across the molecule.


def in_a_field(mol: pyscf.gto.Mole) -> fffcirq.Problem:
    """With the orbital Zeeman term, which makes the operator complex in any orbitals."""
    field = pyscf.scf.RHF(mol).run()
    c, momentum = field.mo_coeff, -1j * mol.intor("int1e_cg_irxp")[0]
    h = c.T @ (field.get_hcore() + _FIELD / 2 * momentum) @ c
    g = pyscf.ao2mo.full(mol, c, compact=False).reshape((len(c),) * 4)
    return fffcirq.from_spatial_integrals(h, g, constant=mol.energy_nuc(), n_electrons=mol.nelec)


def compared(name: str, operator: Any) -> dict[str, Any]:
    """The mean shots of three runs, in the proxy's state, Hartree-Fock's and the ground state."""
    auto, seconds = timed_compile(operator, method="auto")
    fluid = fffcirq.compile_measurements(operator)

    def spent(state: str, *schedules: fffcirq.Schedule) -> list[float]:
        matrix = solve_proxy(state, *resolve(operator, None)).as_ci_matrix()
        circuit, found = fffcirq.prepare_state(to_amplitudes(matrix, auto.layout)), []
        for schedule in schedules:
            estimator = fffcirq.Estimator(fffcirq.SectorSampler(seed=0), schedule, remember=False)
            found.append(
                np.mean([estimator.run(circuit, precision=_PRECISION).shots for _ in range(3)])
            )
        return found

    (proxy,), early, ground = (
        spent("cisd", auto),
        spent("hf", auto, fluid),
        spent("fci", auto, fluid),
    )
    return {
        "System": name,
        "Qubits": auto.n_qubits,
        "Settings": len(auto.settings),
        "Compile (s)": seconds,
        "Shots, ground": ground[0],
        "F³ ÷ `auto`, ground": ground[1] / ground[0],
        "F³ ÷ `auto`, Hartree-Fock": early[1] / early[0],
        "Forecast, proxy": auto.shots_for(_PRECISION) / proxy,
        "Forecast, Hartree-Fock": auto.shots_for(_PRECISION, state="hf") / early[0],
    }


def molecules() -> None:
    """Other ones than `benchmark_shots.py` has."""
    rows = [compared(name, pyscf.scf.RHF(mole(x)).run()) for name, x in MOLECULES.items()]
    show("`auto` on stretched, open-shell and larger molecules", rows)


def operators() -> None:
    """Unrestricted and complex ones."""
    radical = mole({"atom": "O 0 0 0; H 0 0 0.97", "spin": 1})
    cases = {
        "OH, unrestricted": pyscf.scf.UHF(radical).run(),
        "H5, unrestricted": pyscf.scf.UHF(mole({"atom": chain(5), "spin": 1})).run(),
        "LiH in a magnetic field": in_a_field(mole({"atom": "Li 0 0 0; H 0 0 1.6"})),
        "H2O in a magnetic field": in_a_field(mole({"atom": LARGE["H2O-6-31G"]["atom"]})),
    }
    show(
        "`auto` on unrestricted and complex operators", [compared(*case) for case in cases.items()]
    )


def scale(atoms: int) -> dict[str, Any]:
    """One hydrogen chain, with its costs in the proxy."""
    problem = fffcirq.molecule(chain(atoms))
    auto, seconds = timed_compile(problem, method="auto")
    return {
        "Chain": f"H{atoms}",
        "Qubits": auto.n_qubits,
        "Settings": len(auto.settings),
        "Compile (s)": seconds,
        "Peak GB": peak_gigabytes(),
        "Cost of F³ (Ha²)": fffcirq.compile_measurements(problem).predicted_cost,
        "Cost of `auto` (Ha²)": auto.predicted_cost,
        "Truncation bound (Ha)": auto.truncation_bound,
    }


def chains() -> None:
    """Each in a process of its own."""
    with concurrent.futures.ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        show("`auto` at its size limit, with costs in the proxy", list(pool.map(scale, [30])))


if __name__ == "__main__":
    run_tables(__doc__, molecules, operators, chains)
