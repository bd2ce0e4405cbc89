"""The schedule's file format, as described in docs/reference/saved-files.md."""

import dataclasses

import numpy as np

from fffcirq._support.archive import Arrays, Contents, Header
from fffcirq._support.billing.pricing import pricing_entry, pricing_from
from fffcirq._support.checks import choice, integer, positive
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.electrons import as_electrons, species_counts
from fffcirq.chemistry.hamiltonian.space import SPINS, OneBodySpace
from fffcirq.design.joint.refit import CiPrior
from fffcirq.design.large.variates import ControlVariates
from fffcirq.design.many_body.harmonics import MAX_BODIES, harmonics
from fffcirq.design.many_body.model import ManyBodyModel
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.design.shares import Share
from fffcirq.plan.schedule.blueprint import Blueprint
from fffcirq.plan.schedule.refitter import RefitPrior
from fffcirq.plan.schedule.wiring import read_wiring

SCHEDULE_VERSION = 5
PRIORS: tuple[type[RefitPrior], ...] = (CiPrior, ControlVariates)


def blueprint_contents(blueprint: Blueprint, layout: str) -> Contents:
    """Returns the header entries and the arrays that hold a blueprint."""
    shares = blueprint.shares
    fragments = [share.fragment for share in shares]
    header: dict[str, object] = {
        "n_qubits": blueprint.space.n_modes,
        "spin": blueprint.space.spin,
        "real": blueprint.space.real,
        "n_electrons": as_electrons(blueprint.counts),
        "limited": blueprint.limited,
        "pricing": pricing_entry(blueprint.pricing),
    }
    arrays = {
        "fractions": [share.fraction for share in shares],
        "means": [share.mean for share in shares],
        "variances": [share.variance for share in shares],
        "orbitals": [fragment.orbitals for fragment in fragments],
        "linear": [fragment.linear for fragment in fragments],
        "ranks": [len(fragment.weights) for fragment in fragments],
        "weights": np.concatenate([fragment.weights for fragment in fragments]),
        "factors": np.concatenate([fragment.factors for fragment in fragments]),
    }
    if shares[0].feature_covariance is not None:
        arrays["feature_covariances"] = [share.feature_covariance for share in shares]
    if blueprint.prior is not None:
        arrays.update(blueprint.prior.arrays())
    if (model := blueprint.model) is not None:
        header["many_body"] = {
            "bodies": model.bodies,
            "first": model.first,
            "mixing": model.mixing,
            **dataclasses.asdict(model.symmetry),
        }
        arrays["many_body_states"] = model.states
    arrays.update(blueprint.wiring.arrays(shares, layout))
    return header, arrays


def _check_arrays(arrays: Arrays, space: OneBodySpace) -> None:
    """Raises ValueError unless the settings' arrays have the right shapes and values."""
    k = len(arrays["fractions"])
    rank = arrays["ranks"].sum()
    n = space.size
    shapes = {
        **dict.fromkeys(("fractions", "means", "variances", "ranks"), (k,)),
        "orbitals": (k, n, n),
        "linear": (k, space.n_modes),
        "weights": (rank,),
        "factors": (rank, space.n_modes),
    }
    if "feature_covariances" in arrays:
        shapes["feature_covariances"] = (k, n * n + n, n * n + n)
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
        if np.iscomplexobj(arrays[name]) and (space.real or name != "orbitals"):
            raise ValueError(f"{name} is complex")
    if abs(arrays["fractions"].sum() - 1) > 1e-9 or arrays["fractions"].min() <= 0:
        raise ValueError("the fractions are not positive with a sum of 1")
    if min(arrays["variances"].min(), arrays["ranks"].min()) < 0:
        raise ValueError("a variance or a rank is negative")
    if any(abs(u.conj().T @ u - np.eye(n)).max() > 1e-9 for u in arrays["orbitals"]):
        raise ValueError("a rotation is not unitary")


def _prior(arrays: Arrays, space: OneBodySpace, counts: tuple[int, ...]) -> RefitPrior | None:
    """Returns the first kind of prior that the arrays hold, or None."""
    for kind in PRIORS:
        if (prior := kind.read(arrays, space, counts)) is not None:
            return prior
    return None


def _model(
    entry: Header | None,
    arrays: Arrays,
    space: OneBodySpace,
    counts: tuple[int, ...],
) -> ManyBodyModel | None:
    """Checks and returns what is known of any many-body bases. Versions before 3 have none."""
    if entry is None:
        return None
    bodies = integer(entry["bodies"], "bodies", 1)
    first = integer(entry["first"], "first")
    own = harmonics(space.n_modes, counts, bodies)
    states = arrays["many_body_states"]
    signs = tuple(integer(bits, "a symmetry") for bits in entry["signs"])
    symmetry = Symmetry(signs, real=bool(entry["real"]), exchange=bool(entry["exchange"]))
    mixing = positive(entry["mixing"], "mixing")
    bases = arrays["orbitals"][first:]
    fits = (
        bodies <= MAX_BODIES
        and mixing <= 1
        and states.shape[1:] == own.shape
        and space.spin != "shared"
        and len(bases) > 0
        and len(bases) % symmetry.order == 0
        and (counts == counts[:1] * 2 or not symmetry.exchange)
        and abs(symmetry.orbits(own, bases[:: symmetry.order]) - bases).max() <= 1e-12
    )
    if not fits:
        raise ValueError("its many-body bases do not fit their description")
    return ManyBodyModel(bodies, symmetry, first, states, mixing)


def blueprint_from(header: Header, arrays: Arrays) -> Blueprint:
    """Checks what `blueprint_contents` gave, and returns the blueprint."""
    spin = choice(header["spin"], "spin", SPINS)
    space = OneBodySpace(integer(header["n_qubits"], "n_qubits", 1), spin, bool(header["real"]))
    _check_arrays(arrays, space)
    counts = species_counts(header["n_electrons"], space)
    cuts = np.cumsum(arrays["ranks"])[:-1]
    weights = np.split(arrays["weights"], cuts)
    factors = np.split(arrays["factors"], cuts)
    covariances = arrays.get("feature_covariances", [None] * len(weights))
    shares = tuple(
        Share(
            Fragment(space, arrays["orbitals"][k], arrays["linear"][k], weights[k], factors[k]),
            fraction=float(arrays["fractions"][k]),
            mean=float(arrays["means"][k]),
            variance=float(arrays["variances"][k]),
            feature_covariance=covariances[k],
        )
        for k in range(len(weights))
    )
    return Blueprint(
        shares=shares,
        counts=counts,
        prior=_prior(arrays, space, counts),
        model=_model(header.get("many_body"), arrays, space, counts),
        wiring=read_wiring(arrays, shares),
        limited=bool(header.get("limited")),
        pricing=pricing_from(header.get("pricing")),
    )
