"""Reruns benchmarks, and writes their output into the manual.

A page marks the place of a table, and names the command that prints it:

    <!-- table NAME: python scripts/benchmark_joint.py -->
    <!-- end -->

The README's tables are then copied from those pages.
"""

import argparse
import os
import platform
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

from common import HELD_OUT, ONE_THREAD, markdown

import fffcirq

ROOT = Path(__file__).resolve().parent.parent
PAGES = sorted((ROOT / "docs" / "benchmarks").glob("*.md"))
BLOCK = re.compile(
    r"<!-- table (?P<name>[\w-]+): (?P<command>.+?) -->\n(?P<text>.*?)<!-- end -->", re.DOTALL
)
README = ROOT / "README.md"
SHOWN = "H4", "LiH", "H2O"
HEADLINE = re.compile(r"(?<=writes these tables. -->\n).*?(?=<!-- end -->)", re.DOTALL)


def blocks() -> dict[str, tuple[Path, re.Match[str]]]:
    """Each table's page and place, by its name."""
    return {
        block["name"]: (page, block)
        for page in PAGES
        for block in BLOCK.finditer(page.read_text(encoding="utf-8"))
    }


def processor() -> str:
    """The name that Linux gives it, or else the platform's."""
    info = Path("/proc/cpuinfo")
    found = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    return found[1] if found else platform.processor() or platform.machine()


def measure(command: str) -> str:
    """What the command prints, and a note on how it was run."""
    began, arguments = time.monotonic(), shlex.split(command)[1:]
    printed = subprocess.run(
        [sys.executable, *arguments],
        cwd=ROOT,
        env=os.environ | ONE_THREAD | {"PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    ).stdout
    minutes = max(1, round((time.monotonic() - began) / 60))
    return (
        f"\n{printed.strip()}\n\n*From* `{command}`*, with fffcirq {fffcirq.__version__}, "
        f"in about {minutes} min on one thread of an {processor()}.*\n\n"
    )


def update(name: str) -> None:
    """Reads the page again after the run, so that edits made meanwhile are kept."""
    text = measure(blocks()[name][1]["command"])
    page, block = blocks()[name]
    before, after = block.string[: block.start("text")], block.string[block.end("text") :]
    page.write_text(before + text + after, encoding="utf-8")


def column(names: list[str], head: str, having: str | None = None) -> dict[str, str]:
    """The cells under this head in these blocks, by the first cell of their row.

    With `having`, only rows with such a cell count.
    """
    cells = {}
    for name in names:
        for table in re.findall(r"(?:^\|.*\n)+", blocks()[name][1]["text"], re.MULTILINE):
            heads, _, *rows = (line[2:-2].split(" | ") for line in table.splitlines())
            if head in heads:
                cells |= {row[0]: row[heads.index(head)] for row in rows if having in (None, *row)}
    return cells


def energy_table() -> str:
    """Of three molecules, the held-out ones' mean, and the held-out one that gains least."""
    ratios = column(["held-out"], "Ratio")
    worst = min(HELD_OUT, key=lambda name: float(ratios[name]))
    rows = []
    for label, head in {"F³": "`f3-lr-full`", "`auto`": "`auto`"}.items():
        tuned, held_out = column(["shots"], head), column(["held-out"], head)
        row = {"One energy": label} | {name: tuned[name] for name in SHOWN}
        row[f"Mean of {len(HELD_OUT)} others †"] = held_out["All"]
        row[f"The one that gains least, {worst} †"] = held_out[worst]
        rows.append(row)
    return markdown(rows)


def vqe_table() -> str:
    """Of the same three, a stretched one, and every held-out one that was run."""
    modelled = ["vqe", "vqe-stretched", "vqe-held-out"]
    heads = {name: name for name in SHOWN} | {"H4x1.8": "H4, 1.8 times as long"}
    heads |= {name: f"{name} †" for name in column(["vqe-held-out"], "Median shots")}
    rows = {
        "with a classical model": column(modelled, "Median shots"),
        "with no model": column(["vqe-plain"], "Median shots"),
        "the model alone, mHa too high": column(modelled, "The model alone (mHa)"),
    }
    return markdown(
        {"A whole VQE": label} | {head: cells.get(name, "-") for name, head in heads.items()}
        for label, cells in rows.items()
    )


def seconds_table() -> str:
    """Of the same three, on Google's model."""
    rows = {
        "one energy, F³": column(["bill"], "F³", having="google, s"),
        "one energy, `auto`": column(["bill"], "`auto`", having="google, s"),
        "a whole VQE, with a model": column(["vqe-bills"], "Median bill", having="google, s"),
    }
    return markdown(
        {'Seconds, with `pricing="google"`': label} | {name: cells[name] for name in SHOWN}
        for label, cells in rows.items()
    )


def readme() -> str:
    """The README with current tables."""
    tables = f"\n{energy_table()}\n\n{vqe_table()}\n\n{seconds_table()}\n\n"
    return HEADLINE.sub(lambda _: tables, README.read_text(encoding="utf-8"))


def check() -> None:
    """Exits if a table is missing, is from another command, or differs from the README's."""
    if stale := [name for name, (_, x) in blocks().items() if f"`{x['command']}`" not in x["text"]]:
        sys.exit(f"run scripts/update_tables.py {' '.join(stale)}")
    if readme() != README.read_text(encoding="utf-8"):
        sys.exit("the README's table is out of date; run scripts/update_tables.py --readme")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(blocks())}; by default all")
    parser.add_argument("--readme", action="store_true", help="write only the README's table")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(blocks()):
        parser.error(f"unknown table {unknown.pop()!r}; choose from {', '.join(blocks())}")
    failed = []
    for name in [] if arguments.readme else arguments.names or blocks():
        print(name, flush=True)
        try:
            update(name)
        except subprocess.CalledProcessError:
            failed.append(name)
    README.write_text(readme(), encoding="utf-8")
    if failed:
        sys.exit(f"these failed, and keep their old tables: {' '.join(failed)}")


if __name__ == "__main__":
    main()
