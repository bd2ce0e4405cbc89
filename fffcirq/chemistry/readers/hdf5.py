"""OpenFermion's MolecularData files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import h5py
from fffcirq.chemistry.hamiltonian import molecular_data
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.integrals import Integrals, check_orbital_count
from fffcirq.chemistry.hamiltonian.problem import (
    Problem,
    Recipe,
    from_molecular_integrals,
    make_problem,
)
from fffcirq.chemistry.readers.other_formats import refuse_groups

_MAX_LABEL_BYTES = 10**6  # Holds any geometry, and keeps a damaged file from filling the memory.


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """Returns a numeric dataset. Raises unless it is there, and lies in the file itself.

    OpenFermion saves a missing one as False.
    """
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


def _texts(file: h5py.File, name: str) -> list[str]:
    """Reads the strings of a small dataset in the file itself; none if there is no such dataset."""
    dataset = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
        return []
    if not h5py.check_string_dtype(dataset.dtype) or dataset.nbytes > _MAX_LABEL_BYTES:
        return []
    return [text.decode(errors="replace") for text in np.ravel(dataset[()])]


def _elements(file: h5py.File) -> list[str]:
    """Returns the file's elements. A geometry that was given as text is saved as one string."""
    if not isinstance(file.get("geometry", getlink=True), h5py.HardLink):
        return []
    return molecular_data.elements_in(";".join(_texts(file, "geometry/atoms")))


@contextlib.contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"the HDF5 file is damaged or cut short ({error})") from error


def _integrals(path: PathLike, n: int) -> Integrals:
    with _opened(path) as file:
        h = _read(file, "one_body_integrals", (n,) * 2)
        g = _read(file, "two_body_integrals", (n,) * 4)
        constant = _read(file, "nuclear_repulsion").item()
    return from_molecular_integrals(constant, h, g)


def plan_molecular_data(path: PathLike, n_electrons: Electrons | None) -> Problem:
    """Reads the problem in a MolecularData file, but no array until the integrals are asked for."""
    with _opened(path) as file:
        refuse_groups(list(file))
        shape = _dataset(file, "one_body_integrals").shape
        n = max(shape) if shape else 0
        check_orbital_count(n)
        elements = _elements(file)
        molecular_data.warn_of_missing_potentials("".join(_texts(file, "basis")), elements)
        if n_electrons is None:
            total = integer(_read(file, "n_electrons").item(), "n_electrons")
            multiplicity = integer(_read(file, "multiplicity").item(), "multiplicity")
            charge = int(_read(file, "charge").item()) if "charge" in file else 0
            n_electrons = molecular_data.checked_counts(total, multiplicity, charge, elements)
    return make_problem(Recipe(2 * n, lambda: _integrals(path, n)), n_electrons)
