"""What a minimisation found."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq, pd
from fffcirq._support.views import ElectronCounts, aligned, described, html_table, with_error
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.penalty import has_wrong_spin
from fffcirq.algorithms.vqe.probes import RADIUS
from fffcirq.algorithms.vqe.steps import DROPPED, USED, Course, read_course, write_course
from fffcirq.execution.result import Result

_MODELS = {
    USED: "used, and tested against the shots",
    DROPPED: "dropped, since the shots disagreed with it",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VqeResult:
    """The outcome of `minimize_energy` or `adapt_vqe`.

    A checkpoint is also a `VqeResult`, but has no final energy yet.
    """

    _course: Course

    @property
    def params(self) -> dict[str, float]:
        """The best value of each symbol, as Cirq takes them."""
        plan = self._course.plan
        signs = self._course.signs
        values = plan.points[0] if signs is None else signs * plan.points[0]
        return dict(zip(self._course.symbols + plan.added, values.tolist(), strict=True))

    @property
    def orbitals(self) -> np.ndarray | None:
        """The `Ansatz.orbitals` that `params` refer to.

        It is None for a plain circuit, and for a file of version 0.3 until that is resumed.
        """
        return self._course.orbitals

    @property
    def classical_model(self) -> str | None:
        """What became of the classical model: "used", or "dropped" if the shots disagreed with it.

        It is None if `minimize_energy` had no model, for `adapt_vqe`, and for a file of version 0.3
        until that is resumed.
        """
        return self._course.plan.model

    def grown_ansatz(self, qubits: Iterable[cirq.Qid] | None = None) -> Ansatz:
        """The ansatz that `adapt_vqe` built, with `params` as its starting values.

        By default it is on LineQubits from 0. A symbol such as t3_0_1_4_5 belongs to the third
        generator, which excites from spin orbitals 0 and 1 to 4 and 5. In a closed shell it also
        makes the same excitation with the spins exchanged.
        """
        if (seed := self._course.seed) is None:
            raise ValueError("this result is not of adapt_vqe; its ansatz is the one you gave")
        return seed.ansatz(self._course.plan.added, self._course.plan.points[0], qubits)

    @property
    def finished(self) -> bool:
        """Whether the final energy has been measured."""
        return self._course.finished

    @functools.cached_property
    def final(self) -> Result:
        """The `Result` of the fresh shots at `params`. It also gives RDMs and other observables."""
        if not self.finished or self._course.run is None:
            raise ValueError("this minimisation has no energy yet; pass it on as resume")
        return self._course.run

    @property
    def energy(self) -> float:
        """The energy at `params`, in Ha. It is from fresh shots, so the search does not bias it."""
        return self.final.energy

    @property
    def std_error(self) -> float:
        """The energy's standard error. `final.confidence_interval()` gives an interval."""
        return self.final.std_error

    @property
    def electron_counts(self) -> ElectronCounts:
        """Those that the final energy's shots showed, as in `Result.electron_counts`."""
        return self.final.electron_counts

    @property
    def distance(self) -> float:
        """A 95% bound on how far the energy at `params` lies above the nearest minimum, in Ha.

        With `flat_directions`, it bounds only what the next 0.4 radians can gain.
        """
        return self._course.plan.distance

    @property
    def tolerance(self) -> float:
        """The distance that was asked for."""
        return self._course.tolerance

    @property
    def flat_directions(self) -> int:
        """The number of directions in parameter space along which the energy hardly curves.

        Far along one of them, the energy may fall by more than `distance`, so no minimum has been
        shown, and `converged` is False.
        """
        return self._course.plan.flat

    @property
    def converged(self) -> bool:
        """Whether the shots have shown `params` to be within the tolerance of a minimum.

        That needs a `distance` within the tolerance, no `flat_directions`, and no clear mismatch in
        the electron counts or the spin that the search was to hold.
        """
        return shortfall(self) is None

    @property
    def shots(self) -> int:
        """The total shots taken: for the search, for readout errors and for the final energy."""
        return self._course.shots

    @property
    def history(self) -> pd.DataFrame:
        """A table with a row for each step, and one for the final energy.

        `shots` is the running total at the end of the step. `energy` and `std_error` were measured
        at the step's parameters, and include any penalty for `hold`. `distance` is the bound for
        those parameters before the step's shots.
        """
        steps = self._course.steps
        totals = np.cumsum([step.shots for step in steps], dtype=int).tolist()
        rows = [
            (total, step.energies[0], step.covariance[0, 0] ** 0.5, step.plan.distance)
            for total, step in zip(totals, steps, strict=True)
        ]
        if self.finished:
            rows.append((self.shots, self.energy, self.std_error, self.distance))
        return pd.DataFrame(rows, columns=["shots", "energy", "std_error", "distance"])

    def save(self, path: PathLike) -> None:
        """Writes one versioned file, atomically. `fffcirq.load_vqe` reads it."""
        write_course(path, self._course)

    def __str__(self) -> str:
        return aligned(lines_of(self))

    def __repr__(self) -> str:
        return f"<VqeResult: {self.shots} shots in {len(self._course.steps)} steps>"

    def _repr_html_(self) -> str:
        return html_table("VqeResult", lines_of(self))


def course_of(result: VqeResult) -> Course:
    """For fffcirq's own use: every step."""
    return result._course  # noqa: SLF001


def shortfall(result: VqeResult) -> str | None:
    """For fffcirq's own use: why it has not converged; None if it has."""
    course = course_of(result)
    flat = result.flat_directions
    if not course.steps or result.distance > result.tolerance:
        return "the distance is not yet shown to be within the tolerance"
    if result.finished and course.hold and result.final.has_wrong_electrons:
        return "the final state has other electron counts than the schedule"
    if result.finished and course.hold == "spin" and has_wrong_spin(result.final):
        return "the final state has another S² than was to be held"
    if flat:
        return (
            f"the energy is flat in {flat} direction{'s' * (flat > 1)}, and may fall further "
            f"beyond the {RADIUS} radians that were checked"
        )
    return None


def lines_of(result: VqeResult) -> dict[str, str]:
    """For fffcirq's own use: the result as labelled lines."""
    steps = len(course_of(result).steps)
    cause = shortfall(result)
    lowest = f"the lowest point within {RADIUS} radians" if result.flat_directions else "a minimum"
    lines = {
        "parameters": str(len(result.params)),
        "shots": f"{result.shots:,} in all: {steps} step{'s' * (steps != 1)}",
        "distance": f"up to {1e3 * result.distance:.4g} mHa above {lowest} (95%)",
        "converged": f"no: {cause}" if cause else f"yes, to {1e3 * result.tolerance:g} mHa",
    }
    if result.classical_model:
        lines["classical model"] = _MODELS[result.classical_model]
    if not result.finished:
        return {**lines, "energy": "not measured yet"}
    lines["electrons"] = described(result.electron_counts)
    lines["shots"] += f", then {result.final.shots:,} for the energy"
    low, high = result.final.confidence_interval()
    lines["95% interval"] = f"{low:.6f} to {high:.6f} Ha"
    return {**lines, "energy": f"{with_error(result.energy, result.std_error)} Ha"}


def load_vqe(path: PathLike) -> VqeResult:
    """Reads a file from `VqeResult.save`, or a checkpoint. Raises ValueError if it is damaged."""
    return VqeResult(read_course(path))
