"""The flag --plot, and saving its picture."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from fffcirq._support.files import atomic_write
from fffcirq.cli import options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ".png", ".pdf", ".svg"


def add_plot_option(parser: argparse.ArgumentParser, what: str) -> None:
    """Adds --plot to a command that draws `what`."""
    parser.add_argument("--plot", metavar="FILE", help=f"draw {what}, as {', '.join(_PICTURES)}")


def check_plot(arguments: argparse.Namespace, *inputs: str | None) -> None:
    """Refuses, before any work, a picture that cannot be saved, or that would replace a file."""
    if arguments.plot:
        if Path(arguments.plot).suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot must end in {', '.join(_PICTURES)}: {arguments.plot}")
        others = arguments.source, arguments.resume, arguments.save_result
        options.check_output(arguments.plot, *others, *inputs)


def save_plot(figure: Figure, path: str) -> None:
    """Writes a picture, whole or not at all."""
    with atomic_write(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())
