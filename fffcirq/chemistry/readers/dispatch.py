"""`read_hamiltonian`: tells the formats apart by their content."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from fffcirq._support.files import PathLike, read_text
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.integrals import MAX_GENERAL_MODES, Integrals
from fffcirq.chemistry.hamiltonian.mode_order import checked_order, refuse_blocked
from fffcirq.chemistry.hamiltonian.problem import (
    Problem,
    Recipe,
    built,
    make_problem,
    planned,
)
from fffcirq.chemistry.readers import (
    fcidump,
    fcidump_syntax,
    hdf5,
    operator_text,
    other_formats,
    pauli_labels,
    xyz,
)
from fffcirq.chemistry.readers.molecules import plan_molecule
from fffcirq.chemistry.readers.paper import MOLECULES

ReaderOptions: TypeAlias = Mapping[str, Any]
"""Those keywords of `read_hamiltonian` that were given. Each reader checks its own."""

MOLECULE_OPTIONS = "basis", "charge", "spin", "active_space"
FILE_OPTIONS = "dialect", "mode_order", "label_order"

_ONLY_FOR = {"dialect": "a FCIDUMP", "label_order": "a list of Pauli labels"}
# For each format but XYZ: what it holds, and the options that it takes besides `mode_order`.
_CONTENTS = {
    "fcidump": ("integrals", ("dialect",)),
    "paulis": ("Pauli labels", ("label_order",)),
    **dict.fromkeys(("hdf5", "operator"), ("OpenFermion's integrals or operator", ())),
}
_HEAD_BYTES = 2**18  # Holds any header, so that a file past a limit is refused unread.


def named_molecule(source: object) -> str | None:
    """Returns the built-in molecule's name that `source` spells, in any letter case; or None."""
    names = {name.lower(): name for name in MOLECULES}
    return names.get(source.lower()) if isinstance(source, str) else None


def check_exists(source: PathLike) -> None:
    """Raises for a source that was taken as a path, and may be a misspelt name."""
    if not os.path.exists(source):
        raise ValueError(f"{str(source)!r} is neither a file nor one of {', '.join(MOLECULES)}")


def format_of(path: PathLike) -> str:
    """Detects a file's format: "hdf5", "fcidump", "operator", "paulis" or "xyz".

    Raises for any other file.
    """
    other_formats.refuse_folder(path)
    with open(path, "rb") as file:
        start = file.read(32)
    if start.startswith(b"\x89HDF"):
        return "hdf5"
    if operator_text.is_binary_operator(start):
        raise ValueError(
            f"{path} is a binary file of openfermion.save_operator, which is not safe to load. "
            "Save the operator with plain_text=True"
        )
    head = read_text(path, head=_HEAD_BYTES)
    if fcidump_syntax.HEADER_START.search(head) or os.fspath(path).lower().endswith("fcidump"):
        return "fcidump"
    if operator_text.OPERATOR_START.match(head):
        return "operator"
    if xyz.has_header(head):
        return "xyz"
    other_formats.refuse_text(head)
    if pauli_labels.is_pauli_list(head):
        return "paulis"
    if head.lstrip()[:1] in ("{", "["):
        raise ValueError("the file starts as JSON does, but holds no Pauli labels")
    if xyz.resembles(head) or os.fspath(path).lower().endswith(".xyz"):
        return "xyz"
    first = head.strip().partition("\n")[0]
    line = 1 + head[: head.find(first)].count("\n")
    raise ValueError(
        f"the file is of no known format: it starts with {first[:40]!r} on line {line}. fffcirq "
        "reads FCIDUMP, XYZ, lists of Pauli labels, and OpenFermion's MolecularData and operators "
        "as text"
    )


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Puts the path before the message of any ValueError that lacks it."""
    try:
        yield
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        raise ValueError(f"{path}: {error}") from error


def read_geometry(path: PathLike, options: ReaderOptions) -> xyz.Xyz:
    """Reads an XYZ file. A charge or a spin in `options` overrides the file's."""
    with _naming(path):
        text = read_text(path, max_bytes=xyz.MAX_XYZ_BYTES)
        return xyz.parse_xyz(text, charge=options.get("charge"), spin=options.get("spin"))


