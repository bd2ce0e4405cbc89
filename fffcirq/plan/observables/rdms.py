"""Which parts of the 1- and 2-RDM a schedule's bases measure, and the solver for each."""

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.plan.observables.densities import PARTS
from fffcirq.plan.observables.operators import common_space, embedded
from fffcirq.plan.observables.solvers import Fit, solver_for
from fffcirq.plan.observables.solving import NotSpanned, Solver
from fffcirq.plan.schedule.schedule import Schedule, check_schedule


def space_of_part(part: str, own: OneBodySpace) -> OneBodySpace:
    """Returns the space of one-body operators whose products make up a part of the RDMs.

    `own` is the space of the schedule's operator.
    """
    if part == "spin-resolved":
        spin = "mixed" if own.spin == "mixed" else "separate"
        return OneBodySpace(own.n_modes, spin, real=False)
    if own.n_modes % 2:
        raise ValueError(f"{own.n_modes} modes do not pair up into spatial orbitals")
    return OneBodySpace(own.n_modes, "shared", real=part == "symmetric")


def rdm_solver(schedule: Schedule, part: str, fit: Fit) -> Solver | None:
    """Returns the solver for a part of the RDMs; None unless the bases span all of it.

    They do if they span one random observable of the part.
    """
    own = schedule._inner.space
    if own.n_modes % 2 and part != "spin-resolved":
        return None
    space = space_of_part(part, own)
    if own.size > 1 and own != common_space(own, space):
        return None
    noise = np.random.default_rng(0).normal(size=(space.dimension,) * 2)
    generic = embedded(Integrals(space, 0, noise[0], noise + noise.T), common_space(own, space))
    try:
        return solver_for(schedule, generic.space, fit).for_densities(generic)
    except NotSpanned:
        return None


def measured_rdm_parts(schedule: Schedule) -> tuple[str, ...]:
    """The parts of the RDMs that a schedule measures in full. `DensityMatrices` defines them.

    Example:
        >>> import fffcirq
        >>> fffcirq.measured_rdm_parts(fffcirq.compile_rdms(fffcirq.molecule("H3+")))
        ('symmetric', 'spin-summed', 'spin-resolved')
    """
    check_schedule(schedule)
    even = Fit(np.full(len(schedule.settings), 1 / len(schedule.settings)))
    return tuple(part for part in PARTS if rdm_solver(schedule, part, even))


def as_part(
    one: np.ndarray, two: np.ndarray, space: OneBodySpace, part: str
) -> tuple[np.ndarray, np.ndarray]:
    """Converts stacks of ⟨p†q⟩ and ⟨p†r†sq⟩ over the rows of `space` to a part in PySCF's order."""
    if part == "spin-resolved":
        # An entry and its exchange are measured apart if all four modes are of one species.
        species = np.arange(space.n_modes) % len(space.species)
        same = (species[:, None] == species)[:, None, :, None]
        return one.mT, (two - two.swapaxes(2, 4)) / (1 + same)
    if space.spin != "shared":
        one = one[:, ::2, ::2] + one[:, 1::2, 1::2]
        two = two[:, ::2, ::2] + two[:, 1::2, 1::2]
        two = two[..., ::2, ::2] + two[..., 1::2, 1::2]
    if part == "symmetric":
        return one.real, (two + two.swapaxes(1, 2)).real / 2
    return one.mT, two
