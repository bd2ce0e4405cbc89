"""Electron counts: from what the user gives to one count for each conserved species."""

from collections.abc import Sequence

import numpy as np

from fffcirq._support.checks import integer
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

Electrons = int | Sequence[int]


def species_counts(n_electrons: Electrons, space: OneBodySpace) -> tuple[int, ...]:
    """Checks an electron count, and returns (n_up, n_down), or (total,) if the space mixes spins.

    The odd electron of an odd total is spin up.
    """
    if isinstance(n_electrons, Sequence | np.ndarray) and not isinstance(n_electrons, str):
        if len(n_electrons) != 2:
            raise ValueError(f"n_electrons must be a total or (n_up, n_down), not {n_electrons}")
        up, down = (integer(count, "each count in n_electrons") for count in n_electrons)
    else:
        total = integer(n_electrons, "n_electrons")
        up = total - total // 2
        down = total // 2
    if up > (space.n_modes + 1) // 2 or down > space.n_modes // 2:
        raise ValueError(
            f"n_electrons is impossible: {up} up and {down} down electrons do not fit in "
            f"{space.n_modes} spin orbitals"
        )
    return (up + down,) if space.spin == "mixed" else (up, down)


def as_electrons(counts: tuple[int, ...]) -> int | tuple[int, int]:
    """Returns counts as users see them: (n_up, n_down), or a total."""
    return counts[0] if len(counts) == 1 else (counts[0], counts[1])


def counts_for(n_electrons: int, multiplicity: int) -> tuple[int, int]:
    """Splits the electrons into (n_up, n_down) for a spin multiplicity 2S + 1."""
    down, odd = divmod(n_electrons - multiplicity + 1, 2)
    if odd or down < 0 or multiplicity < 1:
        raise ValueError(
            f"{n_electrons} electrons cannot have spin 2S = {multiplicity - 1} (multiplicity "
            f"{multiplicity}); check the charge and the spin"
        )
    return int(n_electrons - down), int(down)
