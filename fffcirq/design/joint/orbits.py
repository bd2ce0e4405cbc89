"""The joint problem for settings that come in whole orbits of the point group.

In a symmetric state all bases of an orbit have the same best coefficients and share. So the search
varies one basis of each, and constrains only the totally symmetric integrals. The other bases are
added at the end, and solved for with all the integrals: a symmetry that is only approximate costs
shots, and never exactness.
"""

import dataclasses

import numpy as np

from fffcirq.chemistry.algebra.terms import parity_signs
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.selection import ProxyState
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.mixture import reference_orbitals
from fffcirq.design.joint.objective import Objective
from fffcirq.design.large.symmetry import OrbitalSymmetry

_MOST_ASYMMETRY = 1e-4  # The proxy's weight outside its irrep. A mixture has this much anyway.
_SAME_ORBITAL = 0.99  # An overlap. The next geometry of a scan leaves images closer than this.


def shared_symmetry(
    integrals: Integrals, counts: tuple[int, ...], proxy: ProxyState
) -> OrbitalSymmetry:
    """Finds a point group of the operator in which the proxy belongs to one irrep."""
    space = integrals.space
    symmetry = OrbitalSymmetry.of(integrals, counts, reference_orbitals(integrals, counts, proxy))
    sector = Sector(space, counts)
    matrix = next(c for part, c in proxy.as_ci_matrix().parts if part.counts == counts)
    weights = abs(sector.rotate(matrix, space.by_species(symmetry.orbitals))) ** 2
    while symmetry.order > 1:
        up, down = (np.bitwise_xor.reduce(symmetry.irreps[x.occupied], 1) for x in sector.sides)
        by_irrep = np.bincount((up[:, None] ^ down).ravel(), weights.ravel())
        if by_irrep.max() >= (1 - _MOST_ASYMMETRY) * by_irrep.sum():
            break
        symmetry = symmetry.within(symmetry.order // 2)
    return symmetry


def _images(symmetry: OrbitalSymmetry, bases: np.ndarray) -> np.ndarray:
    """Returns the orbits (k, order, n, n) of bases that are written in the group's orbitals."""
    signs = parity_signs(np.arange(symmetry.order)[:, None] & symmetry.irreps)
    return signs[:, :, None] * bases[:, None]


def distinct_orbits(symmetry: OrbitalSymmetry, bases: np.ndarray) -> list[int]:
    """Returns the places of the bases that are not images of earlier ones."""
    adapted = symmetry.orbitals.T @ bases
    images = _images(symmetry, adapted)
    places: list[int] = []
    for k, basis in enumerate(adapted):
        overlaps = np.sum(images[places] * basis, axis=2)
        if not np.any(overlaps.min(2) > _SAME_ORBITAL):
            places.append(k)
    return places


def reduced(
    design: JointDesign, integrals: Integrals, symmetry: OrbitalSymmetry, places: list[int]
) -> JointDesign:
    """Returns the design, in the group's orbitals, in which these bases stand for their orbits."""
    whole = design.objective
    orbitals = symmetry.orbitals
    mixture = dataclasses.replace(whole.mixture, orbitals=orbitals.T @ whole.mixture.orbitals)
    constraints = Constraints(whole.n, symmetry.irreps)
    objective = Objective(
        mixture,
        constraints.target(*rotated(*integrals.chemist(), orbitals)),
        whole.mapper,
        whole.shots,
        irreps=symmetry.irreps,
        holds_fractions=whole.holds_fractions,
    )
    return JointDesign(objective, orbitals.T @ design.bases[places], design.fractions[places])


def expanded(design: JointDesign, whole: Objective, symmetry: OrbitalSymmetry) -> JointDesign:
    """Returns the design of the `whole` problem that has every basis of a reduced one's orbits."""
    bases = np.concatenate(symmetry.orbitals @ _images(symmetry, design.bases))
    objective = whole.for_run(design.objective.shots)
    return JointDesign(objective, bases, design.fractions.repeat(symmetry.order))
