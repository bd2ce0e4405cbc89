"""The one run loop: take the shots that are missing, plan the next round, and keep every shot."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

from fffcirq._support.errors import InvalidRun, SamplingError, SamplingWarning, warn
from fffcirq._support.progress import Progress
from fffcirq._support.threads import single_threaded_blas
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.learner import Learner
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.circuits import AnyCircuits
from fffcirq.execution.planning.budget import Budget
from fffcirq.execution.planning.policy import OutOfReach, Policy
from fffcirq.execution.planning.rounds import LIVE

_MAX_ROUNDS = 60  # A run takes about eight. This ends one on a device whose noise keeps growing.


def warn_of_rows(received: int, asked: int) -> None:
    """If a sampler or a file gave another number of shots."""
    if received != asked:
        message = f"the sampler returned {received} rows where {asked} were asked for"
        warn(f"{message}; only the rows returned count", SamplingWarning)


@dataclasses.dataclass
class Run:
    """Takes an experiment's shots. `experiment` grows with each batch.

    Attributes:
        circuits: Those of each of its records.
        save: Called after each batch that gave shots.
        remember: Whether each state starts from what was learnt of the one before.
        earlier: That state, and its experiment.
        lenient: As in `Policy`.
        budget: Plans all the states together, if they share a number of shots.
        state: The one whose shots are being taken.
    """

    experiment: Experiment
    circuits: Sequence[AnyCircuits]
    backend: Backend
    max_shots: float
    save: Callable[[Experiment], None]
    progress: Progress
    remember: bool = False
    earlier: tuple[Experiment, int] | None = None
    lenient: bool = False
    budget: Budget | None = None
    state: int = 0

    def stopped(self, cause: object, kind: type[SamplingError] = SamplingError) -> SamplingError:
        """The error that hands the finished shots to the caller."""
        kept = (
            f"the {self.experiment.spent} finished shots are in this error's .samples and .result"
        )
        return kind(f"{cause}; {kept}", self.experiment.samples(self.state))

    @contextlib.contextmanager
    def _blaming(self, culprit: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self.stopped(f"{culprit} failed ({type(error).__name__}: {error})") from error

    def _save(self) -> None:
        with self._blaming("saving the checkpoint"):
            self.save(self.experiment)

    def finish(self) -> None:
        """Runs each group of states in turn."""
        for circuits, record in zip(self.circuits, self.experiment.records, strict=True):
            self.backend.check(circuits)
            self.backend.recall(circuits, record)
        experiment = self.experiment
        policy: Policy | Budget | None = self.budget
        groups = [experiment.used] if self.budget else experiment.groups()
        if policy is None and experiment.shots is None:
            policy = Policy(experiment, LIVE, self.lenient)
        for done, group in enumerate(groups, 1):
            self._start(group)
            self._complete(group, policy)
            self.earlier = (self.experiment, group[-1]) if self.remember else None
            if len(groups) > 1:
                with self._blaming("the progress callback"):
                    self.progress("sweep", done, len(groups))
        # A later group may have measured the readout again, which moves the earlier ones' errors.
        checked = experiment.calibration
        while policy and len(groups) > 1 and checked is not self.experiment.calibration:
            checked = self.experiment.calibration
            for group in groups:
                self._complete(group, policy)

    def _start(self, group: Sequence[int]) -> None:
        """Gives states with no shots what was learnt of the one before. Only now is that fitted."""
        self.state = group[0]
        records = self.experiment.records
        fresh = [k for k in group if not records[k].spent and records[k].start is None]
        # A start would move a fixed number of shots away from `Schedule.allocate`, unasked.
        fixed = (
            self.experiment.shots is not None and self.experiment.schedule._inner.forecast.variates
        )
        if self.earlier is not None and fresh and not fixed:
            experiment, state = self.earlier
            record = self.earlier[0].records[self.earlier[1]]
            with single_threaded_blas():
                learner = Learner(experiment.states[state], experiment.correction, record.start)
                start = learner.learn(record.pooled)
            for state in fresh:
                record = dataclasses.replace(self.experiment.records[state], start=start)
                self.experiment = self.experiment.with_record(state, record)

    def _complete(self, group: Sequence[int], policy: Policy | Budget | None) -> None:
        before = self.experiment.spent
        for _ in range(_MAX_ROUNDS):
            self._fill(group)
            if policy is None:
                return
            try:
                following = policy.next(
                    self.experiment, group, self.max_shots - self.experiment.spent
                )
            except ValueError as error:
                raise self.stopped(error, InvalidRun) from error
            except OutOfReach as error:
                raise self.stopped(error) from None
            if following is None:
                if self.experiment.spent > before:
                    self.experiment = policy.stopped(self.experiment, group)
                    self._save()
                return
            finished = self.experiment
            self.experiment = following
        self.experiment = finished
        raise self.stopped(f"{_MAX_ROUNDS} rounds did not reach the precision")

    def _fill(self, group: Sequence[int]) -> None:
        """Takes what the group and the readout lack of the shots that are planned."""
        experiment = self.experiment
        n_states = len(self.experiment.states)
        missing = {k: experiment.missing(k) for k in (*range(n_states, len(self.circuits)), *group)}
        total = sum(map(sum, missing.values()))
        rounds = len(experiment.records[group[0]].rounds)
        if total and math.isfinite(limit := self.max_shots) and experiment.spent + total > limit:
            needed = experiment.spent + total
            raise self.stopped(f"the run needs {needed} shots or more, past max_shots={limit}")
        asked = received = 0
        for index, shots in missing.items():
            self.state = index if index < n_states else self.state
            for batch in self.backend.batches(shots):
                before = received
                with self._blaming("the sampler"):
                    for circuit, tally in self.backend.run(self.circuits[index], batch):
                        record = self.experiment.records[index].with_shots(circuit, tally)
                        self.experiment = self.experiment.with_record(index, record)
                        received += tally.shots
                asked += sum(repetitions for _, repetitions in batch)
                if received > before:  # With nothing new, a finished file would only be lost.
                    self._save()
                with self._blaming("the progress callback"):
                    self.progress(f"round {rounds}" if rounds else "sampling", asked, total)
            if index == n_states:
                try:
                    _ = self.experiment.readout
                except ValueError as error:
                    raise self.stopped(error, InvalidRun) from error
        warn_of_rows(received, asked)
