"""What `fffcirq estimate` reports besides the energy."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from fffcirq._support.views import aligned
from fffcirq.cli import sources
from fffcirq.estimation.samples import Samples
from fffcirq.observables.densities import PARTS
from fffcirq.observables.estimates import estimate_observables, estimate_one_rdm
from fffcirq.observables.rdms import estimate_rdms
from fffcirq.readers.dispatch import FILE_OPTIONS, read_hamiltonian
from fffcirq.schedule.schedule import Schedule


def add_options(parser: argparse.ArgumentParser) -> None:
    """The flags that ask for more than the energy."""
    add = parser.add_argument
    add("--one-rdm", action="store_true", help="also estimate the spin-summed 1-RDM")
    add(
        "--rdm",
        type=str.lower,
        choices=PARTS,
        help="also estimate this part of the 1- and 2-RDM; --json prints every entry",
    )
    add(
        "--observable",
        action="append",
        metavar="FILE",
        help="also estimate the operator in a FCIDUMP, operator or Pauli file; may be repeated",
    )
    sources.add_file_options(parser, "the files of --observable")


def is_asked(arguments: argparse.Namespace) -> bool:
    """Whether any of those flags was given."""
    return bool(arguments.one_rdm or arguments.rdm or arguments.observable)


def _matrix(title: str, matrix: np.ndarray) -> str:
    rows = (" ".join(f"{value:8.4f}" for value in row) for row in matrix)
    return "\n".join([f"\n\n{title}", *rows])


def report(
    arguments: argparse.Namespace, schedule: Schedule, samples: Samples, mitigation: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """Further facts for JSON, and text to follow the energy's."""
    facts: dict[str, Any] = {}
    text = ""
    options = sources.given(arguments, FILE_OPTIONS)
    for name in () if arguments.observable else options:
        raise ValueError(f"--{name.replace('_', '-')} needs --observable")
    if arguments.observable:
        operators = [read_hamiltonian(path, **options) for path in arguments.observable]
        found = estimate_observables(schedule, samples, operators, **mitigation)
        facts["observables"] = {
            "files": arguments.observable,
            "values": found.values.tolist(),
            "std_errors": found.std_errors.tolist(),
            "covariance": found.covariance.tolist(),
        }
        text += "\n\n" + aligned(
            dict(zip(arguments.observable, str(found).split("\n"), strict=True))
        )
    if arguments.one_rdm:
        density, errors = estimate_one_rdm(schedule, samples, **mitigation)
        facts.update(one_rdm=density.tolist(), one_rdm_std_error=errors.tolist())
        text += _matrix(f"1-RDM (largest standard error {errors.max():.2g})", density)
    if arguments.rdm:
        rdms = estimate_rdms(schedule, samples, part=arguments.rdm, **mitigation)
        facts["rdm"] = {"part": rdms.part}
        for name in "one_body", "two_body", "one_body_error", "two_body_error":
            array = getattr(rdms, name)
            facts["rdm"][name] = array.real.tolist()
            if np.iscomplexobj(array):
                facts["rdm"][f"{name}_imaginary"] = array.imag.tolist()
        largest = abs(rdms.two_body_error).max()
        title = f"{rdms.part} 1-RDM, real part (largest standard error of the 2-RDM {largest:.2g})"
        text += _matrix(title, rdms.one_body.real)
    return facts, text
