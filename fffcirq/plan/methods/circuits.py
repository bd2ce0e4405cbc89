"""What every method does about its circuits: fewer gates, the user's limits, and noise."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.error_model import Prediction
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.algebra.rotations import Rotation, depth_of
from fffcirq.chemistry.algebra.sparse_networks import ZERO
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits.networks import best_route, cheapest_modes
from fffcirq.design.shallow.degeneracy import localised
from fffcirq.design.shallow.noise import Rates, noisy_moments
from fffcirq.design.shares import Share, evened, pseudocount_of
from fffcirq.plan.methods.entry import Draft, Method, Task, densest_network
from fffcirq.plan.schedule.wiring import Wiring

_QUBITS_TO_REORDER = 32  # Unasked. More saves gates on larger molecules, for seconds of compiling.
# Shots with errors to simulate: in all, and at least for each setting. Four times as many halve the
# prediction's scatter, and take four times as long.
_TRAJECTORIES = 20_000
_FEWEST_TRAJECTORIES = 200
# Spread evenly under noise. More wastes shots; less lets post-selection empty a minor setting.
_EVEN_SHARE_UNDER_NOISE = 0.02
_MOST_MIXING = 0.5  # More would let heavy noise hide the proxy from F³ altogether.

Route = tuple[tuple[int, ...], tuple[Rotation, ...]]


class DoesNotFit(ValueError):
    """A schedule's circuits are past the user's limits."""


def noise_mixing(task: Task) -> float:
    """Returns the weight of the uniform state that stands in for the noise in F³."""
    if task.rates is None:
        return 0.0
    gates = densest_network(task.integrals.space, task.options.layout)
    return min(task.rates.excitations(gates) / 2, _MOST_MIXING)


def with_fewer_gates(task: Task, fragments: Sequence[Fragment]) -> Sequence[Fragment]:
    """Localises F³'s degenerate orbitals. That changes its cost, so only if gates matter."""
    return [localised(f) for f in fragments] if task.options.shapes_circuits else fragments


def _least_depth(integrals: Integrals, layout: str, tolerance: float) -> int:
    """Returns a lower bound on the depth of any exact schedule.

    After d layers a qubit reads an orbital of 2d qubits, and each term needs one to span it.
    """
    if not integrals.space.is_real_spin_free:
        return 0
    h, g = integrals.chemist()
    p, q = np.nonzero(np.maximum(abs(h), abs(g).max((2, 3))) > max(tolerance, ZERO))
    distance = int(abs(p - q).max(initial=0)) * (2 if layout == "interleaved" else 1)
    return distance // 2 + 1 if distance > 0 else 0


def _check_limits(task: Task) -> None:
    """Refuses, before any search, what no schedule can meet."""
    cap = task.options.max_depth
    layout = task.options.layout
    if cap is None:
        return
    least = _least_depth(task.integrals, layout, task.tolerance)
    if cap < least:
        advice = ". The blocked layout needs about half" if layout == "interleaved" else ""
        raise ValueError(
            f"no exact schedule fits max_depth={cap}: the operator couples orbitals that take at "
            f"least {least} layers to bring together{advice}"
        )


def _check_fit(task: Task, shares: Sequence[Share], routes: Sequence[Route]) -> None:
    """Raises DoesNotFit if the circuits are past `max_depth` or `mean_gates`."""
    options = task.options
    networks = [network for _, network in routes]
    depth = max(map(depth_of, networks))
    mean = sum(share.fraction * len(x) for share, x in zip(shares, networks, strict=True))
    advice = "Raise it; only methods 'joint' and 'auto' can search within it, up to 20 qubits"
    if options.max_depth is not None and depth > options.max_depth:
        raise DoesNotFit(
            f"this method's circuits do not fit max_depth={options.max_depth}: they need a depth "
            f"of {depth}. {advice}"
        )
    if options.mean_gates is not None and mean > options.mean_gates + 1e-9:
        raise DoesNotFit(
            f"this method's circuits do not fit mean_gates={options.mean_gates:g}: they need "
            f"{math.ceil(10 * mean) / 10}. {advice}"
        )


