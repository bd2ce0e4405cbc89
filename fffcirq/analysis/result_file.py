"""The file formats of a result and of an observable plan. See docs/reference/saved-files.md."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from fffcirq._support.archive import Contents, nested, read_archive, within, write_archive
from fffcirq._support.checks import choice, finite_array, integer
from fffcirq._support.files import PathLike
from fffcirq.analysis import storage
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.levels import Levels, Reference, checked_scales
from fffcirq.chemistry.hamiltonian.space import SPINS, OneBodySpace
from fffcirq.circuits.identity import Label
from fffcirq.design.many_body.harmonics import MAX_BODIES, harmonics
from fffcirq.plan.observables.many_body import ManyBody, check_many_body_size
from fffcirq.plan.observables.operators import Observable, is_one_body, one_body
from fffcirq.plan.schedule.schedule import Schedule, check_alike, schedule_contents, schedule_from

VERSION = 3


def targets_contents(schedule: Schedule, observables: Sequence[Observable]) -> Contents:
    """What is written of a schedule and its observables."""
    own, arrays = schedule_contents(schedule)
    arrays = nested("schedule", arrays)
    entries: list[dict[str, Any]] = []
    for k, x in enumerate(observables):
        if isinstance(x, ManyBody):
            entries.append({"bodies": x.harmonics.bodies, "constant": x.constant})
            arrays[f"many_body_{k}"] = x.coordinates
            continue
        entries.append({"spin": x.space.spin, "real": x.space.real, "constant": float(x.constant)})
        arrays[f"one_body_{k}"] = x.one_body
        arrays.update({} if is_one_body(x) else {f"two_body_{k}": x.two_body})
    return {"schedule": own, "observables": entries}, arrays


def _real(array: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    if array.shape != shape or array.dtype.kind != "f":
        raise ValueError(f"{name} is not a real array of shape {shape}")
    return array


def targets_from(header: Any, arrays: Any) -> tuple[Schedule, tuple[Observable, ...]]:
    """Checks what `targets_contents` gave."""
    schedule = schedule_from(header["schedule"], within("schedule", arrays))
    found: list[Observable] = []
    for k, entry in enumerate(header["observables"]):
        constant = finite_array(entry["constant"], "a constant")
        if "bodies" in entry:
            bodies = min(integer(entry["bodies"], "bodies", 1), MAX_BODIES)
            check_many_body_size(
                own := harmonics(schedule.n_qubits, schedule._inner.counts, bodies)
            )
            coordinates = _real(arrays[f"many_body_{k}"], (own.dimension,), "an observable")
            found.append(ManyBody(own, float(constant), coordinates))
            continue
        spin = choice(entry["spin"], "spin", SPINS)
        space = OneBodySpace(schedule.n_qubits, spin, bool(entry["real"]))
        one = _real(arrays[f"one_body_{k}"], (space.dimension,), "an observable")
        operator = one_body(space, one, float(constant))
        if (two := arrays.get(f"two_body_{k}")) is not None:
            two = _real(two, (space.dimension,) * 2, "an observable")
            operator = dataclasses.replace(operator, two_body=two)
        found.append(operator)
    return schedule, tuple(found)


def experiment_contents(experiment: Experiment) -> Contents:
    """What is written of an experiment and its shots."""
    header, arrays = targets_contents(
        experiment.schedule.with_rotation(None), experiment.observables
    )
    header.update(storage.correction_header(experiment.post_select, experiment.given_readout))
    header.update({name: getattr(experiment, name) for name in ("shots", "refit", "files")})
    header.update(states=[], records=[])
    arrays["weights"] = experiment.weights
    if experiment.precisions is not None:
        arrays["precisions"] = np.nan_to_num(experiment.precisions, posinf=0)
    owners = {experiment.schedule.fingerprint: 0}
    for k, state in enumerate(experiment.states):
        energy, means = state.reference or (None, None)
        header["states"].append(
            {"label": state.label, "scales": state.scales, "reference_energy": energy}
        )
        if owner := owners.setdefault(state.schedule.fingerprint, k):
            header["states"][k]["schedule"] = owner
        if owner == k > 0:
            header[f"schedule_{k}"], own = schedule_contents(state.schedule.with_rotation(None))
            arrays.update(nested(f"schedule_{k}", own))
        named = {f"rotation_{k}": state.schedule.rotation, f"reference_means_{k}": means}
        arrays.update({name: array for name, array in named.items() if array is not None})
    for k, record in enumerate(experiment.records):
        own, shots = storage.record_contents(record)
        header["records"].append(own)
        arrays.update(nested(f"samples_{k}", shots))
    return header, arrays


def write_experiment(path: PathLike, experiment: Experiment) -> None:
    """Writes an experiment and its shots, atomically."""
    write_archive(path, "result", VERSION, *experiment_contents(experiment))


def _state(schedule: Schedule, k: int, entry: Any, arrays: Any) -> Levels:
    if (rotation := arrays.get(f"rotation_{k}")) is not None:
        schedule = schedule.with_rotation(rotation)
    reference = None
    means = arrays.get(f"reference_means_{k}")
    n = schedule.n_qubits
    if means is not None:
        further = own.width if (own := schedule._inner.harmonics) else 0
        _real(means, (len(schedule.settings), n * (n + 1) // 2 + further), "a reference's means")
    if entry["reference_energy"] is not None:
        reference = Reference(float(finite_array(entry["reference_energy"], "an energy")), means)
    label = Label(*(x and str(x) for x in entry["label"]))
    return Levels(schedule, label, checked_scales(entry["scales"]), reference)


def experiment_from(header: Any, arrays: Any) -> Experiment:
    """Checks what `experiment_contents` gave."""
    schedule, observables = targets_from(header, arrays)
    owners = [entry.get("schedule", 0) for entry in header["states"]]
    schedules = {0: schedule}
    for k in set(owners) - {0}:
        name = f"schedule_{k}"
        schedules[k] = schedule_from(header[name], within(name, arrays))
        check_alike(schedule, schedules[k])
    states = tuple(
        _state(schedules[owners[k]], k, entry, arrays) for k, entry in enumerate(header["states"])
    )
    records = tuple(
        storage.record_from(entry, within(f"samples_{k}", arrays), storage.VERSION)
        for k, entry in enumerate(header["records"])
    )
    sizes = [len(x.stack.settings) for x in states] + [2] * (len(records) > len(states))
    found = [(len(record.plain), record.plain[0].n_qubits) for record in records]
    if not states or found != [(size, schedule.n_qubits) for size in sizes]:
        raise ValueError("its shots do not fit its circuits")
    shape = arrays["weights"].shape[:-1]
    precisions = arrays.get("precisions")
    weights = _real(arrays["weights"], (*shape, len(states)), "weights")
    if precisions is not None:
        _real(precisions, (*shape, 1 + len(observables)), "precisions")
        precisions = np.where(precisions > 0, precisions, np.inf)
    shots = header["shots"] and tuple(
        integer(total, "shots") for total, _ in zip(header["shots"], states, strict=True)
    )
    files = tuple(map(str, header["files"]))
    refit = bool(header["refit"])
    head = states, records, weights, *storage.correction_from(header)
    return Experiment(*head, observables, precisions, shots, refit, files)


def read_experiment(path: PathLike) -> Experiment:
    """Raises ValueError if the file is damaged or too new."""
    with read_archive(path, "result", VERSION) as found:
        return experiment_from(*found)
