"""The options that say which Hamiltonian a command works on."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from fffcirq.hamiltonian.problem import Problem, as_problem
from fffcirq.readers.dispatch import check_exists, named_molecule, read_hamiltonian
from fffcirq.readers.molecules import molecule
from fffcirq.readers.paper import MOLECULES

SOURCE_HELP = f"one of {', '.join(MOLECULES)}; or an XYZ, FCIDUMP or MolecularData HDF5 file"
MOLECULE_OPTIONS = "basis", "charge", "spin", "active_space"


def integers(text: str) -> tuple[int, ...]:
    """Integers separated by commas."""
    return tuple(int(part) for part in text.split(","))


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def add_molecule_options(parser: argparse.ArgumentParser) -> None:
    """The options of `fffcirq.molecule`."""
    add = parser.add_argument_group("molecule").add_argument
    add("--basis", help="a PySCF basis set (default: sto-3g)")
    add("--charge", type=int)
    add("--spin", type=int, help="unpaired electrons, 2S (default: 0 or 1)")
    add("--active-space", type=integers, metavar="ELECTRONS,ORBITALS")


def load_problem(arguments: argparse.Namespace) -> Problem:
    """The problem that the source and the molecule options describe."""
    source, options, electrons = (
        arguments.source,
        given(arguments, MOLECULE_OPTIONS),
        arguments.electrons,
    )
    if electrons is not None and len(electrons) == 1:
        electrons = electrons[0]
    if named_molecule(source):
        return as_problem(molecule(source, **options), electrons)
    check_exists(source)
    return read_hamiltonian(source, electrons, **options)
