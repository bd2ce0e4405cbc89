"""Results in CSV, as scripts write it and as spreadsheets save it again."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator

from fffcirq._support.errors import SamplingWarning
from fffcirq.analysis.catalogue import Catalogue, ShotOrigin
from fffcirq.analysis.tally import Tally
from fffcirq.execution.offline.results import Results, named_origin, of_preparation

_COLUMN_NAMES = {
    "setting": ("setting", "settings", "settingindex", "circuit", "key"),
    "bitstring": ("bitstring", "bitstrings", "bits", "outcome"),
    "count": ("count", "counts", "shots", "frequency", "occurrences"),
    "schedule": ("schedule",),
    "preparation": ("preparation",),
}
_HEADER_WITHIN_LINES = 20  # More allows longer titles, and delays the error for a wrong file.
_SPREADSHEET_DIGITS = 15  # What a spreadsheet keeps of a number.
_ADVICE = "export again with the column formatted as text"


def _is_comment(cells: list[str]) -> bool:
    """Tells whether a row starts with "#", unless that is a spreadsheet's error, such as #N/A."""
    if not cells[0].startswith("#"):
        return False
    is_error = re.fullmatch(r"##+|#[^\sa-z]+", cells[0]) and any(cells[1:])
    return not is_error


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yields the rows that are not blank, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not _is_comment(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None


def _columns(cells: list[str], n_qubits: int) -> dict[str, list[int]] | None:
    """Finds each kind of column, if this row is the header. "qubits" are q0, q1 and so on."""
    names = [re.sub(r"[\s_-]", "", cell.lower()) for cell in cells]
    found = {
        kind: [k for k, name in enumerate(names) if name in known]
        for kind, known in _COLUMN_NAMES.items()
    }
    numbered = {
        int(name[1:]): k for k, name in enumerate(names) if re.fullmatch("q[0-9]{1,9}", name)
    }
    if not found["setting"] or not (found["bitstring"] or numbered):
        return None
    for kind, places in found.items():
        if len(places) > 1:
            raise ValueError(f"more than one column could be the {kind}")
    if not found["bitstring"] and sorted(numbered) != list(range(n_qubits)):
        raise ValueError(f"the qubits' columns must be q0 to q{n_qubits - 1}")
    found["qubits"] = [] if found["bitstring"] else [numbered[k] for k in range(n_qubits)]
    used = {k for places in found.values() for k in places}
    others = [cell for k, cell in enumerate(cells) if cell and k not in used and names[k] != "shot"]
    if others and not found["count"]:
        raise ValueError(
            f"is {others[0][:40]!r} the count? Name it 'count', or remove it if a row is a shot"
        )
    return found


def _table(
    text: str, n_qubits: int
) -> tuple[dict[str, list[int]], int, Iterator[tuple[int, list[str]]]]:
    """Returns the columns, the header's width, and the rows below it."""
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter)
        for line, cells in itertools.islice(rows, _HEADER_WITHIN_LINES):
            try:
                if columns := _columns(cells, n_qubits):
                    return columns, len(cells), rows
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
    raise ValueError(
        "line 1: expected JSON, or a CSV header with the columns setting, bitstring and count"
    )


def _count(cell: str) -> int:
    if re.fullmatch(r"[0-9]{1,3}[.,]000", cell):
        raise ValueError(f"the count {cell!r} is ambiguous; write it without a separator")
    if re.fullmatch(r"[1-9][0-9]{0,2}([.,' ’])[0-9]{3}(\1[0-9]{3}){0,4}", cell):
        return int(re.sub("[^0-9]", "", cell))
    if not (match := re.fullmatch(r"\+?([0-9]{1,15})(?:[.,]0+)?", cell)):
        raise ValueError(f"the count {cell[:40]!r} is not a whole number of shots")
    return int(match[1])


