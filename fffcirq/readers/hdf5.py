"""OpenFermion's MolecularData files."""

from __future__ import annotations

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import h5py
from fffcirq.hamiltonian.electrons import Electrons
from fffcirq.hamiltonian.integrals import check_orbital_count
from fffcirq.hamiltonian.problem import Problem, counts_for, from_molecular_integrals


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """A numeric dataset that lies in the file itself. OpenFermion saves a missing one as False."""
    dataset = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(dataset, h5py.Dataset) or dataset.dtype.kind not in "iufc":
        raise ValueError(f"no {name}; expected a MolecularData that was saved after run_pyscf")
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{name} refers to another file")
    return dataset


def _read(file: h5py.File, name: str, shape: tuple[int, ...] = ()) -> np.ndarray:
    dataset = _dataset(file, name)
    if dataset.shape != shape:
        raise ValueError(f"{name} has shape {dataset.shape}, not {shape}")
    return np.asarray(dataset[()])


def read_molecular_data(path: PathLike, n_electrons: Electrons | None) -> Problem:
    """The problem in the file. Shapes are checked before any array is read."""
    try:
        with h5py.File(path, "r") as file:
            n = max(_dataset(file, "one_body_integrals").shape or (0,))
            check_orbital_count(n)
            h = _read(file, "one_body_integrals", (n,) * 2)
            g = _read(file, "two_body_integrals", (n,) * 4)
            constant = _read(file, "nuclear_repulsion").item()
            if n_electrons is None:
                names = "n_electrons", "multiplicity"
                n_electrons = counts_for(*(integer(_read(file, key).item(), key) for key in names))
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"the HDF5 file is damaged or cut short ({error})") from error
    return from_molecular_integrals(constant, h, g, n_electrons)
