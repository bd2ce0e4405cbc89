"""Post-selection and readout correction, alone and together.

Each shot y gets a score and a weight, and a setting's mean is Σ score / Σ weight. With S the
outcomes of the right electron counts, f the fragment's value, and q(x|y) the inverse of the
readout channel, which is a product over qubits,

    weight(y) = Σ_{x in S} q(x|y),        score(y) = Σ_{x in S} q(x|y) f(x).

So the readout is undone first and the selection made after, which is exact for any state. The
sums are not taken term by term. The indicator of a count is an average over roots of unity z, and
for each z the qubits are independent, so a quadratic f needs only their means.
"""

import dataclasses

import numpy as np

from fffcirq._support.checks import choice
from fffcirq.estimation.readout import ReadoutErrors, rate_table
from fffcirq.fragments.fragment import Fragment
from fffcirq.schedule.schedule import Schedule, counts_of, space_of

POST_SELECTIONS = ("number", "spin")


@dataclasses.dataclass(frozen=True)
class Mitigation:
    """What to apply to each shot.

    Attributes:
        groups: Sets of modes, each with the electron count to keep, or None to keep any.
        rates: Readout errors on 0 and on 1 for each qubit, shape (2, N); None for no correction.
        calibration_shots: The shots behind each rate, if they were measured.
    """

    groups: tuple[tuple[slice, int | None], ...]
    rates: np.ndarray | None
    calibration_shots: int | None

    @classmethod
    def choose(
        cls, schedule: Schedule, post_select: str | None, readout: ReadoutErrors | None
    ) -> "Mitigation":
        """From the user's options."""
        counts = counts_of(schedule)
        groups: tuple[tuple[slice, int | None], ...]
        if post_select is None:
            groups = ((slice(None), None),)
        elif choice(post_select, "post_select", POST_SELECTIONS) == "number":
            groups = ((slice(None), sum(counts)),)
        elif len(counts) == 2:
            groups = tuple(zip(space_of(schedule).species, counts, strict=True))
        else:
            raise ValueError(
                "the operator does not conserve each spin's count; use post_select='number'"
            )
        if readout is None:
            return cls(groups, None, None)
        return cls(groups, rate_table(readout, schedule.n_qubits), readout.shots)

    def kept(self, occupations: np.ndarray) -> np.ndarray:
        """Which outcomes, as they were read, have the right electron counts."""
        keep = np.ones(len(occupations), bool)
        for modes, count in self.groups:
            if count is not None:
                keep &= occupations[:, modes].sum(1) == count
        return keep

    def score(
        self, fragment: Fragment, occupations: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores and weights of outcomes in mode order; mode p was read on qubit columns[p]."""
        if self.rates is None:
            weights = self.kept(occupations).astype(float)
            return weights * fragment.values(occupations), weights
        on_0, on_1 = self.rates[:, columns]
        occupied = (np.array([[0], [1]]) - on_0) / (1 - on_0 - on_1)  # q(1|0) and q(1|1)
        (weights, scores, sums), *rest = (
            _group_sums(fragment, occupations, occupied, modes, count)
            for modes, count in self.groups
        )
        for other_weights, other_scores, other_sums in rest:
            scores = scores * other_weights + other_scores * weights
            scores += 2 * (sums * other_sums) @ fragment.weights
            weights = weights * other_weights
        return scores, weights


def _group_sums(
    fragment: Fragment,
    occupations: np.ndarray,
    occupied: np.ndarray,
    modes: slice,
    count: int | None,
) -> tuple[np.ndarray, ...]:
    """Over the true bits x of one group: Σq, Σq·f with other groups empty, and Σq·(factors·x)."""
    read, occupied, factors = occupations[:, modes], occupied[:, modes], fragment.factors[:, modes]
    linear, self_coupling = fragment.linear[modes], fragment.weights @ factors**2
    nodes = 1 if count is None else read.shape[1] + 1
    weights, scores, sums = (
        np.zeros(len(read)),
        np.zeros(len(read)),
        np.zeros((len(read), len(factors))),
    )

    def total(table: np.ndarray) -> np.ndarray:
        """Σ_p table[read_p, p, ...]."""
        return read @ (table[1] - table[0]) + table[0].sum(0)

    for node in range(nodes // 2 + 1):
        z = np.exp(2j * np.pi * node / nodes) if node else 1.0
        norms = 1 - occupied + occupied * z
        means = occupied * z / norms
        # A root and its conjugate give conjugate terms.
        twins = 1 if 2 * node in (0, nodes) else 2
        measure = twins / nodes * z ** -(count or 0) * np.exp(total(np.log(norms)))
        projections = total(means[:, :, None] * factors.T)
        values = total(means * linear + means * (1 - means) * self_coupling)
        weights += measure.real
        scores += (measure * (values + projections**2 @ fragment.weights)).real
        sums += (measure[:, None] * projections).real
    return weights, scores, sums
