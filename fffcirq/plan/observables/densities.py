"""Reduced density matrices as a value, in PySCF's and in OpenFermion's form."""

from __future__ import annotations

import dataclasses

import numpy as np

from fffcirq._support.checks import read_only
from fffcirq._support.lazy import openfermion
from fffcirq.plan.observables.physical import nearest_physical

PARTS = ("symmetric", "spin-summed", "spin-resolved")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class DensityMatrices:
    """The one- and two-particle reduced density matrices (RDMs), in PySCF's index order.

    Attributes:
        part: "spin-resolved" is over spin orbitals, with the even ones up, and "spin-summed" is
            over spatial orbitals; both are complex. "symmetric" is the real part of "spin-summed",
            averaged over p ↔ q, which is enough for real spin-free operators and their gradients.
        one_body: `one_body[p, q]` is ⟨q† p⟩.
        two_body: `two_body[p, q, r, s]` is ⟨p† r† s q⟩.
        one_body_error: Each entry's standard error. For a complex entry, the real and imaginary
            parts hold the errors of the entry's real and imaginary parts.
        two_body_error: The same for `two_body`.
        n_electrons: The schedule's electron counts.
        shots: The shots used, counted before post-selection.
        weight: The sum of the weights of the states that were combined. It is 1 for one state, and
            0 for a difference, which is not the RDM of any state.
    """

    part: str
    one_body: np.ndarray
    two_body: np.ndarray
    one_body_error: np.ndarray
    two_body_error: np.ndarray
    n_electrons: int | tuple[int, int]
    shots: int
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name in "one_body", "two_body", "one_body_error", "two_body_error":
            object.__setattr__(self, name, read_only(getattr(self, name)))

    def _arrays(self, errors: bool, form: str) -> tuple[np.ndarray, np.ndarray]:
        if self.part != "spin-resolved":
            raise ValueError(
                f"{form} needs the 'spin-resolved' part, and this is the {self.part!r} one; "
                "measure it with a schedule from compile_rdms"
            )
        if errors:
            return self.one_body_error.copy(), self.two_body_error.copy()
        return self.one_body.copy(), self.two_body.copy()

    def _check_one_state(self, form: str) -> None:
        if abs(self.weight - 1) > 1e-9:
            raise ValueError(
                f"{form} needs a state's matrices, and these weights do not add up to 1"
            )

    def spin_blocks(self, *, errors: bool = False) -> tuple[tuple[np.ndarray, ...], ...]:
        """The spin blocks ((up, down), (up-up, up-down, down-down)), as in PySCF's `make_rdm12s`.

        Args:
            errors: Give the standard errors in that form instead.

        Raises:
            ValueError: Unless the part is "spin-resolved".
        """
        one, two = self._arrays(errors, "spin_blocks")
        blocks = tuple(two[s::2, s::2, t::2, t::2] for s, t in ((0, 0), (0, 1), (1, 1)))
        return (one[::2, ::2], one[1::2, 1::2]), blocks

    def interaction_rdm(self, *, errors: bool = False) -> openfermion.InteractionRDM:
        """The matrices as OpenFermion's `InteractionRDM`, with ⟨p† q⟩ and ⟨p† q† r s⟩.

        As in `spin_blocks`, the part must be "spin-resolved", and `errors` gives the errors
        instead.
        """
        self._check_one_state("an InteractionRDM")
        one, two = self._arrays(errors, "an InteractionRDM")
        return openfermion.InteractionRDM(one.T, two.transpose(0, 2, 3, 1))

    def projected(self) -> DensityMatrices:
        """The nearest matrices that meet basic N-representability conditions. This adds bias.

        The traces are right, no eigenvalue is negative, the 2-RDM contracts to the 1-RDM, and the
        occupations respect Pauli's principle. Positivity of the 2-RDM is not defined for the
        "symmetric" part, and is left out there. The errors stay those of the raw estimate, and do
        not cover the bias.
        """
        self._check_one_state("projected")
        counts = np.atleast_1d(self.n_electrons).tolist()
        one, two = nearest_physical(self.one_body.T, self.two_body, self.part, counts)
        return dataclasses.replace(self, one_body=one.T, two_body=two)

    def __repr__(self) -> str:
        return (
            f"<DensityMatrices: {self.part}, {len(self.one_body)} orbitals, {self.shots} shots, "
            f"largest error {abs(self.two_body_error).max():.2g}>"
        )
