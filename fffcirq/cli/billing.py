"""The flags --pricing and --max-bill, and what the commands say of a bill."""

from __future__ import annotations

import argparse
import dataclasses
import json
from pathlib import Path
from typing import Any, Literal

from fffcirq._support.billing.pricing import (
    PRICINGS,
    Bill,
    Pricing,
    bill_from,
    bill_line,
    is_published,
    pricing_entry,
    pricing_label,
)
from fffcirq._support.billing.reading import read_pricing
from fffcirq._support.files import read_text
from fffcirq.cli.output import ProgressDisplay, Report, one_line

PRICING_METAVAR = "NAME|PRICES|FILE|none"
PRICING_HELP = (
    f"{', '.join(PRICINGS)}; your own prices, as job=0.3,shot=0.001,unit=USD or in JSON; or a "
    "name and changes to it, as ibm,job=60"
)

_JOBS_LISTED = 8  # In a message. The manifest has them all.


def pricing(text: str) -> Pricing | Literal[False]:
    """Parses --pricing into what `Estimator` takes."""
    if text.strip().lower() == "none":
        return False
    try:
        found = read_pricing(text)
    except (ValueError, OSError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    return dataclasses.replace(found, name=pricing_label(found))


def add_pricing_option(
    parser: argparse.ArgumentParser,
    purpose: str = "minimise the bill, and not the shots",
    default: str = "the resumed run's, a saved schedule's, or none",
) -> None:
    """Adds --pricing."""
    parser.add_argument(
        "--pricing",
        type=pricing,
        metavar=PRICING_METAVAR,
        help=f"{purpose}: {PRICING_HELP} (default: {default})",
    )


def origin(prices: Pricing) -> str:
    """Says where a pricing comes from, and that it is a model."""
    label = prices.name if is_published(prices) else pricing_label(prices)
    kind = "a published model" if is_published(prices) else "your own model"
    source = ", ".join(filter(None, [prices.source, prices.date]))
    return one_line(
        f"{label}: {kind}, not measured on hardware" + (f" ({source})" if source else "")
    )


def pricing_report(prices: Pricing | None) -> Report:
    """Reports any pricing."""
    if prices is None:
        return Report({}, {})
    note = origin(prices)
    return Report({"pricing": pricing_entry(prices), "pricing_note": note}, {"pricing": note})


def with_bill(report: Report, bill: Bill, prices: Pricing | None) -> Report:
    """Adds a bill's facts to a report that has its line, and says where the prices are from."""
    said = pricing_report(prices)
    facts = {**report.facts, "bill": dataclasses.asdict(bill), **said.facts}
    lines = list(report.lines.items())
    place = list(report.lines).index("bill") + 1 if "bill" in report.lines else len(lines)
    lines[place:place] = said.lines.items()
    return Report(facts, dict(lines))


def announce(
    arguments: argparse.Namespace, display: ProgressDisplay, what: str, bill: Bill
) -> None:
    """Shows a forecast, before the shots are taken."""
    if not arguments.quiet:
        display.note(f"fffcirq: {what} will cost about {bill}")


def exported(manifest: Path, prices: Pricing | None) -> Report:
    """Reports what an export holds. With a pricing, that includes its jobs and their bill."""
    content = json.loads(read_text(manifest))
    shots = [entry["shots"] for entry in content["settings"]]
    facts: dict[str, Any] = {"manifest": str(manifest), "circuits": len(shots), "shots": sum(shots)}
    lines = {name: str(value) for name, value in facts.items()}
    if prices is None:
        return Report(facts, lines)
    facts["jobs"] = jobs = content["jobs"]
    for number, job in enumerate(jobs[:_JOBS_LISTED], 1):
        files = job["files"]
        held = files[0] if len(files) == 1 else f"{len(files):,} circuits, each"
        lines[f"job {number}"] = f"{held} with {job['repetitions']:,} shots"
        if len(set(files)) < len(files):
            lines[f"job {number}"] += "; some are sent more than once"
    if len(jobs) > _JOBS_LISTED:
        lines["further jobs"] = f"{len(jobs) - _JOBS_LISTED:,}"
    lines["to send"] = 'each entry of the manifest\'s "jobs" as one job, with its files in order'
    bill = bill_from(content["bill"])
    lines["bill"] = bill_line(bill, prices)
    return with_bill(Report(facts, lines), bill, prices)
