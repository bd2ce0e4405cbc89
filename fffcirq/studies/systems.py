"""The systems of a study: how they are named, recognised on a rerun, and built."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fffcirq._support.files import PathLike
from fffcirq.chemistry.hamiltonian.problem import Problem, built, planned
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.readers.dispatch import (
    MOLECULE_OPTIONS,
    ReaderOptions,
    check_exists,
    format_of,
    molecule_options,
    named_molecule,
    plan_file,
    read_geometry,
    refuse_file_options,
)
from fffcirq.chemistry.readers.molecules import plan_molecule
from fffcirq.chemistry.readers.paper import PAPER
from fffcirq.plan.methods import METHODS, choose_method
from fffcirq.plan.methods.options import GivenOperator, Options
from fffcirq.studies.baselines import MAX_BASELINE_QUBITS

Systems = PathLike | Iterable[PathLike] | Mapping[str, object]
"""Names of molecules and paths; or labels, each with a name, a path, a geometry or an operator."""


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """A built-in name, a path, a geometry or an operator, with the options of its reader."""

    label: str
    source: GivenOperator
    scale: float
    options: ReaderOptions

    @property
    def published(self) -> dict[str, float]:
        """The paper's costs, if this is one of its molecules just as it stands there."""
        name = named_molecule(self.source)
        return PAPER[name]["cost"] if name and self.scale == 1 and not self.options else {}

    @property
    def _is_path(self) -> bool:
        return isinstance(self.source, str | os.PathLike) and not named_molecule(self.source)

    def identity(self) -> str:
        """Returns text that changes whenever the problem does, without solving anything."""
        if self._is_path:
            check_exists(self.source)
            with open(self.source, "rb") as file:
                content = hashlib.file_digest(file, "sha256").hexdigest()
        elif isinstance(self.source, str):
            content = self.source
        elif isinstance(self.source, list | tuple):
            content = repr([(str(atom), np.asarray(xyz).tolist()) for atom, xyz in self.source])
        else:
            problem = built(self._planned)
            integrals = problem._inner.integrals
            digest = hashlib.sha256(integrals.one_body.tobytes() + integrals.two_body.tobytes())
            content = (
                f"{integrals.space} {integrals.constant} {problem.n_electrons} {digest.hexdigest()}"
            )
        return f"{content} {sorted(self.options.items())}"

    def check(self, method: str, proxy: str) -> None:
        """Raises if the system is past the method's limits, before any integral is built."""
        space, counts = self._sizes
        if method in METHODS:
            options = Options(proxy=proxy)
            choose_method(method, options).check(space, counts, options)
        elif space.n_modes > MAX_BASELINE_QUBITS:
            raise ValueError(
                f"the baselines are limited to {MAX_BASELINE_QUBITS} qubits, not {space.n_modes}"
            )

    def build(self) -> Problem:
        """Builds the problem, with every coordinate of a geometry multiplied by `scale`."""
        problem = built(self._planned)
        del vars(self)["_planned"]  # A study keeps its systems, and need not keep their integrals.
        return problem

    @functools.cached_property
    def _sizes(self) -> tuple[OneBodySpace, tuple[int, ...]]:
        return self._planned._inner.sizes

    @functools.cached_property
    def _planned(self) -> Problem:
        """The problem, read and checked, with its integrals not yet built."""
        stated: dict[str, Any] = {}
        options = dict(self.options)
        electrons = options.pop("n_electrons", None)
        if self._is_path:
            check_exists(self.source)
        if name := named_molecule(self.source):
            atoms = PAPER[name]["geometry"]
            stated["charge"] = PAPER[name]["charge"]
        elif self._is_path and format_of(self.source) == "xyz":
            atoms, stated["charge"], stated["spin"] = read_geometry(self.source, options)
        elif isinstance(self.source, list | tuple):
            atoms = self.source
        elif self.scale != 1 or options.keys() & set(MOLECULE_OPTIONS):
            raise ValueError(
                "scales, basis, charge, spin and active_space apply only to geometries"
            )
        elif self._is_path:
            return plan_file(self.source, electrons, options)
        else:
            refuse_file_options(options, "an operator")
            return planned(self.source, electrons, options.get("mode_order"))
        scaled = [(atom, self.scale * np.asarray(xyz)) for atom, xyz in atoms]
        stated |= molecule_options(options)
        return planned(plan_molecule(scaled, **stated), electrons)


def labelled(systems: Systems) -> list[tuple[str, object]]:
    """Returns (label, source) pairs from one name or path, several, or a mapping from labels."""
    if isinstance(systems, Mapping):
        return [(str(label), source) for label, source in systems.items()]
    if isinstance(systems, str) or not isinstance(systems, Iterable):
        systems = [systems]
    sources = dict.fromkeys(map(_name_or_path, systems))
    return [(source, source) for source in sources]


def _name_or_path(source: object) -> str:
    if not isinstance(source, str | os.PathLike):
        raise TypeError("give geometries and operators in a dict, with a label for each")
    name = named_molecule(source)
    return os.fspath(source) if name is None else name