def _determinant(task: Task, shares: Sequence[Share]) -> np.ndarray:
    """Returns Σ φφ† over the proxy's fullest natural orbitals, with a row for each qubit."""
    space = task.integrals.space
    proxy = task.proxy.backend(task.options.backend, [share.fragment for share in shares])
    blocks = space.by_species(space.unpack(proxy.one_body_moments()[0]))
    density = np.zeros((space.n_modes,) * 2, blocks[0].dtype)
    for block, species, count in zip(blocks, space.species, task.counts, strict=True):
        occupied = np.linalg.eigh(-block)[1][:, :count]
        density[species, species] = occupied @ occupied.conj().T
    order = modes_on_qubits(space.n_modes, task.options.layout)
    return density[np.ix_(order, order)]


def _under_noise(
    task: Task, rates: Rates, shares: Sequence[Share], routes: Sequence[Route]
) -> np.ndarray:
    """Estimates the part of each setting's shots that is kept under noise, and their variance.

    The result has shape (2, settings).
    """
    density = _determinant(task, shares)
    rng = np.random.default_rng(task.options.seed)
    moments = []
    for share, (modes, network) in zip(shares, routes, strict=True):
        number = max(round(_TRAJECTORIES * share.fraction), _FEWEST_TRAJECTORIES)
        moments.append(
            noisy_moments(share, task.counts, modes, network, density, rates, number, rng)
        )
        task.options.progress("noise", len(moments), len(shares))
    return np.array(moments).T


def _reshared(
    task: Task, shares: Sequence[Share], routes: Sequence[Route], noise: np.ndarray
) -> Sequence[Share]:
    """Returns the shares that suit the noisy variances and discards, as far as limits allow."""
    options = task.options
    kept, variances = noise
    unseen = [pseudocount_of(share.fragment, task.counts).unseen(share.mean) for share in shares]
    prediction = Prediction(variances / kept, unseen / kept**2)
    fractions = optimal_fractions(variances / kept)
    if options.has_budget:
        fractions = prediction.fractions(options.shots_for(prediction.costs(fractions)[0]))
    fractions = evened(fractions, _EVEN_SHARE_UNDER_NOISE)
    earlier = np.array([s.fraction for s in shares])
    gates = [len(network) for _, network in routes]
    if options.mean_gates is not None and fractions @ gates > options.mean_gates:
        room = options.mean_gates - earlier @ gates
        rise = (fractions - earlier) @ gates
        fractions = earlier + (fractions - earlier) * (room / rise if room > 0 else 0)
    pairs = zip(shares, fractions.tolist(), strict=True)
    return [dataclasses.replace(share, fraction=fraction) for share, fraction in pairs]


def wired(task: Task, draft: Draft) -> Draft:
    """Adds the `wiring` to a draft. Raises DoesNotFit if its circuits are past the limits."""
    options = task.options
    shares = draft.shares
    layout = task.options.layout
    if draft.wiring is not None:
        return draft
    if not options.shapes_circuits and task.integrals.space.n_modes > _QUBITS_TO_REORDER:
        return dataclasses.replace(draft, wiring=Wiring())
    if shares[0].feature_covariance is None and draft.prior is None:  # A refit needs these bases.
        shares = [dataclasses.replace(s, fragment=localised(s.fragment)) for s in shares]
    noise = None
    if options.shapes_circuits:
        routes = [best_route(share.fragment, layout, options.max_depth) for share in shares]
        _check_fit(task, shares, routes)
        if task.rates is not None:
            noise = _under_noise(task, task.rates, shares, routes)
            shares = _reshared(task, shares, routes, noise)
        orders = [modes for modes, _ in routes]
    else:
        orders = [cheapest_modes(share.fragment, layout) for share in shares]
    wiring = Wiring.of(shares, orders, noise)
    return dataclasses.replace(draft, shares=shares, wiring=wiring)


def finished(method: Method, task: Task) -> Draft:
    """Runs a method, and returns its draft with the wiring that its circuits need."""
    _check_limits(task)
    draft = method.run(task)
    options = task.options
    is_plain = method.plain_circuits and not (options.has_budget or options.shapes_circuits)
    return draft if is_plain else wired(task, draft)
