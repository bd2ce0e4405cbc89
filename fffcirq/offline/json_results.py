"""Results in JSON: Cirq's own, or counts. Nothing in a file is ever turned into an object."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from fffcirq._support.files import parse_json
from fffcirq.estimation.raw import check_fingerprint, final_bits, final_keys
from fffcirq.estimation.tally import Tally
from fffcirq.offline.results import Results, setting_index
from fffcirq.schedule.schedule import Schedule


def _record(record: Any) -> np.ndarray:
    """The bits under one key of a `cirq.Result`, shape (shots, times measured, bits)."""
    try:
        binary, shape = record["binary"], [int(length) for length in record["shape"]]
        data = bytes.fromhex(record["packed_digits"])
        rows, times, width = shape[0], math.prod(shape[1:-1]), shape[-1]
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"a cirq.Result is damaged: {error!r}") from error
    if not binary:
        raise ValueError("bits must be 0 or 1, but a cirq.Result holds other digits")
    if min(shape) < 0 or len(data) != (rows * times * width + 7) // 8:
        raise ValueError(f"a cirq.Result claims {rows} shots, but holds {len(data)} bytes")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=rows * times * width)
    return bits.reshape(rows, times, width)


def _cirq_result(entry: dict[str, Any], schedule: Schedule) -> tuple[int | None, Tally]:
    """The setting that a serialised `cirq.Result` names, if it does, and its shots."""
    try:
        records = entry["records" if "records" in entry else "measurements"]
        widths = {key: int(record["shape"][-1]) for key, record in records.items()}
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"a cirq.Result is damaged, or is something else: {error!r}") from error
    index, keys = final_keys(schedule, widths)
    bits = final_bits([_record(records[key]) for key in keys])
    return index, Tally.from_bits(bits, schedule.n_qubits)


def _counts(entry: Any, n_qubits: int) -> Tally:
    """Counts by bitstring or by hexadecimal number, or a list with one bitstring a shot."""
    if isinstance(entry, list) and all(isinstance(shot, str) for shot in entry):
        entry = Counter(entry)
    if not isinstance(entry, dict):
        raise ValueError(f"expected counts by bitstring, not a {type(entry).__name__}")
    keys = {
        int(key, 16) if re.fullmatch("0x[0-9a-fA-F]+", key) else key.replace(" ", "")
        for key in entry
    }
    if len(keys) < len(entry):
        raise ValueError("one outcome is listed twice")
    try:
        return Tally.from_counts(entry, n_qubits)
    except TypeError as error:
        raise ValueError(str(error)) from error


def _is_result(entry: Any) -> bool:
    return isinstance(entry, dict) and "cirq_type" in entry


def parse_results(text: str, schedule: Schedule) -> Results:
    """Reads any of the JSON forms in docs/results.md."""
    document = parse_json(text)
    bit_order = None
    if isinstance(document, dict) and "counts" in document:
        check_fingerprint(schedule, str(document.get("schedule", schedule.fingerprint)))
        bit_order, document = document.get("bit_order"), document["counts"]
        if not isinstance(bit_order, str | None):
            raise ValueError(f"bit_order must be 'big' or 'little', not {bit_order!r}")
    if _is_result(document):
        document = [document]
    if isinstance(document, dict):
        pairs = [(setting_index(key, schedule), entry) for key, entry in document.items()]
        return Results([(k, _counts(entry, schedule.n_qubits)) for k, entry in pairs], bit_order)
    if not isinstance(document, list):
        raise ValueError("expected a list or an object with one entry for each setting")

    # run_batch gives a list of one result for each circuit.
    entries = [
        e[0] if isinstance(e, list) and len(e) == 1 and _is_result(e[0]) else e for e in document
    ]
    from_cirq, tallies = all(map(_is_result, entries)), []
    if any(isinstance(e, list) and e and _is_result(e[0]) for e in entries) or (
        from_cirq and any(e.get("params") != entries[0].get("params") for e in entries)
    ):
        raise ValueError("the results are of a sweep; save each point's in a file of its own")
    for position, entry in enumerate(entries):
        index, tally = (
            _cirq_result(entry, schedule)
            if from_cirq
            else (None, _counts(entry, schedule.n_qubits))
        )
        if index is None and len(entries) != len(schedule.settings):
            raise ValueError(
                f"the entries do not name their settings, and there are {len(entries)} of them for "
                f"{len(schedule.settings)} settings"
            )
        tallies.append((position if index is None else index, tally))
    return Results(tallies, bit_order, in_qubit_order=from_cirq)
