"""The options that say which Hamiltonian a command works on."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from typing import Any

from fffcirq.chemistry.hamiltonian.mode_order import MODE_ORDERS
from fffcirq.chemistry.hamiltonian.problem import Problem, planned
from fffcirq.chemistry.readers import dispatch
from fffcirq.chemistry.readers.molecules import plan_molecule
from fffcirq.chemistry.readers.paper import MOLECULES
from fffcirq.chemistry.readers.pauli_labels import LABEL_ORDERS

SOURCE_HELP = (
    f"one of {', '.join(MOLECULES)}; or an XYZ, FCIDUMP, MolecularData, operator or Pauli file"
)
SOURCE_OPTIONS = dispatch.MOLECULE_OPTIONS + dispatch.FILE_OPTIONS


def integers(text: str) -> tuple[int, ...]:
    """Parses integers separated by commas."""
    return tuple(int(part) for part in text.split(","))


def electrons(text: str) -> int | tuple[int, ...]:
    """Parses a total, or the up and the down count."""
    counts = integers(text)
    return counts[0] if len(counts) == 1 else counts


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Returns those of the options that the user set."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def refuse_given(arguments: argparse.Namespace, names: Iterable[str], complaint: str) -> None:
    """Raises ValueError with the flag and the complaint, if the user set any of these options."""
    for name in given(arguments, names):
        raise ValueError(f"--{name.replace('_', '-')} {complaint}")


def add_molecule_options(parser: argparse.ArgumentParser) -> None:
    """Adds the options of `fffcirq.molecule` and `fffcirq.read_hamiltonian`."""
    add = parser.add_argument_group("molecule").add_argument
    add("--basis", help="a PySCF basis set (default: sto-3g)")
    add("--charge", type=int, help="the charge (default: the named molecule's or file's, or 0)")
    add("--spin", type=int, help="unpaired electrons, 2S (default: 0 or 1)")
    add(
        "--active-space",
        type=integers,
        metavar="ELECTRONS,ORBITALS",
        help="the active space around the Fermi level; the rest is frozen",
    )
    add_file_options(parser, "file")


def add_file_options(parser: argparse.ArgumentParser, title: str) -> None:
    """Adds the options that say how to read a file of integrals or an operator."""
    add = parser.add_argument_group(title).add_argument
    add(
        "--dialect",
        help="how to read a FCIDUMP: eightfold or fourfold symmetry, spatial or spin-orbitals, "
        "or one of each with a comma (default: found from its content)",
    )
    add(
        "--mode-order",
        type=str.lower,
        choices=MODE_ORDERS,
        help="how the file numbers spin orbitals; blocked is all up spins first",
    )
    add(
        "--label-order",
        type=str.lower,
        choices=LABEL_ORDERS,
        help="for Pauli labels: big if qubit 0 is the leftmost letter; little if it is the "
        "rightmost, as in Qiskit",
    )


def load_problem(arguments: argparse.Namespace) -> Problem:
    """Returns the problem that the source and the molecule options describe, not yet built."""
    source = arguments.source
    options = given(arguments, SOURCE_OPTIONS)
    count = arguments.electrons
    if isinstance(count, tuple) and len(count) == 1:
        count = count[0]
    if dispatch.named_molecule(source):
        return planned(plan_molecule(source, **dispatch.molecule_options(options)), count)
    dispatch.check_exists(source)
    return dispatch.plan_file(source, count, options)
