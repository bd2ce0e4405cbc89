"""The schedule's file format, as described in docs/reference/saved-files.md."""

import dataclasses
import math
from typing import Any

import numpy as np

from fffcirq._support.archive import Contents
from fffcirq._support.checks import choice, finite_array, integer, positive
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.electrons import as_electrons, species_counts
from fffcirq.chemistry.hamiltonian.space import SPINS, OneBodySpace
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.design.joint.features import MAX_ORBITALS
from fffcirq.design.joint.learning import Prior
from fffcirq.design.large.variates import ControlVariates
from fffcirq.design.many_body.harmonics import MAX_BODIES, harmonics
from fffcirq.design.many_body.model import Model
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.design.shares import Share
from fffcirq.plan.schedule.blueprint import Blueprint
from fffcirq.plan.schedule.wiring import read_wiring

VERSION = 4


def contents(fields: dict[str, Any]) -> Contents:
    """What is written of the fields of a Schedule."""
    inner = fields["_inner"]
    shares = inner.shares
    fragments = [share.fragment for share in shares]
    space = fragments[0].space
    header = {name: value for name, value in fields.items() if not name.startswith("_")}
    header.update(n_qubits=space.n_modes, spin=space.spin, real=space.real)
    header.update(n_electrons=as_electrons(inner.counts), limited=inner.limited)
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
    if (prior := inner.prior) is not None:
        kind = "prior" if isinstance(prior, Prior) else "variates"
        arrays.update({f"{kind}_{name}": array for name, array in vars(prior).items()})
    if (model := inner.model) is not None:
        header["many_body"] = {name: getattr(model, name) for name in ("bodies", "first", "mixing")}
        header["many_body"].update(dataclasses.asdict(model.symmetry))
        arrays["many_body_states"] = model.states
    arrays.update(inner.wiring.arrays(shares, fields["layout"]))
    return header, arrays


def _check_arrays(arrays: dict[str, np.ndarray], space: OneBodySpace) -> None:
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


def _variates(arrays: dict[str, np.ndarray], space: OneBodySpace) -> ControlVariates | None:
    """Versions before 4 have none."""
    if "variates_linear" not in arrays:
        return None
    parts = [arrays[f"variates_{field.name}"] for field in dataclasses.fields(ControlVariates)]
    count = len(parts[0])
    k = len(arrays["fractions"])
    n = space.size
    table = k, count + 1, count + 1
    shapes = [(count, k, n), (count, k, n, n), (max(len(parts[2]), 2), *table), table]
    if [part.shape for part in parts] != shapes or any(part.dtype.kind != "f" for part in parts):
        raise ValueError("its control variates do not fit its settings")
    return ControlVariates(*parts)


def _prior(
    arrays: dict[str, np.ndarray], space: OneBodySpace, counts: tuple[int, ...]
) -> Prior | None:
    """The model of the state. Version 1 has none."""
    if "prior_pure" not in arrays:
        return None
    parts = orbitals, pure, excited = [
        arrays[f"prior_{x}"] for x in ("orbitals", "pure", "excited")
    ]
    shape = tuple(math.comb(space.size, count) for count in counts)
    fits = (orbitals.shape, pure.shape[1:], excited.shape) == ((space.size,) * 2, shape, shape)
    known = space.is_real_spin_free and space.size <= MAX_ORBITALS
    if (
        not (fits and known and pure[0].any())
        or any(map(np.iscomplexobj, parts))
        or excited.min() < 0
    ):
        raise ValueError("its model of the state does not fit its operator")
    return Prior(orbitals, pure, excited)


def _model(
    entry: Any, arrays: dict[str, np.ndarray], space: OneBodySpace, counts: tuple[int, ...]
) -> Model | None:
    """What is known of the many-body bases. Versions before 3 have none."""
    if entry is None:
        return None
    bodies = integer(entry["bodies"], "bodies", 1)
    first = integer(entry["first"], "first")
    own = harmonics(space.n_modes, counts, bodies)
    states = arrays["many_body_states"]
    signs = tuple(integer(bits, "a symmetry") for bits in entry["signs"])
    symmetry = Symmetry(signs, bool(entry["real"]), bool(entry["exchange"]))
    mixing = positive(entry["mixing"], "mixing")
    bases = arrays["orbitals"][first:]
    fits = bodies <= MAX_BODIES and mixing <= 1 and states.shape[1:] == own.shape
    fits = fits and space.spin != "shared" and len(bases) > 0 and len(bases) % symmetry.order == 0
    fits = fits and (counts == counts[:1] * 2 or not symmetry.exchange)
    if not fits or abs(symmetry.orbits(own, bases[:: symmetry.order]) - bases).max() > 1e-12:
        raise ValueError("its many-body bases do not fit their description")
    return Model(bodies, symmetry, first, states, mixing)


def fields_from(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Checks what `contents` gave."""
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
    return {
        "method": str(header["method"]),
        "proxy": str(header["proxy"]),
        "layout": choice(header["layout"], "layout", LAYOUTS),
        "constant": float(finite_array(header["constant"], "constant")),
        "truncation_bound": positive(header["truncation_bound"], "the bound", or_zero=True),
        "_inner": Blueprint(
            shares=shares,
            counts=counts,
            prior=_prior(arrays, space, counts) or _variates(arrays, space),
            model=_model(header.get("many_body"), arrays, space, counts),
            wiring=read_wiring(arrays, shares),
            limited=bool(header.get("limited")),
        ),
        "note": str(header.get("note", "")),
    }
