"""Options that several commands share, and what they stand for."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import positive
from fffcirq._support.errors import SamplingError
from fffcirq._support.files import check_writable
from fffcirq._support.lazy import cirq
from fffcirq._support.shots import PRECISION
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.chemistry.proxies.selection import BACKENDS, NAMED_PROXIES
from fffcirq.chemistry.readers.dispatch import FILE_OPTIONS, read_hamiltonian
from fffcirq.circuits.error_rates import ErrorRates
from fffcirq.circuits.files.reading import read_circuit
from fffcirq.circuits.native import GATESETS
from fffcirq.cli.output import ProgressDisplay
from fffcirq.cli.sources import add_molecule_options, given, integers
from fffcirq.execution.offline.reading import BIT_ORDERS
from fffcirq.plan.compiler import compile_measurements
from fffcirq.plan.methods import METHODS
from fffcirq.plan.schedule.post_selection import POST_SELECTIONS
from fffcirq.plan.schedule.schedule import Schedule, load_schedule

COMPILE_OPTIONS = (
    *("method", "layout", "proxy", "tolerance", "mixing", "iterations", "backend"),
    *("max_settings", "time_limit", "warm_start", "max_depth", "mean_gates", "noise"),
)
CAP_OPTIONS = "max_shots", "max_bill"
RESULTS_HELP = (
    "JSON from Cirq, Qiskit, Braket, IonQ or Quantinuum; counts in JSON or CSV; or saved samples"
)


FlagGroup: TypeAlias = "argparse._ActionsContainer"  # noqa: SLF001  # A parser, or a group.


def count(text: str) -> int:
    """Parses a whole number, also written as 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def noise(text: str) -> ErrorRates | str:
    """Parses a device's name, or rates such as 0.003 or 0.003,0.004,0.01."""
    try:
        rates = numbers(text)
    except ValueError:
        return text
    if len(rates) not in (1, 3, 4):
        raise argparse.ArgumentTypeError(f"expected 1, 3 or 4 numbers, not {len(rates)}")
    try:
        return ErrorRates(*rates)  # type: ignore[arg-type]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def add_compile_options(
    parser: argparse.ArgumentParser, method: str = "f3-lr-full", truncation: str = "--tolerance"
) -> None:
    """Adds the options of `compile_measurements`. `method` is the default that help names."""
    add_molecule_options(parser)
    add = parser.add_argument_group("compilation").add_argument
    add(
        "--electrons",
        type=integers,
        metavar="N|UP,DOWN",
        help="the electron count, in place of the source's",
    )
    add(
        "--method",
        type=str.lower,
        choices=METHODS,
        metavar="METHOD",
        help=f"{', '.join(METHODS)} (default: {method}; auto takes the fewest shots, or the "
        "least bill)",
    )
    add(
        "--layout",
        type=str.lower,
        choices=LAYOUTS,
        help="the order of spin orbitals on the qubits (default: interleaved)",
    )
    add(
        "--proxy",
        type=str.lower,
        choices=NAMED_PROXIES,
        help="the classical guess at the state (default: cisd)",
    )
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add(
        truncation,
        dest="tolerance",
        type=float,
        metavar="HA",
        help="the energy error that truncating the fragments may leave",
    )
    add("--mixing", type=float, help="how far to distrust the proxy, from 0 to 1")
    add("--iterations", type=int, help="the optimiser's iterations")
    add(
        "--backend",
        type=str.lower,
        choices=BACKENDS,
        help="how the proxy is stored (default: auto, the faster)",
    )
    add(
        "--max-settings",
        type=int,
        metavar="N",
        help="joint methods and auto: the most measurement circuits",
    )
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="joint methods and auto: stop optimising after this time, as Ctrl-C does",
    )
    add(
        "--warm-start", metavar="SCHEDULE", help="joint and auto: an earlier schedule to start from"
    )
    add(
        "--max-depth",
        type=int,
        metavar="N",
        help="the most layers of Givens rotations in a basis change",
    )
    add(
        "--mean-gates",
        type=float,
        metavar="N",
        help="the most Givens rotations per shot, on average",
    )
    add(
        "--noise",
        type=noise,
        metavar="DEVICE|GATE[,ON_0,ON_1[,PREPARATION_GATES]]",
        help="plan for a virtual device's noise, or for a two-qubit gate error, the two readout "
        "errors and the preparation's number of two-qubit gates",
    )


def add_budget_options(
    parser: argparse.ArgumentParser, precision: float | None = PRECISION
) -> None:
    """Adds --shots or --precision."""
    add = parser.add_mutually_exclusive_group().add_argument
    add("--shots", type=count, help="the total shots")
    add(
        "--precision",
        type=float,
        default=precision,
        metavar="HA",
        help="the standard error to reach" + (" (default: %(default)s)" if precision else ""),
    )


def add_cap_options(parser: argparse.ArgumentParser) -> None:
    """Adds --max-shots and --max-bill."""
    add = parser.add_argument
    add("--max-shots", type=count, metavar="N", help="the most shots to take in all")
    add(
        "--max-bill",
        type=float,
        metavar="AMOUNT",
        help="the most to spend in all, in the pricing's unit",
    )


def caps(arguments: argparse.Namespace) -> dict[str, Any]:
    """Returns those flags as arguments of a run."""
    return given(arguments, CAP_OPTIONS)


def check_max_bill(arguments: argparse.Namespace, saved: Pricing | None) -> None:
    """Refuses a --max-bill that cannot apply. `saved` is the pricing that a file brings."""
    if arguments.max_bill is not None:
        positive(arguments.max_bill, "--max-bill")
        if not (saved if arguments.pricing is None else arguments.pricing):
            raise ValueError("--max-bill needs a --pricing")


