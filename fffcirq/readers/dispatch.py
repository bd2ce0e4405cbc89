"""`read_hamiltonian`: tells the formats apart by their content."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

from fffcirq._support.files import PathLike, read_text
from fffcirq.hamiltonian.electrons import Electrons
from fffcirq.hamiltonian.problem import Problem, as_problem
from fffcirq.readers import fcidump, fcidump_syntax, hdf5, xyz
from fffcirq.readers.molecules import molecule
from fffcirq.readers.paper import MOLECULES

_HEAD_BYTES = 2**18


def named_molecule(source: Any) -> str | None:
    """The built-in molecule that `source` names, in any letter case."""
    names = {name.lower(): name for name in MOLECULES}
    return names.get(source.lower()) if isinstance(source, str) else None


def check_exists(source: PathLike) -> None:
    """Raises for a source that was taken as a path, and may be a misspelt name."""
    if not os.path.exists(source):
        raise ValueError(f"{str(source)!r} is neither a file nor one of {', '.join(MOLECULES)}")


def _is_hdf5(path: PathLike) -> bool:
    with open(path, "rb") as file:
        return file.read(4) == b"\x89HDF"


def is_geometry(path: PathLike) -> bool:
    """Whether a file is neither HDF5 nor a FCIDUMP, and so can only be XYZ."""
    if _is_hdf5(path) or os.fspath(path).lower().endswith("fcidump"):
        return False
    return not fcidump_syntax.START.search(read_text(path, head=_HEAD_BYTES))


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path}: {error}") from error


def read_geometry(path: PathLike) -> xyz.Xyz:
    """The content of an XYZ file."""
    with _naming(path):
        return xyz.parse_xyz(read_text(path, max_bytes=xyz.MAX_BYTES))


def read_hamiltonian(
    path: PathLike,
    n_electrons: Electrons | None = None,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active_space: Sequence[int] | None = None,
) -> Problem:
    """Reads a FCIDUMP, an OpenFermion MolecularData HDF5 file, or an XYZ geometry.

    Args:
        path: The file. Its content tells the format.
        n_electrons: Overrides the file's electron count.
        basis: For XYZ only, as in `molecule`; so are `charge`, `spin` and `active_space`.

    Raises:
        ValueError: If the file is damaged, ambiguous or too large. The message gives the line.
    """
    given = {"basis": basis, "charge": charge, "spin": spin, "active_space": active_space}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    with _naming(path):
        if is_geometry(path):
            atoms, charge, spin = read_geometry(path)
            problem = molecule(atoms, **{"charge": charge, "spin": spin, **options})
            return as_problem(problem, n_electrons)
        if options:
            raise ValueError(f"the file holds integrals, so {', '.join(options)} cannot apply")
        if _is_hdf5(path):
            return as_problem(hdf5.plan_molecular_data(path, n_electrons))
        fcidump.checked_orbital_count(
            fcidump_syntax.parse_header(read_text(path, head=_HEAD_BYTES))
        )
        return fcidump.parse_fcidump(read_text(path), n_electrons)
