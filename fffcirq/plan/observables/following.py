"""How a calculation's core and active orbitals follow the nuclei, and when that is not defined."""

from __future__ import annotations

import numpy as np

from fffcirq.chemistry.hamiltonian.orbitals import Orbitals, PyscfObject
from fffcirq.plan.observables.response import DEGENERATE_GAP, CanonicalField

# In radians: how far orbitals may be from canonical ones. The response is then off by this share.
_NON_CANONICAL = 1e-3
_FASTEST = 150.0  # Radians per bohr. A faster turn is ruled by the mean field's own round-off.
_IF_EXACT = "Pass exact_state=True if the state is exact in the active space"
_OR_CASSCF = "use CASSCF, whose forces need no response"


class Following:
    """The turn of the core and active orbitals, which are called the inner ones.

    They stay orthonormal. Where the energy depends on it, they also turn as the mean field's
    canonical orbitals do. A *group* is a set within which a rotation changes or means nothing: the
    core, and the active space of an exact state, or else each of its degenerate levels.

    Args:
        field: A `quiet_copy` of the mean field.
        orbitals: The calculation's core and active orbitals.
        exact_state: Whether the state is an eigenstate in the active space.
        optimised: Whether no rotation changes the energy, as in CASSCF.

    Attributes:
        reference: The mean field, if its response matters.
    """

    def __init__(
        self, field: PyscfObject, orbitals: Orbitals, *, exact_state: bool, optimised: bool
    ) -> None:
        self._inner_orbitals = orbitals.inner
        n_active = orbitals.active.shape[1]
        self.reference: CanonicalField | None = None
        if optimised or (exact_state and n_active == len(self._inner_orbitals)):
            return
        reference = CanonicalField(field)
        whole = n_active == len(reference.energies)
        if exact_state and whole:
            return
        if not reference.converged:
            raise ValueError(
                "the mean field's orbitals are not its self-consistent, canonical ones, so their "
                "response is not defined: it has not converged, or they were replaced, or they "
                "come from UHF, where ROHF is needed. "
                + (f"{_IF_EXACT}, or converge it" if whole else f"Converge it, or {_OR_CASSCF}")
            )
        self.reference = reference
        self._overlaps = reference.orbitals.T @ field.get_ovlp() @ self._inner_orbitals
        columns = np.arange(self._inner_orbitals.shape[1])
        core, active = np.split(columns, [orbitals.core.shape[1]])
        spaces = self._group_of_each([core, active])
        if spaces is None:
            raise ValueError(
                "the core and the active space are not spanned by the mean field's canonical "
                "orbitals, as with natural orbitals from a larger space, so how they follow the "
                f"nuclei is not known. Choose them among the canonical ones, or {_OR_CASSCF}"
            )
        energies = reference.energies @ self._overlaps[:, active] ** 2
        levels = np.split(
            active[np.argsort(energies)],
            np.flatnonzero(np.diff(np.sort(energies)) > DEGENERATE_GAP) + 1,
        )
        groups = spaces if exact_state else self._group_of_each([core, *levels])
        if groups is None:
            raise ValueError(
                "the active orbitals are not the mean field's canonical ones, but for example "
                "natural or localised, so how they turn among themselves is not known. "
                f"{_IF_EXACT}, where that does not matter; or use canonical orbitals"
            )
        self._spaces = spaces
        self._groups = groups

    def _group_of_each(self, groups: list[np.ndarray]) -> np.ndarray | None:
        """Returns the group that each canonical orbital helps to span, or -1 if it is in none.

        The result is None if canonical orbitals do not span every group.
        """
        found = np.full(len(self._overlaps), -1)
        for number, group in enumerate(groups):
            weights = np.sum(self._overlaps[:, group] ** 2, axis=1)
            members, others = np.split(np.argsort(-weights), [len(group)])
            if weights[others].sum() > _NON_CANONICAL**2:
                return None
            found[members] = number
        return found

    def _check_apart(self, reference: CanonicalField, rotations: np.ndarray) -> None:
        """Refuses degenerate orbitals in different groups, since their turn is not defined."""
        filling = reference.fillings.sum(0)
        close = abs(reference.energies[:, None] - reference.energies) <= DEGENERATE_GAP
        degenerate = close & np.isclose(filling[:, None], filling)
        unsettled = degenerate | (abs(rotations).max(0) > _FASTEST)
        for labels, place, advice in (
            (self._spaces, "only one is active", f"Take both or neither, or {_OR_CASSCF}"),
            (self._groups, "both are active", f"{_IF_EXACT}, or {_OR_CASSCF}"),
        ):
            pairs = np.argwhere(unsettled & (labels[:, None] != labels))
            if len(pairs):
                p, q = pairs[0]
                raise ValueError(
                    f"the mean field's orbitals {p} and {q} are degenerate, or nearly so, and "
                    f"{place}, so their response is not defined. {advice}"
                )

    def turns(
        self, overlaps: np.ndarray, focks: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns a basis B, and for each coordinate the U by which the inner orbitals gain B U.

        The arguments are those of `CanonicalField.rotations`.
        """
        if self.reference is None or focks is None:
            return (
                self._inner_orbitals,
                -self._inner_orbitals.T @ overlaps @ self._inner_orbitals / 2,
            )
        basis = self.reference.orbitals
        rotations = self.reference.rotations(overlaps, focks)
        self._check_apart(self.reference, rotations)
        rotations *= self._groups[:, None] != self._groups
        return basis, (rotations - basis.T @ overlaps @ basis / 2) @ self._overlaps
