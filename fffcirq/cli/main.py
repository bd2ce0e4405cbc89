"""The entry point: parses the command, runs it, and turns failures into one line."""

import argparse
import atexit
import importlib
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import NoReturn

import fffcirq
from fffcirq.cli.output import ProgressDisplay, divert_stdout, one_line, own_stdout

# Each command's file in this folder, which has `add_NAME` and `NAME_command`, and its line in
# --help. The file is imported only when the command is called.
COMMANDS = {
    "compile": ("compiling", "compile a molecule or a Hamiltonian file into a schedule"),
    "show": ("compiling", "describe a saved schedule and its shots"),
    "run": ("running", "sample a state on a simulator, beside its exact energy"),
    "vqe": ("vqe", "minimise the energy of an ansatz, on a simulator or a virtual device"),
    "spectrum": ("spectrum", "measure excitation and ionisation energies, by QSE or qEOM"),
    "export": ("offline", "write a schedule's circuits, to run elsewhere"),
    "estimate": ("offline", "turn results from elsewhere into an energy"),
    "study": ("study", "compare the shots or the bills of methods"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"fffcirq: error: {one_line(message)} (see {self.prog} --help)\n")


def build_parser(wanted: Collection[str] = COMMANDS) -> argparse.ArgumentParser:
    """Builds the parser, with the arguments of the `wanted` commands."""
    parser = _Parser(
        prog="fffcirq",
        description="A measurement compiler for quantum chemistry.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fffcirq {fffcirq.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (file, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name in wanted:
            module = importlib.import_module(f"fffcirq.cli.{file}")
            run = getattr(module, f"{name}_command")
            command.description = run.__doc__
            command.set_defaults(run_command=run)
            getattr(module, f"add_{name}")(command)
            command.add_argument("--json", action="store_true", help="print the result as JSON")
            command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command and returns its exit status."""
    words = sys.argv[1:] if argv is None else list(argv)
    with own_stdout():
        parser = build_parser([word for word in words if word in COMMANDS][:1])
    arguments = parser.parse_args(words)
    display = ProgressDisplay(arguments.quiet)

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        display.note(f"fffcirq: warning: {one_line(message)}")

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with own_stdout(), warnings.catch_warnings(), display:
            warnings.showwarning = show_warning
            return arguments.run_command(arguments, display)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("fffcirq: interrupted", file=sys.stderr)
        return 130
    except (
        ValueError,
        TypeError,
        OSError,
        ImportError,
        MemoryError,
        fffcirq.SamplingError,
    ) as error:
        cause: object = error
        if isinstance(error, OSError) and error.filename and error.strerror:
            cause = f"{error.filename}: {error.strerror}"
        print(f"fffcirq: error: {one_line(cause) or type(error).__name__}", file=sys.stderr)
        return 1
    finally:
        if argv is None:  # Handlers run last first, so this precedes any that a dependency added.
            atexit.register(divert_stdout)
