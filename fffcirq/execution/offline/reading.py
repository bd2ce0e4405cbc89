"""`read_samples`: results from elsewhere, in whichever format."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fffcirq._support.archive import is_archive
from fffcirq._support.billing.tariff import PackedJob
from fffcirq._support.checks import choice
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import PathLike, read_text
from fffcirq.analysis.catalogue import Catalogue
from fffcirq.analysis.raw import BIT_ORDERS
from fffcirq.analysis.record import Record
from fffcirq.analysis.samples import Samples, load_samples, record_from_data
from fffcirq.execution.offline.copies import UNLIKELY, Entry, copy_among
from fffcirq.execution.offline.csv_results import parse_csv
from fffcirq.execution.offline.json_results import parse_results
from fffcirq.execution.offline.results import Results
from fffcirq.execution.offline.services import ServiceReader
from fffcirq.plan.schedule.schedule import Schedule


def _is_reversed(results: Results, bit_order: str | None) -> bool:
    if results.in_qubit_order:
        return False
    stated = results.bit_order and choice(results.bit_order, "bit_order", BIT_ORDERS)
    if stated and bit_order and stated != bit_order:
        raise ValueError(f"the file says that its bit order is {stated!r}, not {bit_order!r}")
    if not (stated or bit_order):
        raise ValueError(
            "the bit order must be given: 'big' if qubit 0 is the leftmost character, as in Cirq, "
            "or 'little' if it is the rightmost, as in Qiskit and in IonQ's integers"
        )
    return (stated or bit_order) == "little"


def read_samples(
    schedule: Schedule,
    paths: PathLike | Iterable[PathLike],
    *,
    bit_order: str | None = None,
    shots: int | Sequence[int] | None = None,
) -> Samples:
    """Reads result files, and merges them into one `Samples`.

    A file may hold saved `Samples`, counts in JSON or CSV, or the JSON that Cirq, Qiskit, Braket,
    IonQ or Quantinuum writes. For a folder from `Estimator.export`, `read_results` gives a `Result`
    instead.

    Args:
        schedule: The schedule whose circuits were run.
        paths: One file or several. Their content tells the format.
        bit_order: "big" if qubits[0] is a bitstring's leftmost character, "little" if it is the
            rightmost. Needed for bitstrings, unless the file or its format states it.
        shots: For files that hold only probabilities: how many shots each circuit ran, as one
            number or as one for each setting.

    Raises:
        ValueError: If a file is damaged, ambiguous, given twice, or of another schedule or state.
    """
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    record, entries = read_files(Catalogue.of(schedule), files, bit_order, shots)
    if (match := copy_among(entries)) and match.chance < UNLIKELY:
        warn_of_copy(files[match.file])
    return Samples(schedule.fingerprint, record)


def warn_of_copy(path: PathLike) -> None:
    """Warns of a file that repeats results which are read together with it."""
    message = f"results in {path} have the same content as others that were given"
    warn(f"{message}; a copy's shots count twice", SamplingWarning)


def read_files(
    catalogue: Catalogue,
    files: Sequence[PathLike],
    bit_order: str | None,
    shots: int | Sequence[int] | None,
    jobs: Sequence[PackedJob] = (),
) -> tuple[Record, list[list[Entry]]]:
    """Returns all the files' shots, and each one's counts. See `read_samples` for the options.

    `jobs` are those that an export listed, in whose order results may come.
    """
    if bit_order is not None:
        bit_order = choice(bit_order, "bit_order", BIT_ORDERS)
    if len({os.path.realpath(path) for path in files}) < len(files):
        raise ValueError("a file is given twice; its shots would count double")
    saved = plain = Record.empty(catalogue.n_qubits, catalogue.size)
    reader = ServiceReader(catalogue, shots)
    entries: list[list[Entry]] = []
    for path in files:
        if is_archive(path):
            record = record_from_data(catalogue, load_samples(path))
            saved += record
            entries.append(list(enumerate(record.pooled)))
            continue
        text = read_text(path)
        try:
            if text.lstrip()[:1] in ("[", "{"):
                name = "/".join(Path(path).absolute().parts[-2:])
                results = parse_results(text, reader, name, jobs)
            else:
                results = parse_csv(text, catalogue)
            reverse = _is_reversed(results, bit_order)
            entries.append([])
            for (index, label), written in results.tallies:
                tally = written.reversed() if reverse else written
                plain = plain.of_state(label).with_shots(index, tally)
                entries[-1].append((index, tally))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error
    return saved + plain, [[entry for entry in own if entry[1].shots] for own in entries]