def read_hamiltonian(
    path: PathLike,
    n_electrons: Electrons | None = None,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    active_space: Sequence[int] | None = None,
    dialect: str | None = None,
    mode_order: str | None = None,
    label_order: str | None = None,
) -> Problem:
    """Reads a FCIDUMP, an XYZ geometry, Pauli labels, or OpenFermion's MolecularData or operator.

    Args:
        path: The file. Its content tells the format.
        n_electrons: Overrides the file's electron count. Operators and Pauli labels have none.
        basis: For XYZ only, as in `molecule`; so are `charge`, `spin` and `active_space`.
        dialect: For a FCIDUMP: "eightfold" or "fourfold" gives the permutational symmetry of its
            integrals, and "spatial" or "spin-orbitals" says what NORB counts. Give either, or one
            of each with a comma between them. By default the content decides.
        mode_order: How the file numbers spin orbitals: "interleaved", or "blocked" for all up
            spins first. The problem's own operator is always interleaved.
        label_order: Needed for Pauli labels: "big" if qubit 0 is a label's leftmost letter, or
            "little" if it is the rightmost, as in Qiskit.

    Raises:
        ValueError: If the file is damaged, ambiguous or too large. The message gives the line.

    Warns:
        UserWarning: If the file is open to more than one reading, and one was chosen.
    """
    options = {
        "basis": basis,
        "charge": charge,
        "spin": spin,
        "active_space": active_space,
        "dialect": dialect,
        "mode_order": mode_order,
        "label_order": label_order,
    }
    given = {name: value for name, value in options.items() if value is not None}
    return built(plan_file(path, n_electrons, given))


def refuse_file_options(options: ReaderOptions, source: str) -> None:
    """Raises for an option of one format, given with a source that is no such file."""
    for name, kind in _ONLY_FOR.items():
        if name in options:
            raise ValueError(f"{name} applies only to {kind}, not to {source}")


def molecule_options(options: ReaderOptions) -> dict[str, Any]:
    """Picks out the options for `plan_molecule`, and refuses those that cannot apply to it."""
    refuse_blocked(options.get("mode_order"), "a geometry")
    refuse_file_options(options, "a geometry")
    return {name: options[name] for name in MOLECULE_OPTIONS if name in options}


def plan_file(path: PathLike, n_electrons: Electrons | None, options: ReaderOptions) -> Problem:
    """Reads a file's problem, and leaves the slow work until the integrals are asked for."""
    with _naming(path):
        problem = _plan(path, n_electrons, options)

    def build() -> Integrals:
        with _naming(path):
            return problem._inner.integrals

    return make_problem(Recipe(problem.n_qubits, build), problem.n_electrons)


def _plan(path: PathLike, n_electrons: Electrons | None, options: ReaderOptions) -> Problem:
    kind = format_of(path)
    order = checked_order(options.get("mode_order"))
    if kind == "xyz":
        atoms, charge, spin = read_geometry(path, options)
        chosen = {"charge": charge, "spin": spin, **molecule_options(options)}
        return planned(plan_molecule(atoms, **chosen), n_electrons)
    holds, taken = _CONTENTS[kind]
    if refused := [name for name in options if name not in ("mode_order", *taken)]:
        raise ValueError(f"the file holds {holds}, so {', '.join(refused)} cannot apply")
    if kind == "hdf5":
        refuse_blocked(order, "a MolecularData")
        return hdf5.plan_molecular_data(path, n_electrons)
    if kind == "operator":
        return planned(operator_text.parse_operator(read_text(path)), n_electrons, order)
    if kind == "paulis":
        operator = pauli_labels.parse_pauli_list(read_text(path), options.get("label_order"))
        return planned(operator, n_electrons, order)
    dialect = fcidump.parse_dialect(options.get("dialect"), order)
    header = fcidump_syntax.parse_header(read_text(path, head=_HEAD_BYTES))
    norb = fcidump.checked_orbital_count(header)
    recipe = Recipe(2 * norb, lambda: fcidump.parse_integrals(read_text(path), dialect))
    # Only its records tell the size of a file that is small enough to be over spin orbitals.
    source = recipe if norb > MAX_GENERAL_MODES else recipe.integrals
    return fcidump.with_electrons(source, header, n_electrons)
