"""Results in JSON: Cirq's own, a service's, or counts.

Nothing in a file is ever turned into an object.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fffcirq._support.billing.tariff import PackedJob
from fffcirq._support.files import Json, parse_json
from fffcirq.analysis.catalogue import Catalogue, ShotOrigin
from fffcirq.analysis.raw import final_bits, final_keys
from fffcirq.analysis.tally import Tally
from fffcirq.execution.offline.results import Results, named_origin, of_preparation, origin_within
from fffcirq.execution.offline.services import CircuitResult, ServiceReader


def _record(record: Json) -> np.ndarray:
    """Unpacks the bits under one key of a `cirq.Result`, shape (shots, times measured, bits)."""
    try:
        binary = record["binary"]
        shape = [int(length) for length in record["shape"]]
        data = bytes.fromhex(record["packed_digits"])
        rows = shape[0]
        times = math.prod(shape[1:-1])
        width = shape[-1]
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"a cirq.Result is damaged: {error!r}") from error
    if not binary:
        raise ValueError("bits must be 0 or 1, but a cirq.Result holds other digits")
    if min(shape) < 0 or len(data) != (rows * times * width + 7) // 8:
        raise ValueError(f"a cirq.Result claims {rows} shots, but holds {len(data)} bytes")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), count=rows * times * width)
    return bits.reshape(rows, times, width)


def _cirq_result(entry: dict[str, Json], catalogue: Catalogue) -> CircuitResult:
    """Reads the shots of a serialised `cirq.Result`."""
    try:
        records = entry["records" if "records" in entry else "measurements"]
        widths = {key: int(record["shape"][-1]) for key, record in records.items()}
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"a cirq.Result is damaged, or is something else: {error!r}") from error
    origin, keys = final_keys(catalogue, widths)
    bits = final_bits([_record(records[key]) for key in keys])
    return CircuitResult(origin, Tally.from_bits(bits, catalogue.n_qubits), in_qubit_order=True)


def _counts(entry: Json, n_qubits: int) -> Tally:
    """Reads counts by bitstring or by hexadecimal number, or a list with a bitstring a shot."""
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
    except ValueError as error:
        if any(isinstance(key, str) and len(key) > n_qubits for key in entry):
            advice = "Save only the register of the final measurement, without any ancilla's bits"
            raise ValueError(f"{error}. {advice}") from error
        raise


def _is_result(entry: Json) -> bool:
    return isinstance(entry, dict) and "cirq_type" in entry


def _is_one_circuit(document: Json) -> bool:
    """Tells whether these are one circuit's outcomes, and not an entry for each setting."""
    if isinstance(document, dict):
        return bool(document) and all(isinstance(x, int | float) for x in document.values())
    return isinstance(document, list) and bool(document) and isinstance(document[0], str)


def _circuits(entry: Json, reader: ServiceReader) -> list[CircuitResult]:
    """Reads the circuits of one entry. A service's job may hold several."""
    if _is_result(entry):
        return [_cirq_result(entry, reader.catalogue)]
    return reader.read(entry) or [
        CircuitResult(None, _counts(entry, reader.catalogue.n_qubits), in_qubit_order=False)
    ]


def _listed(document: list[Json], reader: ServiceReader) -> list[CircuitResult]:
    # run_batch gives a list of one result for each circuit.
    entries = [
        e[0] if isinstance(e, list) and len(e) == 1 and _is_result(e[0]) else e for e in document
    ]
    results = list(filter(_is_result, entries))
    if any(isinstance(e, list) and e and _is_result(e[0]) for e in entries) or any(
        result.get("params") != results[0].get("params") for result in results
    ):
        raise ValueError("the results are of a sweep; save each point's in a file of its own")
    return [circuit for entry in entries for circuit in _circuits(entry, reader)]


def _keyed(document: dict[str, Json], reader: ServiceReader) -> Iterator[CircuitResult]:
    for name, entry in document.items():
        origin = named_origin(name, reader.catalogue)
        for circuit in _circuits(entry, reader):
            if circuit.origin and circuit.origin.setting != origin.setting:
                raise ValueError(
                    f"the result under {name!r} is of setting {circuit.origin.setting}"
                )
            yield circuit._replace(origin=circuit.origin or origin)


def _settings_by_position(
    circuits: Sequence[CircuitResult], size: int, jobs: Sequence[PackedJob]
) -> list[int] | None:
    """Returns the settings of entries that name none, if they can be only one list.

    They may be all the settings in turn. With `jobs` they may also be all the jobs' circuits, but
    must have the shots that were asked for, since some of those could pass for all the settings.
    """
    if not jobs:
        return list(range(size)) if len(circuits) == size else None
    shots = [x.shots.shots for x in circuits]  # None for probabilities that do not tell.

    def fits(listed: Sequence[tuple[int, int]]) -> bool:
        pairs = zip(shots, listed, strict=False)
        return len(listed) == len(shots) and all(n in (None, asked) for n, (_, asked) in pairs)

    by_job = [[(index, job.repetitions) for index in job.circuits] for job in jobs]
    as_sent = [entry for job in by_job for entry in job]
    totals = Counter[int]()
    for index, repetitions in as_sent:
        totals[index] += repetitions
    whole = [as_sent] if None in shots else [as_sent, sorted(totals.items())]
    fitting = {tuple(index for index, _ in x) for x in [*whole, *by_job] if fits(x)}
    is_certain = len(fitting) == 1 and any(map(fits, whole))
    return list(fitting.pop()) if is_certain else None


def parse_results(
    text: str, reader: ServiceReader, name: str, jobs: Sequence[PackedJob] = ()
) -> Results:
    """Reads any of the JSON forms in docs/reference/circuit-formats.md.

    `name` is the file's, with its folder's. `jobs` are those that an export listed.
    """
    document = parse_json(text)
    catalogue = reader.catalogue
    stated: dict[str, Json] = {}
    if isinstance(document, dict) and "counts" in document and not reader.knows(document):
        stated = document
        document = document["counts"]
        catalogue.check(str(stated.get("schedule", catalogue.fingerprint)))
    if not isinstance(bit_order := stated.get("bit_order"), str | None):
        raise ValueError(f"bit_order must be 'big' or 'little', not {bit_order!r}")
    if _is_result(document) or reader.knows(document) or _is_one_circuit(document):
        circuits = _circuits(document, reader)
    elif isinstance(document, dict):
        circuits = list(_keyed(document, reader))
    elif isinstance(document, list):
        circuits = _listed(document, reader)
    else:
        raise ValueError("expected a list or an object with one entry for each setting")

    tallies = []
    settings = _settings_by_position(circuits, catalogue.size, jobs)
    for position, circuit in enumerate(circuits):
        if (origin := circuit.origin) is None and settings:
            origin = ShotOrigin(settings[position])
        if origin is None and len(circuits) == 1:
            origin = origin_within(name, catalogue)
        if origin is None:
            cause = f"there are {len(circuits)} of them for {catalogue.size} settings"
            if jobs:
                cause = "they are not just the circuits and the shots of all the export's jobs"
            raise ValueError(
                f"the entries do not name their settings, and {cause}. Name a file of one circuit "
                "after it, as in setting_0003.json"
            )
        origin = of_preparation(origin, stated.get("preparation"))
        tallies.append((origin, reader.tally(circuit.shots, origin.setting)))
    if len(in_order := {circuit.in_qubit_order for circuit in circuits}) > 1:
        raise ValueError("the entries are of several formats; give each a file of its own")
    return Results(tallies, bit_order, in_qubit_order=True in in_order)
