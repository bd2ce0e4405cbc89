"""A study's tidy table, and its files."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from fffcirq._support.archive import check_format
from fffcirq._support.files import Json, PathLike, read_text, write_text
from fffcirq._support.lazy import pd
from fffcirq.chemistry.readers.paper import PAPER

Row = dict[str, Json]
"""A row of a study's table, as JSON holds it."""

STUDY_FILE_VERSION = 3  # Version 2 has no pricings, and version 1 no `warnings` column either.

_COLUMN_TYPES = {
    "system": "string",
    "scale": "float64",
    "method": "string",
    "proxy": "string",
    "seed": "Int64",
    "precision": "float64",
    "source": "string",
    "qubits": "Int64",
    "settings": "Int64",
    "two_qubit_gates": "Int64",
    "predicted_cost": "float64",
    "exact_cost": "float64",
    "shots": "Int64",
    "device_seconds": "float64",
    "predicted_error": "float64",
    "exact_error": "float64",
    "observed_error": "float64",
    "observed_error_std": "float64",
    "stated_error": "float64",
    "coverage": "float64",
    "exact_energy": "float64",
    "error": "string",
    "warnings": "string",
}
_OPTIONAL_COLUMN_TYPES = {
    "pricing": "string",
    "unit": "string",
    "predicted_jobs": "float64",
    "predicted_circuits": "float64",
    "predicted_shots": "float64",
    "predicted_bill": "float64",
    "run_jobs": "float64",
    "run_circuits": "float64",
    "run_shots": "float64",
    "run_bill": "float64",
    "fractions": "object",
    "ansatz": "string",
    "vqe_shots": "Int64",
    "vqe_jobs": "Int64",
    "vqe_circuits": "Int64",
    "vqe_bill": "float64",
}


def as_table(rows: Iterable[Mapping[str, object]]) -> pd.DataFrame:
    """Returns a table of the rows, with every column in its type. What a row lacks is missing."""
    listed = list(rows)
    extra = dict.fromkeys(name for row in listed for name in row if name not in _COLUMN_TYPES)
    kinds = {**_COLUMN_TYPES, **{name: _OPTIONAL_COLUMN_TYPES.get(name) for name in extra}}
    return pd.DataFrame(
        {
            name: pd.Series([row.get(name) for row in listed], dtype=kind)
            for name, kind in kinds.items()
        }
    )


def published_costs() -> pd.DataFrame:
    """Table I of Choi, Loaiza and Izmaylov, Quantum 7, 889, as rows with source "published"."""
    common = {"scale": 1.0, "proxy": "cisd", "source": "published"}
    return as_table(
        {"system": name, "method": method, "exact_cost": cost, **common}
        for name, entry in PAPER.items()
        for method, cost in entry["cost"].items()
    )


def write_rows(path: PathLike, rows: Iterable[Mapping[str, object]]) -> None:
    """Writes rows as versioned JSON, atomically."""
    write_text(path, json.dumps(rows_document(rows), indent=1))


def rows_document(rows: Iterable[Mapping[str, object]]) -> dict[str, Json]:
    """Returns the content of a study's JSON file."""

    def plain(value: object) -> object:
        is_missing = value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
        return None if is_missing else value

    listed = [{name: plain(value) for name, value in row.items()} for row in rows]
    return {"format": "fffcirq-study", "version": STUDY_FILE_VERSION, "rows": listed}


def read_rows(path: PathLike) -> list[Row]:
    """Reads the rows in a study's JSON file."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not a study's JSON file: {error}") from None
    check_format(path, document, "study", STUDY_FILE_VERSION)
    try:
        as_table(document["rows"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    return list(document["rows"])


def _as_text(value: object) -> object:
    """Returns a cell, quoted if a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return value
    is_risky = value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_risky else value


def save_table(table: pd.DataFrame, path: PathLike) -> None:
    """Writes a study's table atomically: as .json, which `load_table` reads, or as .csv.

    Args:
        table: From `run_study`, perhaps with columns of your own.
        path: Its suffix chooses the format. A CSV file leaves out the column `fractions`.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".json":
        write_rows(path, table.to_dict("records"))
    elif suffix == ".csv":
        table = table.drop(columns="fractions", errors="ignore")  # A list does not suit a cell.
        safe = table.astype(object).map(_as_text).rename(columns=_as_text)
        write_text(path, safe.assign(format_version=STUDY_FILE_VERSION).to_csv(index=False))
    else:
        raise ValueError(f"a table is saved as .csv or .json, not as {Path(path).name!r}")


def load_table(path: PathLike) -> pd.DataFrame:
    """Reads a table that `save_table` wrote as JSON.

    Raises:
        ValueError: If the file is damaged or too new.
    """
    return as_table(read_rows(path))
