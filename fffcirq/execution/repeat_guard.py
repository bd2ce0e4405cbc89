"""The warning that a backend gives the same shots twice."""

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq.analysis.record import Record
from fffcirq.analysis.repeats import RepeatWatch
from fffcirq.execution.backends.protocol import Answer
from fffcirq.execution.circuits import CircuitSet

_REPEATS = (
    "the sampler repeats its shots, so they are not independent, and the error bar is wrong. It "
    "seems to start again from one seed. Give it no seed, or a generator such as "
    "np.random.RandomState(seed) in place of an integer; to resume a run, give it a new seed"
)


class RepeatGuard:
    """Watches the answers of one backend, from run to run."""

    def __init__(self) -> None:
        self._watch = RepeatWatch()
        self._has_resumed = False
        self._warned_of: CircuitSet | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Makes a copy, such as one for another process, start with nothing kept."""
        return RepeatGuard, ()

    def recall(self, circuits: CircuitSet, record: Record) -> None:
        """Takes note of the shots that a run resumes, which must not come again."""
        for tallies in record.plain, *(each.tallies for each in record.rounds):
            for number, tally in enumerate(tallies):
                if tally.shots:
                    self._watch.note((circuits.key(number), number), tally)
                    self._has_resumed = True

    def check(self, answer: Answer) -> None:
        """Warns, once for a state, if the backend has shown that it repeats its shots."""
        if answer.is_own_draw and not self._has_resumed:
            return
        request = answer.request
        by_counts = self._watch.counts_repeat((request.key, request.number), answer.tally)
        by_order = answer.bits is not None and self._watch.order_repeats(
            request.number, answer.bits
        )
        if (by_counts or by_order) and self._warned_of is not request.circuits:
            self._warned_of = request.circuits
            warn(_REPEATS, SamplingWarning)
