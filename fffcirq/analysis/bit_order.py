"""Noticing shots that were taken or written in another order of the qubits.

Both tests look only at shots with the right number of electrons, which no order changes, and
speak only if the shots are far from the proxy as they stand and close to it once put right.

- Bits in another order: permute the columns, and compare each setting's mean and spread with the
  proxy's. This works for any proxy. A rougher fit is enough if the occupations are then those of
  the lowest determinant.
- A state prepared in another order has passed through the circuits, so no permutation of the
  bits undoes it. Its mean occupations show which determinant it is near; permute that instead.
  This needs a state near one determinant of the operator's own orbitals.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq.analysis.tally import Tally
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.chemistry.proxies.uniform import UniformProxy
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.setting import Setting

# What is looked at: more is surer, and slows every estimate.
_SEEN_SETTINGS = 8
_SEEN_OUTCOMES = 256
_TELLING_SHOTS = 30  # With fewer, an honest state could fit by chance.
_FAR = 0.05  # A misfit worth explaining: less tests more states that are merely imperfect.
# The share of the misfit that may remain once the order is put right. More catches poorer states in
# the wrong order, and also honest excited states that resemble one, which more qubits make rarer.
_LEFT_A_QUBIT = 0.004
_MOST_LEFT = 0.1
_LEFT_BY_NOISE = 0.15  # More of the same, times the share of shots with the wrong electron number.
_LEFT_BY_CORRELATION = 0.15  # The same, for the lowest determinant. H4's leaves up to 0.04.
# On what is left of its occupations' misfit: 0.002 for H4's reversed bits, and 0.03 for an honest
# high state that resembles them.
_STRICTER = 4.0
# The share that may remain of a determinant's misfit. The lowest lacks only the correlation.
_LEFT_BY_LOWEST = 0.5
_LEFT_BY_OTHERS = 0.02


class _SettingBasis(NamedTuple):
    """What is kept of a setting.

    Attributes:
        qubits: The qubit that holds each rotated mode.
        orbitals: The rotated spin orbitals as columns, shape (modes, modes).
        shares: |orbitals|²ᵀ. Times a determinant's occupations, it gives the rotated modes' means.
        scale: The variance of random outcomes, which is the unit of a misfit.
    """

    qubits: np.ndarray
    orbitals: np.ndarray
    shares: np.ndarray
    scale: float


class _Evidence(NamedTuple):
    """Some of one setting's outcomes. `weights` add up to 1, and so do the settings' `say`."""

    setting: Setting
    basis: _SettingBasis
    bits: np.ndarray
    weights: np.ndarray
    say: float

    def misfit(self, mean: float, spread: float = 0.0) -> float:
        """This setting's part of the squared distance from the proxy's means and spreads."""
        excess = max(spread - max(self.setting.predicted_variance, 0) ** 0.5, 0)
        return self.say * ((mean - self.setting.predicted_mean) ** 2 + excess**2) / self.basis.scale


def _basis(setting: Setting, counts: tuple[int, ...]) -> _SettingBasis:
    fragment = setting._inner.share.fragment
    orbitals = np.kron(fragment.orbitals, np.eye(fragment.space.multiplicity))
    return _SettingBasis(
        qubits=np.argsort(setting.measured_modes),
        orbitals=orbitals,
        shares=abs(orbitals.T) ** 2,
        scale=UniformProxy(fragment.space, counts).moments(fragment).variance,
    )


def _gather(schedule: Schedule, tallies: Sequence[Tally]) -> tuple[list[_Evidence], float]:
    """Collects outcomes of the settings with most shots, and the share with a wrong number."""
    counts = schedule._inner.counts
    shots = np.array([tally.shots for tally in tallies])
    telling = [not setting._inner.share.fragment.is_zero for setting in schedule.settings]
    chosen = np.argsort(-shots * telling, kind="stable")[:_SEEN_SETTINGS]
    evidence = []
    kept = 0.0
    for index in chosen:
        setting = schedule.settings[index]
        tally = tallies[index]
        packed = tally.packed
        weights = tally.counts
        if len(packed) > _SEEN_OUTCOMES:  # Shots at even steps through the sorted outcomes.
            steps = (np.arange(_SEEN_OUTCOMES) + 0.5) * (shots[index] / _SEEN_OUTCOMES)
            packed = packed[np.searchsorted(np.cumsum(weights), steps)]
            weights = np.full(_SEEN_OUTCOMES, shots[index] / _SEEN_OUTCOMES)
        bits = np.unpackbits(packed, axis=1, count=tally.n_qubits).astype(float)
        weights = weights * (bits.sum(1) == sum(counts))
        total = float(weights.sum())
        basis = setting._inner.cache.get(_SettingBasis, functools.partial(_basis, setting, counts))
        kept += total
        if total and basis.scale > 1e-20:
            evidence.append(_Evidence(setting, basis, bits, weights / total, total**0.5))
    if kept < _TELLING_SHOTS:
        return [], 0.0
    say = sum(e.say for e in evidence)
    return [e._replace(say=e.say / say) for e in evidence], 1 - kept / shots[chosen].sum()


def _misfit_of_bits(evidence: list[_Evidence], columns: np.ndarray, most: float = np.inf) -> float:
    """Returns the misfit if qubit k's bit is in columns[k]. The sum stops once past `most`."""
    misfit = 0.0
    for e in evidence:
        values = e.setting._inner.share.fragment.values(e.bits[:, columns[e.basis.qubits]])
        mean = e.weights @ values
        misfit += e.misfit(mean, (e.weights @ (values - mean) ** 2) ** 0.5)
        if misfit > most:
            break
    return misfit


