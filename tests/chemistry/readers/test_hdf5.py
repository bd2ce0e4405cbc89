import openfermion
import openfermionpyscf
import pytest
import truth

import fffcirq


def test_molecular_data_in_memory_and_on_disk(h2, tmp_path):
    geometry = [("H", (0, 0, 0)), ("H", (0, 0, 0.7414))]
    data = openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(tmp_path / "h2"))
    with pytest.raises(ValueError, match="run_pyscf"):
        fffcirq.compile_measurements(data)
    data, path = openfermionpyscf.run_pyscf(data), tmp_path / "h2.hdf5"
    for source in data, fffcirq.read_hamiltonian(path):
        truth.assert_measures(
            fffcirq.compile_measurements(source), data.get_molecular_hamiltonian()
        )
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match="cut short"):
        fffcirq.read_hamiltonian(path)