@contextlib.contextmanager
def capped() -> Iterator[None]:
    """Gives the error of an export that is past its caps the command's advice."""
    try:
        yield
    except SamplingError as error:
        raise ValueError(f"{str(error).rpartition('; ')[0]}; nothing was exported") from error


def shots_taken(text: str) -> int | str:
    """Parses a number, or "manifest" for the shots that the export asked for."""
    return "manifest" if text.lower() == "manifest" else count(text)


def add_results_options(parser: FlagGroup, shots_flag: str) -> None:
    """Adds the flags that say how to read files of results."""
    parser.add_argument(
        "--bit-order",
        type=str.lower,
        choices=BIT_ORDERS,
        help="big: qubit 0 is leftmost, as in Cirq; little: rightmost, as in Qiskit",
    )
    parser.add_argument(
        shots_flag,
        type=shots_taken,
        metavar="N|manifest",
        help="for files that hold only probabilities: the shots that each circuit ran, or "
        "manifest for those that the export asked for",
    )


def add_gateset_option(parser: argparse.ArgumentParser) -> None:
    """Adds --gateset."""
    parser.add_argument("--gateset", type=str.lower, choices=GATESETS, help="native two-qubit gate")


def add_post_select_option(parser: argparse.ArgumentParser) -> None:
    """Adds --post-select."""
    parser.add_argument(
        "--post-select",
        type=str.lower,
        choices=(*POST_SELECTIONS, "none"),
        help="symmetry verification: keep only shots with the right electron number, or the "
        "right count of each spin",
    )


def post_selection(arguments: argparse.Namespace) -> str | None:
    """Returns --post-select as `Estimator` takes it."""
    return None if arguments.post_select == "none" else arguments.post_select


def numbers(text: str) -> list[float]:
    """Parses numbers with commas between them."""
    return [float(part) for part in text.split(",")]


def add_observable_option(parser: argparse.ArgumentParser) -> None:
    """Adds --observable."""
    parser.add_argument(
        "--observable",
        action="append",
        metavar="FILE",
        help="also estimate the operator in a FCIDUMP, operator or Pauli file; may be repeated",
    )


def load_observables(arguments: argparse.Namespace) -> list[Problem] | None:
    """Reads the files of --observable, if there are any."""
    if not arguments.observable:
        return None
    file_options = given(arguments, FILE_OPTIONS)
    return [read_hamiltonian(path, **file_options) for path in arguments.observable]


def add_experiment_options(parser: argparse.ArgumentParser) -> None:
    """Adds what `run` and `export` take beside one preparation."""
    add_budget_options(parser)
    add_post_select_option(parser)
    add_observable_option(parser)
    add = parser.add_argument
    add(
        "--observable-precision",
        type=numbers,
        metavar="X,...",
        help="the standard errors that the observables should reach",
    )
    add(
        "--sweep",
        nargs="+",
        default=[],
        metavar="FILE|BITS",
        help="further states to prepare and measure",
    )
    add(
        "--weights",
        type=numbers,
        metavar="W,...",
        help="report one weighted sum over the prepared states; 1,-1 gives a difference",
    )


def experiment_options(
    arguments: argparse.Namespace, circuits: Sequence[cirq.Circuit]
) -> dict[str, Any]:
    """Returns those flags as arguments of `Estimator.run`."""
    return {
        "circuits": circuits if len(circuits) > 1 or arguments.weights else circuits[0],
        "shots": arguments.shots,
        "precision": arguments.precision if arguments.shots is None else None,
        "observables": load_observables(arguments),
        "observable_precision": arguments.observable_precision,
        "weights": arguments.weights,
    }


def compile_problem(
    problem: Problem, arguments: argparse.Namespace, display: ProgressDisplay
) -> Schedule:
    """Compiles the schedule that the compilation options ask for."""
    options = given(arguments, COMPILE_OPTIONS)
    options["pricing"] = arguments.pricing or None
    plans_for_budget = arguments.command == "compile" or options.get("method") == "auto"
    if "precision" in arguments and (plans_for_budget or arguments.pricing):
        budget = "shots" if arguments.shots is not None else "precision"
        options[budget] = getattr(arguments, budget)
    if "warm_start" in options:
        options["warm_start"] = load_schedule(options["warm_start"])
    schedule = compile_measurements(problem, seed=arguments.seed, progress=display, **options)
    display.close()
    return schedule


def load_preparation(text: str, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Returns the circuit of a bitstring or a file, where LineQubit k stands for qubits[k]."""
    if re.fullmatch("[01]+", text):
        if len(text) != len(qubits):
            raise ValueError(f"the preparation {text} has {len(text)} bits, not {len(qubits)}")
        return cirq.Circuit(cirq.X(q) for q, bit in zip(qubits, text, strict=True) if bit == "1")
    places = dict(zip(cirq.LineQubit.range(len(qubits)), qubits, strict=True))
    circuit = read_circuit(text, len(qubits))
    return circuit.transform_qubits(lambda qubit: places.get(qubit, qubit))  # type: ignore[call-overload]


def check_output(path: str, *inputs: str | None) -> None:
    """Raises before any work if `path` cannot be written, or is one of the inputs."""
    check_writable(path)
    if os.path.realpath(path) in {os.path.realpath(name) for name in inputs if name}:
        raise ValueError(f"the output {path} would overwrite an input")
