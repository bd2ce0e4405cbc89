"""Which excitation and ionisation energies are wanted, and by which method."""

import dataclasses

from fffcirq._support.checks import choice, integer, positive

ROOT_METHODS = ("qse", "qeom")
OPERATORS = ("singles", "doubles", "generalized")


@dataclasses.dataclass(frozen=True)
class Roots:
    """Which excitation and ionisation energies (roots) to find, and by which method.

    The lowest ones are found. The excitations keep the state's spin.

    Attributes:
        method: "qse" for quantum subspace expansion, or "qeom" for the quantum equation of motion.
        excitations: The number of excitation energies. A degenerate level counts once for each of
            its states.
        ionisations: The number of ionisation energies.
        operators: The excitation operators that span the subspace: "singles" from occupied to empty
            orbitals; "doubles", which includes those singles; or "generalized" singles, between any
            two orbitals.
        threshold: Eigenvectors of the overlap matrix with eigenvalues below this are left out. A
            smaller threshold lowers the roots a little, and takes many more shots.

    Example:
        >>> import fffcirq
        >>> fffcirq.Roots("qEOM", ionisations=1).method
        'qeom'
    """

    method: str = "qse"
    excitations: int = 3
    ionisations: int = 0
    operators: str = "singles"
    threshold: float = 1e-2

    def __post_init__(self) -> None:
        checked = {
            "method": choice(self.method, "method", ROOT_METHODS),
            "excitations": integer(self.excitations, "excitations"),
            "ionisations": integer(self.ionisations, "ionisations"),
            "operators": choice(self.operators, "operators", OPERATORS),
            "threshold": positive(self.threshold, "threshold"),
        }
        vars(self).update(checked)
        if not self.excitations + self.ionisations:
            raise ValueError("ask for at least one excitation or ionisation")
        if self.threshold >= 1:
            raise ValueError(
                f"threshold must be below 1, a whole state's overlap: {self.threshold}"
            )


def checked_roots(roots: Roots | None) -> Roots:
    """Checks a user's `roots`. None stands for three excitations by QSE."""
    if not isinstance(roots, Roots | None):
        raise TypeError(f"expected fffcirq.Roots(...), not {type(roots).__name__}")
    return Roots() if roots is None else roots
