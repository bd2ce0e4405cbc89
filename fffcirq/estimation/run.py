"""Taking one state's shots, in one go or in rounds, and keeping every finished one."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Sequence

from fffcirq._support.errors import SamplingWarning
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.estimation.planning import Planner
from fffcirq.estimation.record import Record, Tallies, total_shots, with_more
from fffcirq.estimation.runner import Backend, keeping_shots, save_and_report, stopped
from fffcirq.estimation.samples import Samples
from fffcirq.estimation.tally import Tally
from fffcirq.optimization.shares import MIN_SHOTS
from fffcirq.schedule.schedule import Schedule

_MAX_ROUNDS = 60  # A run takes about eight. This ends one on a device whose noise keeps growing.


@dataclasses.dataclass
class Run:
    """The shots of one prepared state. `record` grows with each batch."""

    backend: Backend
    schedule: Schedule
    preparation: cirq.Circuit
    qubits: Sequence[cirq.Qid]
    record: Record
    max_shots: int | None
    checkpoint: PathLike | None
    progress: Progress

    @property
    def samples(self) -> Samples:
        """The shots so far."""
        return Samples(self.schedule.fingerprint, self.record)

    def to_total(self, shots: int) -> None:
        """Takes what each setting lacks of its share of a total."""
        self.record = dataclasses.replace(self.record, plain=self.record.pooled, rounds=())
        self._fill(self.schedule.allocate(shots), self.record.plain, "sampling")

    def to_precision(self, planner: Planner, precision: float) -> None:
        """Finishes the round that was cut short, if any, and then takes the planner's."""
        record = self.record
        if total_shots(record.plain):
            planned = tuple(max(tally.shots, MIN_SHOTS) for tally in record.plain)
            empty = (Tally.empty(self.schedule.n_qubits),) * len(planned)
            self.record = dataclasses.replace(record, plain=empty, rounds=record.as_rounds(planned))
        for _ in range(_MAX_ROUNDS):
            if rounds := self.record.rounds:
                self._fill(rounds[-1].planned, rounds[-1].tallies, f"round {len(rounds)}")
            try:
                following = planner.next_round(self.record)
            except (ValueError, KeyboardInterrupt) as error:
                error.samples = self.samples  # type: ignore[union-attr]
                raise
            if following is None:
                return
            finished = self.record
            self.record = dataclasses.replace(finished, rounds=(*finished.rounds, following))
        self.record = finished
        message = (
            f"sampling stopped at a standard error of {planner.error(finished):.3g}, above the "
            f"target {precision:g}"
        )
        warnings.warn(message, SamplingWarning, stacklevel=3)

    def _add(self, index: int, tally: Tally) -> None:
        """Files shots under the last round; with no rounds, as plain ones."""
        record = self.record
        if record.rounds:
            *earlier, last = record.rounds
            last = dataclasses.replace(last, tallies=with_more(last.tallies, index, tally))
            self.record = dataclasses.replace(record, rounds=(*earlier, last))
        else:
            self.record = dataclasses.replace(record, plain=with_more(record.plain, index, tally))

    def _fill(self, targets: Sequence[int], taken: Tallies, stage: str) -> None:
        missing = [max(n - tally.shots, 0) for n, tally in zip(targets, taken, strict=True)]
        total = self.record.spent + sum(missing)
        if self.max_shots is not None and total > self.max_shots:
            cause = f"the run needs {total} shots or more, past max_shots={self.max_shots}"
            raise stopped(cause, self.samples)
        asked = received = 0
        for batch in self.backend.batches(missing):
            indices, repetitions = zip(*batch, strict=True)
            with keeping_shots("the sampler", lambda: self.samples):
                tallies = self.backend.measure(
                    self.schedule, self.preparation, self.qubits, indices, repetitions
                )
                for index, tally in zip(indices, tallies, strict=True):
                    self._add(index, tally)
                    received += tally.shots
            asked += sum(repetitions)
            report = functools.partial(self.progress, stage, asked, sum(missing))
            save_and_report(lambda: self.samples, self.checkpoint, report)
        if received != asked:
            message = f"the sampler returned {received} rows where {asked} were asked for"
            warnings.warn(f"{message}; only the rows returned count", SamplingWarning, stacklevel=2)
