"""A minimisation so far, and its file, as described in docs/reference/saved-files.md."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from fffcirq._support.archive import nested, read_archive, within, write_archive
from fffcirq._support.checks import choice, integer, positive, read_only
from fffcirq._support.files import PathLike
from fffcirq.algorithms.vqe.penalty import checked_hold
from fffcirq.algorithms.vqe.pool import Seed
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.execution.result import Result

VERSION = 3
USED, DROPPED = "used", "dropped"  # What has become of the classical model.

_NUMBERS = "fewest", "distance", "flat", "cost", "widening", "added", "model"


class Plan(NamedTuple):
    """What to measure next.

    Attributes:
        points: Parameters as rows: the centre, then one side of each probe, then the other.
        shots: For each.
        fewest: The least that a state needs, so that post-selection leaves enough.
        scales: Those of the surface's prior.
        distance: How far above the minimum the centre may be.
        flat: The number of directions in which the energy hardly bends.
        cost: The ε²M expected at the centre.
        widening: 0 for energies. For commutators at the centre, about how many times as many
            circuits they have.
        added: The symbols that ADAPT-VQE has added so far.
        model: `USED` or `DROPPED`, if the ansatz has a classical model.
    """

    points: np.ndarray
    shots: np.ndarray
    fewest: int
    scales: np.ndarray
    distance: float
    flat: int
    cost: float
    widening: int = 0
    added: tuple[str, ...] = ()
    model: str | None = None

    @property
    def is_last(self) -> bool:
        """Whether only the centre's own energy is left to measure."""
        return len(self.points) == 1 and not self.widening

    @property
    def least(self) -> int:
        """`fewest`, for this plan's own circuits."""
        return self.fewest * max(self.widening, 1)

    def is_at(self, other: Plan) -> bool:
        """Whether the two have the same centre."""
        return np.array_equal(self.points[0], other.points[0])

    def with_shots(self, shots: float) -> Plan:
        """For a plan of one point."""
        return self._replace(shots=np.array([max(math.ceil(shots), self.least)]))

    def as_last(self) -> Plan:
        """Without its probes."""
        return self._replace(points=self.points[:1], shots=self.shots[:1], widening=0)


class Step(NamedTuple):
    """A plan, its energies and their covariance, and all the shots that those took.

    For commutators, the centre's energy is followed by their means. `is_noisy` tells whether some
    of their shots had other electron counts.
    """

    plan: Plan
    energies: np.ndarray
    covariance: np.ndarray
    shots: int
    is_noisy: bool = False

    def energy_alone(self) -> Step:
        """Without its commutators."""
        return self._replace(energies=self.energies[:1], covariance=self.covariance[:1, :1])


@dataclasses.dataclass(frozen=True, eq=False)
class Course:
    """All that a minimisation has done.

    Attributes:
        identity: What must be the same to resume it: the schedule, circuit and mitigation.
        steps: Those that are finished.
        plan: The one after them.
        run: Its shots so far.
        finished: Whether those give the final energy.
        spare: The shots of steps that were cut off, and of final energies left behind on resuming.
        seed: For ADAPT-VQE, whose symbols are those that the plans add.
        orbitals: Those of the ansatz, if it has any.
        signs: The factors from the plans' points to the parameters in those orbitals, if it was
            begun by a release whose orbitals had other signs.
        hold: As in `minimize_energy`. The steps' energies include its penalty.
    """

    identity: dict[str, str]
    symbols: tuple[str, ...]
    tolerance: float
    steps: tuple[Step, ...]
    plan: Plan
    run: Result | None = None
    finished: bool = False
    spare: int = 0
    seed: Seed | None = None
    orbitals: np.ndarray | None = None
    signs: np.ndarray | None = None
    hold: str | None = None

    @property
    def earlier_shots(self) -> int:
        """All but those of `run`."""
        return self.spare + sum(step.shots for step in self.steps)

    @property
    def shots(self) -> int:
        """All of them."""
        return self.earlier_shots + (self.run.shots if self.run else 0)


