"""The result files of Qiskit, Braket, IonQ and Quantinuum, from their documented formats."""

from __future__ import annotations

import base64
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import MAX_TEXT_BYTES, Json
from fffcirq.analysis.catalogue import Catalogue, ShotOrigin
from fffcirq.analysis.raw import final_keys
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.files.qasm_measurements import measured_qubits
from fffcirq.execution.offline.results import origin_within

_WHOLE = 0.05  # In shots: passes probabilities of seven digits, and fails exact or debiased ones.
_SIGNS_OF_DAMAGE = LookupError, TypeError, AttributeError, ArithmeticError, EOFError, zlib.error


class Shares(NamedTuple):
    """Each outcome's share of the shots, by bitstring; and those shots, if the file has them.

    IonQ's debiasing splits the shots among variants of a circuit, and averages their shares.
    """

    probabilities: Mapping[str, Json]
    shots: int | None
    debiased: bool = False


class CircuitResult(NamedTuple):
    """One circuit's result: what it names, its shots, and whether its format fixes their order."""

    origin: ShotOrigin | None
    shots: Tally | Shares
    in_qubit_order: bool


def _array(encoded: dict[str, Json]) -> np.ndarray:
    """Reads bytes from a compressed NumPy file. Its header is only matched, never evaluated."""
    data = zlib.decompressobj().decompress(base64.b64decode(encoded["__value__"]), MAX_TEXT_BYTES)
    header = io.BytesIO(data[10:]).readline(1000)
    shape = re.match(
        rb"\{'descr': '\|u1', 'fortran_order': False, 'shape': \((\d+), (\d+)\)", header
    )
    if shape is None:
        raise ValueError("expected one array of shots; save each point of a sweep on its own")
    return np.frombuffer(data, np.uint8, offset=10 + len(header)).reshape(*map(int, shape.groups()))


def _is_decimal(outcomes: Json, n_qubits: int) -> bool:
    """Tells whether outcomes are whole numbers in text. A digit a qubit makes a bitstring."""
    texts = [x for x in outcomes if isinstance(x, str) and re.fullmatch("0|[1-9][0-9]{0,99}", x)]
    are_bits = any(len(text) >= n_qubits and not text.strip("01") for text in texts)
    return 0 < len(texts) == len(outcomes) and not are_bits


def _is_debiased(job: dict[str, Json]) -> bool:
    """Tells whether an IonQ job was debiased, in version 0.3 or 0.4 of its API."""
    options = (job.get("settings") or job).get("error_mitigation") or {}
    return bool(options.get("debiasing") or options.get("debias"))


def _whole_counts(shares: Shares, total: int) -> np.ndarray:
    """Returns the shots of each outcome. Debiased shares are rounded, and the total stays."""
    exact = total * np.array(list(shares.probabilities.values()), float)
    counts = exact.round()
    if (abs(exact - counts) <= _WHOLE).all() and counts.sum() == total:
        return counts
    # The variants' shots differ by one at most, so no shot weighs under half of its share.
    if not (shares.debiased and abs(exact.sum() - total) < 0.5 and (counts[exact != 0] > 0).all()):
        raise ValueError(
            f"the probabilities are not whole numbers out of {total} shots. Those of an ideal "
            "simulator, or after sharpening, are not counts and give no error bar. If they are "
            "IonQ's debiased averages, save them with their job's record of that, as "
            '{"probabilities": ..., "error_mitigation": {"debiasing": true}}, or run the job with '
            "debiasing off"
        )
    warn(
        "debiased probabilities are rounded to whole shots. That is right for their average, "
        "which is the default; sharpened ones would give a wrong energy",
        SamplingWarning,
    )
    counts = np.floor(exact)
    counts[np.argsort(counts - exact, kind="stable")[: total - int(counts.sum())]] += 1
    return counts


