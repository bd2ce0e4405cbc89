import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import scipy

from fffcirq.chemistry.proxies import eigenvectors

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize("cycles", [1, 5])
def test_a_solver_tries_harder_and_then_warns(h4, cycles):
    solver = pyscf.fci.direct_spin1.FCI()
    solver.set(verbose=0, max_cycle=cycles, davidson_only=True, pspace_size=0)

    def run(guess):
        return solver.kernel(h4.h, h4.g, 4, (2, 2), guess)

    start = np.eye(1, 36).reshape(6, 6)
    if cycles == 1:
        with pytest.warns(UserWarning, match="full CI solver did not converge"):
            eigenvectors.converge("full CI", solver, run, start)
    else:
        run(start)
        assert not solver.converged
        found = eigenvectors.converge("full CI", solver, run, start)
        assert solver.energy(h4.h, h4.g, found, 4, (2, 2)) + h4.constant == pytest.approx(h4.energy)


def test_when_lanczos_fails(monkeypatch):
    def fail(*_, **__):
        raise scipy.sparse.linalg.ArpackNoConvergence("", [], [])

    monkeypatch.setattr(scipy.sparse.linalg, "eigsh", fail)
    apply, start = np.arange(100.0).__mul__, np.ones(100)
    assert abs(eigenvectors.lowest(apply, start)[0]) == pytest.approx(1)
    monkeypatch.setattr(eigenvectors, "_LAST_ITERATIONS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        eigenvectors.lowest(apply, start)