def _misfit_of_occupations(
    evidence: list[_Evidence], columns: np.ndarray, filled: np.ndarray
) -> float:
    """Returns the distance from a determinant's occupations, if qubit k is in columns[k]."""
    misfit = 0.0
    for e in evidence:
        seen = e.weights @ e.bits[:, columns[e.basis.qubits]]
        misfit += e.say * np.sum((seen - e.basis.shares @ filled) ** 2)
    return misfit


def _misfit_of_determinant(evidence: list[_Evidence], filled: np.ndarray) -> float:
    """Returns a determinant's misfit from its means alone, by Wick's theorem."""
    misfit = 0.0
    for e in evidence:
        fragment = e.setting._inner.share.fragment
        rows = e.basis.orbitals[filled > 0]
        means = e.basis.shares @ filled
        pairs = np.outer(means, means) + np.diag(means) - abs(rows.conj().T @ rows) ** 2
        misfit += e.misfit(fragment.linear @ means + np.sum(fragment.quadratic * pairs))
    return misfit


def _other_layout(schedule: Schedule) -> tuple[str, np.ndarray]:
    """Returns the other layout's name, and where it puts the mode of each of our qubits."""
    other = "blocked" if schedule.layout == "interleaved" else "interleaved"
    own, theirs = (modes_on_qubits(schedule.n_qubits, name) for name in (schedule.layout, other))
    return other, np.argsort(theirs)[own]


def _faults_of_bits(
    schedule: Schedule, evidence: list[_Evidence], given: float, allowed: float
) -> Iterator[tuple[float, str]]:
    """Yields each mistake in writing the bits, with the share of the misfit that it leaves."""
    other, relaid = _other_layout(schedule)
    own = np.arange(schedule.n_qubits)
    counts = np.array(schedule._inner.counts)
    rough = max(allowed, _LEFT_BY_CORRELATION)
    lowest = own // len(counts) < counts[own % len(counts)]

    def left(columns: np.ndarray) -> float:
        share = _misfit_of_bits(evidence, columns, rough * given) / given
        if share >= rough:
            return share
        after, before = (_misfit_of_occupations(evidence, x, lowest) for x in (columns, own))
        return min(share, _STRICTER * after / before) if after < before else share

    yield (
        left(own[::-1]),
        "with their bits in reverse order. Check bit_order: qubit 0 is leftmost in 'big', as in "
        "Cirq, and rightmost in 'little', as in Qiskit",
    )
    for columns in relaid, np.argsort(relaid):
        yield (
            left(columns),
            f"with their bits reordered between the {schedule.layout} and {other} layouts. Bit k "
            "must be from qubits[k], as it was measured",
        )


def _faults_of_state(
    schedule: Schedule, evidence: list[_Evidence], given: float, allowed: float, own_bits: bool
) -> Iterator[tuple[float, str]]:
    """Yields the other layout if it may be the mistake, with the share of the misfit left."""
    n = schedule.n_qubits
    counts = schedule._inner.counts
    other, relaid = _other_layout(schedule)
    modes = modes_on_qubits(n, schedule.layout)
    means = [e.weights @ e.bits for e in evidence]
    design = np.vstack([e.say**0.5 * e.basis.shares for e in evidence])
    normal = design.T @ design + 1e-6 * np.eye(n)
    for step in (1,) if own_bits else (1, -1):
        pairs = zip(evidence, means, strict=True)
        seen = np.concatenate([e.say**0.5 * mean[::step][e.basis.qubits] for e, mean in pairs])
        nearest, meant = np.zeros((2, n))
        nearest[np.argsort(-np.linalg.solve(normal, design.T @ seen))[: sum(counts)]] = 1
        meant[modes] = nearest[modes][relaid]
        left, apart = (np.sum((seen - design @ filled) ** 2) for filled in (nearest, meant))
        parts = [meant[species] for species in schedule._inner.space.species]
        if left >= allowed * apart or [part.sum() for part in parts] != list(counts):
            continue
        # Noise inflates `given`, but not the misfit of a determinant.
        before = min(given, _misfit_of_determinant(evidence, nearest))
        lowest = all(part[:count].all() for part, count in zip(parts, counts, strict=True))
        share = _LEFT_BY_LOWEST if lowest else _LEFT_BY_OTHERS
        if _misfit_of_determinant(evidence, meant) < share * before:
            also = " and its bits were then reversed" if step < 0 else ""
            yield (
                left / apart,
                f"if the state was prepared in the {other} layout's order{also}. The schedule's "
                f"is {schedule.layout}; check layout and {'bit_order' if also else 'qubits'}",
            )


def warn_if_misordered(
    schedule: Schedule, tallies: Sequence[Tally], *, own_bits: bool = False
) -> None:
    """Warns if the shots fit the proxy far better in another order of the qubits.

    Args:
        schedule: The schedule whose circuits were run.
        tallies: Each setting's shots.
        own_bits: Whether fffcirq read the bits itself, so that only the state can be misordered.
    """
    evidence, noise = _gather(schedule, tallies)
    given = _misfit_of_bits(evidence, np.arange(schedule.n_qubits))
    if not given > _FAR:
        return
    allowed = min(_LEFT_A_QUBIT * schedule.n_qubits, _MOST_LEFT) + _LEFT_BY_NOISE * noise
    faults = [] if own_bits else [*_faults_of_bits(schedule, evidence, given, allowed)]
    faults += _faults_of_state(schedule, evidence, given, allowed, own_bits)
    left, fault = min(faults, default=(np.inf, ""))
    if left < allowed:
        message = "the energy is probably wrong, like any other estimate from these shots: they fit"
        warn(f"{message} the proxy far better {fault}", SamplingWarning)