def write_course(path: PathLike, course: Course) -> None:
    """Writes it atomically."""
    names = "identity", "symbols", "tolerance", "finished", "spare", "hold"
    header: dict[str, Any] = {name: getattr(course, name) for name in names}
    header.update(shots=[step.shots for step in course.steps], plans=[], run=None)
    header.update(noisy=[step.is_noisy for step in course.steps], seed=None)
    optional = {"orbitals": course.orbitals, "signs": course.signs}
    arrays = {name: array for name, array in optional.items() if array is not None}
    if (seed := course.seed) is not None:
        header["seed"] = {"counts": seed.counts, "layout": seed.layout}
    for k, plan in enumerate([*(step.plan for step in course.steps), course.plan]):
        header["plans"].append({name: getattr(plan, name) for name in _NUMBERS})
        own = {"points": plan.points, "shots": plan.shots, "scales": plan.scales}
        for step in course.steps[k : k + 1]:
            own.update(energies=step.energies, covariance=step.covariance)
        arrays.update(nested(f"step_{k}", own))
    if course.run is not None:
        header["run"], shots = course.run.contents()
        arrays.update(nested("run", shots))
    write_archive(path, "vqe", VERSION, header, arrays)


def _plan(entry: Any, arrays: Any, size: int) -> Plan:
    points, shots, scales = (arrays[name] for name in ("points", "shots", "scales"))
    widening = integer(entry.get("widening", 0), "widening")
    added = tuple(map(str, entry.get("added", ())))
    fits = points.shape == (*shots.shape, size + len(added)) and len(shots) % 2 and scales.ndim == 1
    if not fits or min(shots.min(), scales.min()) <= 0 or shots.dtype.kind != "i":
        raise ValueError("a step's points do not fit its symbols and shots")
    distance, cost = (positive(entry[name], name, or_zero=True) for name in ("distance", "cost"))
    fewest = integer(entry["fewest"], "fewest", 1)
    flat = integer(entry["flat"], "flat")
    model = entry.get("model") and choice(entry["model"], "model", (USED, DROPPED))
    return Plan(points, shots, fewest, scales, distance, flat, cost, widening, added, model)


def _orbitals(arrays: Any) -> np.ndarray | None:
    if (orbitals := arrays.get("orbitals")) is None:
        return None
    if not np.allclose(orbitals.T @ orbitals.real, np.eye(len(orbitals)), atol=1e-9):
        raise ValueError("its orbitals are not orthonormal")
    return read_only(orbitals)


def _seed(entry: Any, orbitals: np.ndarray | None) -> Seed | None:
    if entry is None:
        return None
    up, down = (integer(x, "a count") for x in entry["counts"])
    if orbitals is None or max(up, down) > len(orbitals):
        raise ValueError("its orbitals are too few")
    return Seed(orbitals, (up, down), choice(entry["layout"], "layout", LAYOUTS))


def read_course(path: PathLike) -> Course:
    """Raises ValueError if the file is damaged or too new."""
    with read_archive(path, "vqe", VERSION) as (header, arrays):
        symbols = tuple(map(str, header["symbols"]))
        steps = []
        parts = [within(f"step_{k}", arrays) for k in range(len(header["shots"]) + 1)]
        plans = [_plan(x, own, len(symbols)) for x, own in zip(header["plans"], parts, strict=True)]
        orbitals = _orbitals(arrays)
        noisy = header.get("noisy", [False] * len(plans))
        seed = _seed(header.get("seed"), orbitals)
        signs = arrays.get("signs")
        if signs is not None and abs(signs).tolist() != [1] * len(symbols):
            raise ValueError("its signs do not fit its symbols")
        for k, shots in enumerate(header["shots"]):
            plan = plans[k]
            energies = parts[k]["energies"]
            covariance = parts[k]["covariance"]
            size = 1 + len(symbols) if plan.widening else len(plan.shots)
            if energies.shape + covariance.shape != (len(energies) if seed else size,) * 3:
                raise ValueError("a step's energies do not fit its points")
            steps.append(Step(plan, energies, covariance, integer(shots, "shots"), bool(noisy[k])))
        run = header["run"] and Result.from_contents(header["run"], within("run", arrays))
        return Course(
            {str(key): str(value) for key, value in dict(header["identity"]).items()},
            symbols,
            positive(header["tolerance"], "tolerance"),
            tuple(steps),
            plans[-1],
            run,
            bool(header["finished"] and run),
            integer(header["spare"], "spare"),
            seed,
            orbitals,
            signs,
            checked_hold(header.get("hold")),
        )