class ServiceReader:
    """Reads the final measurement of a schedule's circuits.

    Args:
        catalogue: The circuits that were run.
        shots: As in `read_samples`.
    """

    def __init__(self, catalogue: Catalogue, shots: int | Sequence[int] | None) -> None:
        self.catalogue = catalogue
        self._n = catalogue.n_qubits
        count = catalogue.size
        each: list[Json] = list(shots) if np.ndim(shots) else [shots] * count  # type: ignore[arg-type]
        if len(each) != count:
            raise ValueError(f"shots has {len(each)} entries, for {count} settings")
        self._shots = [None if x is None else integer(x, "shots", 1) for x in each]

    def _format(self, entry: Json) -> tuple[str, Callable[[Json], Iterator[CircuitResult]]] | None:
        if not isinstance(entry, dict):
            return None
        results = entry.get("results")
        values = list(entry.values())
        if isinstance(entry.get("bits"), list) and isinstance(entry.get("qubits"), list):
            counts = entry.get("counts", [{"outcome": None}])
            if isinstance(counts, list) and all(
                isinstance(x, dict) and "outcome" in x for x in counts
            ):
                return "pytket", self._pytket
        if "counts" in entry:  # fffcirq's own wrapper, beside which a user may keep anything.
            return None
        if "__type__" in entry or isinstance(results, list):
            return "Qiskit", self._qiskit
        if "braketSchemaHeader" in entry:
            return "Braket", self._braket
        if {"histogram", "probabilities"} & entry.keys() or isinstance(entry.get("shots"), list):
            return "IonQ", self._ionq
        if isinstance(entry.get("data"), dict) and "histogram" in entry["data"]:
            return "IonQ", self._ionq
        if isinstance(results, dict):
            return "Quantinuum", self._quantinuum
        fractions = all(isinstance(x, int | float) for x in values) and float in map(type, values)
        if fractions and _is_decimal(entry, self._n) and abs(sum(values) - 1) < 0.1:
            return "IonQ", lambda bare: self._ionq({"probabilities": bare})
        return None

    def knows(self, entry: Json) -> bool:
        """Tells whether this is a service's result, and not plain counts."""
        return self._format(entry) is not None

    def read(self, entry: Json) -> list[CircuitResult]:
        """Returns each circuit of a service's result; none for anything else."""
        found = self._format(entry)
        if found is None:
            if not isinstance(entry, dict | list) or not _is_decimal(entry, self._n):
                return []
            if not any(outcome.strip("01") for outcome in entry):  # Bitstrings that lost zeros?
                return []
            # IonQ and Cirq both write such numbers, from opposite ends.
            counts = entry if isinstance(entry, dict) else Counter(entry)
            tally = Tally.from_counts({int(x): counts[x] for x in counts}, self._n)
            return [CircuitResult(None, tally, in_qubit_order=False)]
        service, parse = found
        try:
            circuits = list(parse(entry))
        except _SIGNS_OF_DAMAGE as error:
            raise ValueError(
                f"the {service} result is damaged, or has no shots: {error!r:.200}"
            ) from error
        if not circuits:
            raise ValueError(f"the {service} result has no circuits")
        return circuits

    def tally(self, shots: Tally | Shares, setting: int) -> Tally:
        """Returns counts, also from probabilities if those are whole numbers of shots."""
        if isinstance(shots, Tally):
            return shots
        if (total := shots.shots or self._shots[setting]) is None:
            raise ValueError(
                "the file has probabilities and no number of shots, on which the error bar rests; "
                "give shots (--shots N, or --shots manifest)"
            )
        counts = _whole_counts(shots, total)
        return Tally.from_counts(
            dict(zip(shots.probabilities, counts.tolist(), strict=True)), self._n
        )

    def _final(self, widths: Mapping[str, int], job: Json = None) -> tuple[ShotOrigin | None, str]:
        """Returns what the final register, or else the job's name, tells; and that register."""
        origin, (name, *others) = final_keys(self.catalogue, widths)
        if others:
            raise ValueError(f"expected one register of all {self._n} qubits")
        return origin or origin_within(str(job), self.catalogue), name

    def _lowest_first(self, value: int, width: int | None = None) -> str:
        """Returns the first N bits of a number whose lowest bit is the first."""
        if not 0 <= value < 2 ** (width or self._n):
            raise ValueError(f"the outcome {value} does not fit in {width or self._n} bits")
        return format(value % 2**self._n, f"0{self._n}b")[::-1]

    def _numbers(
        self, counts: Mapping[str, Json], width: int | None = None, skip: int = 0
    ) -> Tally:
        """Reads Qiskit's hexadecimal or binary outcomes, without the lowest `skip` bits."""
        merged: Counter[str] = Counter()
        for text, count in counts.items():
            value = int(text.replace(" ", ""), 16 if text.startswith("0x") else 2)
            merged[self._lowest_first(value >> skip, width)] += integer(count, "a count")
        return Tally.from_counts(merged, self._n)

    def _qiskit(self, entry: dict[str, Json]) -> Iterator[CircuitResult]:
        """Reads `Result.to_dict`, a sampler's result from `RuntimeEncoder`, or IBM's REST API."""
        entry = entry.get("__value__", entry)
        for result in entry.get("pub_results", entry.get("results", [entry])):
            result = result.get("__value__", result)
            data = result["data"]
            if result.get("success") is False:
                raise ValueError(f"a circuit failed: {result.get('status')!s:.200}")
            if "counts" in data or "memory" in data:
                header = result.get("header") or {}
                sizes = dict(
                    header.get("creg_sizes") or [("c", header.get("memory_slots", self._n))]
                )
                origin, name = self._final(sizes, header.get("name"))
                skip = sum(list(sizes.values())[: list(sizes).index(name)])
                counts = data.get("counts") or Counter(data["memory"])
                yield CircuitResult(
                    origin,
                    self._numbers(counts, sum(sizes.values()) - skip, skip),
                    in_qubit_order=True,
                )
                continue
            fields = data["__value__"]["fields"] if "__value__" in data else data
            fields = {name: field.get("__value__", field) for name, field in fields.items()}
            origin, name = self._final({name: field["num_bits"] for name, field in fields.items()})
            if "array" in fields[name]:
                bits = np.unpackbits(_array(fields[name]["array"]), axis=1)[:, ::-1][:, : self._n]
                yield CircuitResult(origin, Tally.from_bits(bits, self._n), in_qubit_order=True)
            else:
                yield CircuitResult(
                    origin, self._numbers(Counter(fields[name]["samples"])), in_qubit_order=True
                )

    def _system_in(self, program: str, measured: list[int]) -> list[int]:
        """Returns the qubit of each final bit, which routing may move; by default 0 to N - 1."""
        registers, obstacle = measured_qubits(program)
        in_order = all(bit == qubit for bits in registers.values() for bit, qubit in bits.items())
        if obstacle:
            doubt = f"the program does not plainly say which qubit is which bit ({obstacle})"
            if measured != sorted(measured) or not in_order:
                raise ValueError(f"{doubt}; write it as b = measure q[{{2, 3, 0, 1}}]")
            warn(f"{doubt}; qubits 0 to {self._n - 1} are taken in order", SamplingWarning)
        if in_order:
            return list(range(self._n))
        name = self._final({name: len(bits) for name, bits in registers.items()})[1]
        return [registers[name][bit] for bit in range(self._n)]

    def _braket(self, entry: dict[str, Json]) -> Iterator[CircuitResult]:
        """Reads a task's results.json. Column k is of `measuredQubits[k]`."""
        metadata = entry.get("additionalMetadata") or {}
        program = metadata.get("action") or {}
        text = str(program.get("source"))
        measured = entry["measuredQubits"]
        origin = origin_within(text, self.catalogue)
        qubits = self._system_in(text, measured)
        if len(set(measured)) < len(measured) or not set(measured) >= set(qubits):
            raise ValueError(f"expected qubits {qubits!s:.200}, not {measured!s:.200}")
        columns = [measured.index(qubit) for qubit in qubits]
        if entry.get("measurements"):
            bits = np.array(entry["measurements"]).astype(float).reshape(-1, len(measured))
            yield CircuitResult(
                origin, Tally.from_bits(bits[:, columns], self._n), in_qubit_order=True
            )
            return
        shares: Counter[str] = Counter()
        for outcome, share in entry["measurementProbabilities"].items():
            shares["".join(outcome[k] for k in columns)] += share
        shots = (entry.get("taskMetadata") or {}).get("shots")
        ionq = metadata.get("ionqMetadata") or {}
        yield CircuitResult(
            origin,
            Shares(shares, shots, bool(ionq.get("sharpenedProbabilities"))),
            in_qubit_order=True,
        )

    def _ionq(self, entry: dict[str, Json]) -> Iterator[CircuitResult]:
        """Reads a job with its histogram, where qubit 0 is a number's lowest bit; or an artifact.

        A bare table might be another program's, and the order of bitstrings is not documented.
        """
        job = entry.get("name")
        shots = entry.get("shots")

        def final(
            registers: dict[str, Json], width: Callable[[Json], int]
        ) -> tuple[ShotOrigin | None, str]:
            named = {name: x for name, x in registers.items() if name != "output_all"} or registers
            return self._final({name: width(x) for name, x in named.items()}, job)

        if isinstance(shots, list):
            origin, name = final(shots[0]["registers"], len)
            bits = [shot["registers"][name] for shot in shots]
            yield CircuitResult(origin, Tally.from_bits(bits, self._n), in_qubit_order=True)
            return
        holder = entry.get("data") or entry
        table = holder["histogram" if "histogram" in holder else "probabilities"]
        origin = origin_within(str(job), self.catalogue)
        found = table
        if "registers" in table:
            origin, name = final(table["registers"], lambda x: max(map(len, x), default=0))
            found = table["registers"][name]
        elif holder is not entry:
            found = Counter()
            for outcome, share in table.items():
                found[self._lowest_first(int(outcome), entry.get("qubits"))] += share
        elif _is_decimal(table, self._n):
            found = {self._lowest_first(int(x))[::-1]: share for x, share in table.items()}
        are_counts = sum(found.values()) > 1.5
        shares = Shares(found, shots, _is_debiased(entry))
        result = Tally.from_counts(found, self._n) if are_counts else shares
        yield CircuitResult(origin, result, holder is not entry and "registers" not in table)

    def _quantinuum(self, entry: dict[str, Json]) -> Iterator[CircuitResult]:
        """Reads a job with each register's shots or counts. Bit 0 is a bitstring's rightmost."""
        if entry.get("status", "completed") not in ("completed", "canceled"):
            raise ValueError(f"the job's status is {entry['status']!r:.40}")
        results = entry["results"]
        widths = {name: max(map(len, outcomes), default=0) for name, outcomes in results.items()}
        origin, name = self._final(widths, entry.get("name"))
        yield CircuitResult(
            origin,
            Tally.from_counts(Counter(results[name]), self._n).reversed(),
            in_qubit_order=True,
        )

    def _pytket(self, entry: dict[str, Json]) -> Iterator[CircuitResult]:
        """Reads `BackendResult.to_dict`, as Quantinuum's Nexus gives. Column k is `bits[k]`."""
        bits = [(name, index) for name, (index,) in entry["bits"]]
        origin, name = self._final(Counter(name for name, _ in bits))
        if "shots" in entry:
            rows = entry["shots"]["array"]
            counts = None
        else:
            rows = [item["outcome"]["array"][0] for item in entry["counts"]]
            counts = np.array([integer(item["count"], "a count") for item in entry["counts"]])
        columns = [bits.index((name, k)) for k in range(self._n)]
        packed = np.packbits(np.unpackbits(np.array(rows, np.uint8), axis=1)[:, columns], axis=1)
        yield CircuitResult(origin, Tally.from_packed(self._n, packed, counts), in_qubit_order=True)