def _digits(cell: str, n_qubits: int) -> tuple[str, bool]:
    """Returns a cell's bits, and whether they are marked as text, so that none can be lost."""
    if re.fullmatch("0[xX][0-9a-fA-F]+", cell):
        return format(int(cell, 16), f"0{n_qubits}b"), True
    if re.fullmatch(r"[0-9](?:[.,][0-9]+)?[eE]\+?[0-9]+", cell):
        raise ValueError(f"a spreadsheet rounded the bitstring to {cell[:40]}; {_ADVICE}")
    if number := re.fullmatch(r"([01]+)(?:[.,]0{1,2})?", cell):
        return number[1], False
    marked = re.fullmatch(r"""(?:0b|'|="|")?([01][01 ]*)["']?""", cell)
    if marked is None:
        raise ValueError(f"bits must be 0 or 1, but the bitstring is {cell[:200]!r}")
    registers = marked[1].split()
    own = [bits for bits in registers if len(bits) == n_qubits]  # Others are the preparation's.
    return own[0] if len(own) == 1 else "".join(registers), True


def _check_lost_zeros(first_lines: dict[tuple[str, bool], int], catalogue: Catalogue) -> None:
    """Raises unless every short bitstring is plainly a full one whose leading zeros were lost."""
    n = catalogue.n_qubits
    short = [(digits, line) for (digits, _), line in first_lines.items() if len(digits) != n]
    if not short:
        return
    problem = f"line {short[0][1]}: the bitstring {short[0][0][:200]!r} does not have {n} bits"
    lengths = {len(digits) for digits, _ in first_lines}
    as_text = any(marked or (digits[0] == "0" and digits != "0") for digits, marked in first_lines)
    if as_text or max(lengths) > n:
        raise ValueError(f"{problem}, and lost leading zeros do not explain that")
    if max(lengths) > _SPREADSHEET_DIGITS:
        raise ValueError(
            f"{problem}. A spreadsheet dropped its leading zeros, and keeps only "
            f"{_SPREADSHEET_DIGITS} digits of the longer ones; {_ADVICE}"
        )
    plausible = sum(digits.count("1") == catalogue.n_electrons for digits, _ in first_lines)
    if max(lengths) < n and (len(lengths) == 1 or 2 * plausible <= len(first_lines)):
        raise ValueError(f"{problem}: leading zeros were lost, or it is of fewer qubits; {_ADVICE}")


def parse_csv(text: str, catalogue: Catalogue) -> Results:
    """Reads a table with a row for each outcome or each shot. Errors start with the line number."""
    n = catalogue.n_qubits
    columns, width, rows = _table(text, n)
    wanted = [k for places in columns.values() for k in places]
    # Equal rows are parsed once, since a file with a row for each shot has few distinct ones.
    repeats: Counter[tuple[str, ...]] = Counter()
    lines: dict[tuple[str, ...], int] = {}
    for line, cells in rows:
        if len(cells) <= max(wanted) or any(cells[width:]):
            raise ValueError(f"line {line}: expected {width} fields, but found {len(cells)}")
        key = tuple(cells[k] for k in wanted)
        repeats[key] += 1
        lines.setdefault(key, line)

    counts: dict[ShotOrigin, Counter[str]] = defaultdict(Counter)
    first_lines: dict[tuple[str, bool], int] = {}
    for key, times in repeats.items():
        cell = dict(zip(wanted, key, strict=True))
        field = {kind: "".join(cell[k] for k in places) for kind, places in columns.items()}
        try:
            if any(cell[k] not in ("0", "1") for k in columns["qubits"]):
                raise ValueError("bits must be 0 or 1")
            catalogue.check(field["schedule"] or catalogue.fingerprint)
            digits, marked = _digits(field["bitstring"] or field["qubits"], n)
            count = _count(field["count"]) if columns["count"] else 1
            origin = of_preparation(named_origin(field["setting"], catalogue), field["preparation"])
            counts[origin][digits.zfill(n)] += times * count
        except ValueError as error:
            raise ValueError(f"line {lines[key]}: {error}") from None
        first_lines.setdefault((digits, marked), lines[key])
    _check_lost_zeros(first_lines, catalogue)
    if not columns["count"] and repeats.total() == len(repeats) >= 2 * len(counts) > 0:
        message = "there is no count column, so each row is one shot, yet no outcome is repeated"
        warnings.warn(f"{message}; were the counts lost?", SamplingWarning, stacklevel=4)
    tallies = [(origin, Tally.from_counts(found, n)) for origin, found in counts.items()]
    return Results(tallies, in_qubit_order=bool(columns["qubits"]))
