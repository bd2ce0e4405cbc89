"""Measured excitation and ionisation energies."""

from __future__ import annotations

import dataclasses

import numpy as np

from fffcirq import Bill, Estimates, Result
from fffcirq._support.billing.pricing import bill_line
from fffcirq._support.lazy import pd
from fffcirq._support.views import aligned, described, html_table, with_error
from fffcirq.algorithms.excited.roots import Roots

ELECTRONVOLTS = 27.211386245981  # In one hartree (CODATA 2022).

_NAMES = {"qse": "QSE", "qeom": "qEOM"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Excitation and ionisation energies, from `measure_spectrum` or `estimate_spectrum`.

    The excitations come first, then the ionisations, each in ascending order.

    Attributes:
        roots: What was asked for.
        energies: The roots in Ha above the ground state, with their covariance. A root that the
            shots do not determine at all is NaN, with an infinite error.
        resolved: Whether each root's error bar can be trusted. If not, shot noise mixes the root
            with another, or hides an overlap that it depends on; take more shots.
        symmetries: A number that labels each root's irreducible representation; -1 for a missing
            root. Excitations with 0 have the symmetry of the ground state.
        result: The `Result` with the shots. Save it, to resume or to ask for other roots.
    """

    roots: Roots
    energies: Estimates
    resolved: np.ndarray
    symmetries: np.ndarray
    result: Result

    @property
    def bill(self) -> Bill:
        """The jobs, circuits and shots of the whole run, and their price if it had a pricing."""
        return self.result.bill

    @property
    def table(self) -> pd.DataFrame:
        """A row for each root: `kind`, `symmetry`, `energy`, `std_error` and `resolved`."""
        kinds = ["excitation"] * self.roots.excitations + ["ionisation"] * self.roots.ionisations
        return pd.DataFrame(
            {
                "kind": kinds,
                "symmetry": self.symmetries,
                "energy": self.energies.values,
                "std_error": self.energies.std_errors,
                "resolved": self.resolved,
            }
        )

    def __str__(self) -> str:
        return aligned(spectrum_lines(self))

    def __repr__(self) -> str:
        return f"<Spectrum: {len(self.resolved)} roots from {self.result.shots} shots>"

    def _repr_html_(self) -> str:
        return html_table("Spectrum", spectrum_lines(self))


def title_of(roots: Roots) -> str:
    """Names the method and its operators."""
    operators = {"doubles": "singles and doubles", "generalized": "generalized singles"}
    return f"{_NAMES[roots.method]} with {operators.get(roots.operators, roots.operators)}"


def _root_line(energy: float, error: float, symmetry: int) -> str:
    if np.isnan(energy):
        return "no real root"
    hartrees = f"{energy:.6f}" if np.isinf(error) else with_error(energy, error)
    return f"{hartrees} Ha, {ELECTRONVOLTS * energy:.3f} eV, symmetry {symmetry}"


def spectrum_lines(spectrum: Spectrum) -> dict[str, str]:
    """Returns the report of a spectrum as labelled lines, with the roots last."""
    lines = {"method": title_of(spectrum.roots), "shots": f"{spectrum.result.shots:,}"}
    if (pricing := spectrum.result.pricing) is not None:
        lines["bill"] = bill_line(spectrum.bill, pricing)
    lines["electrons"] = described(spectrum.result.electron_counts)
    for kind, rows in spectrum.table.groupby("kind"):
        for number, (_, symmetry, energy, error, resolved) in enumerate(rows.to_numpy(), 1):
            line = _root_line(energy, error, symmetry)
            lines[f"{kind} {number}"] = line if resolved else f"{line}; NOT RESOLVED"
    return lines
