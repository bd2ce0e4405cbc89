"""Exports of a fixed number of shots: thin calls to those of `Estimator`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from fffcirq._support.checks import choice, integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.analysis.samples import Samples
from fffcirq.circuits.native import Gateset
from fffcirq.circuits.qubits import Preparation, preparation_and_qubits
from fffcirq.compat.mitigation_plan import MitigationPlan
from fffcirq.execution.backends.export import FORMATS, FirstExport, export_first
from fffcirq.execution.estimator import Estimator
from fffcirq.execution.job import budgeted
from fffcirq.execution.offline.importing import read_export
from fffcirq.execution.planning.billing import priced
from fffcirq.execution.planning.orders import Caps
from fffcirq.plan.schedule.schedule import Schedule


def export_circuits(
    schedule: Schedule,
    directory: PathLike,
    state_preparation: Preparation,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    shots: int,
    format: str = "cirq-json",
    gateset: Gateset = None,
    progress: Progress | None = None,
) -> Path:
    """Writes each setting's measured circuit, the schedule, and a manifest of their shots.

    `Estimator(None, schedule).export(...)` does the same. The folder is written completely or not
    at all. Bit k of each measurement is from qubits[k].

    Args:
        schedule: What to measure.
        directory: A new or empty folder.
        state_preparation: As in `EnergySampler.sample`. An empty one exports the basis changes.
        qubits: As in `EnergySampler.sample`.
        shots: The total to share out.
        format: "cirq-json", or "qasm" for OpenQASM 2.
        gateset: As in `Setting.circuit`. For OpenQASM the default is "cz".
        progress: Called as `progress(stage, done, total)`.

    Returns:
        The path of manifest.json.
    """
    estimator = Estimator(None, schedule, gateset=gateset, progress=progress)
    circuit, line = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
    return estimator.export(
        directory, circuit, qubits=line, shots=integer(shots, "shots"), format=format
    )


def export_mitigation(
    plan: MitigationPlan,
    directory: PathLike,
    *,
    shots: int,
    format: str = "cirq-json",
    progress: Progress | None = None,
) -> Path:
    """Writes the circuits of a `MitigationPlan` to files, as `export_circuits` does.

    `Estimator.export` does the same for an estimator with `zne` or `reference`.

    Run the circuits without optimising them, which would undo the folding. In Cirq JSON each gate
    has the tag "no_compile", and OpenQASM has a barrier after each layer.

    Args:
        plan: From `plan_mitigation`.
        directory: A new or empty folder.
        shots: The total, shared out by `MitigationPlan.allocate`.
        format: "cirq-json", or "qasm" for OpenQASM 2.
        progress: Called as `progress(stage, done, total)`.

    Returns:
        The path of manifest.json.

    Raises:
        FileExistsError: If the folder is not empty.
    """
    if not isinstance(plan, MitigationPlan):
        raise TypeError(f"expected a MitigationPlan, not {type(plan).__name__}")
    circuits = plan._inner.built_circuits()
    backend = FirstExport(directory, choice(format, "format", FORMATS), progress)
    experiment = plan._inner.experiment()
    pricing = experiment.schedule.pricing
    experiment = budgeted(priced(experiment, pricing, {0: circuits}, backend), shots)
    return export_first(backend, experiment, {0: circuits}, Caps())


def read_mitigation(
    directory: PathLike,
    paths: PathLike | Iterable[PathLike],
    *,
    bit_order: str | None = None,
    shots: int | Sequence[int] | None = None,
) -> tuple[MitigationPlan, Samples]:
    """Reads an exported plan and its result files, for `MitigationPlan.estimate`.

    It returns the plan and the samples. `read_results` gives a `Result` from the same files.

    Args:
        directory: The folder from `export_mitigation`. Its circuits are not read.
        paths: As in `read_samples`. A circuit's number is its place in the manifest.
        bit_order: As in `read_samples`.
        shots: As in `read_samples`.

    Raises:
        ValueError: If a file is damaged, or the results are of other circuits.
    """
    experiment = read_export(directory, paths, bit_order, shots)
    if len(experiment.states) > 1:
        raise ValueError(f"{directory} holds several states; read it with read_results")
    return MitigationPlan(experiment.states[0], None), experiment.samples(0)
