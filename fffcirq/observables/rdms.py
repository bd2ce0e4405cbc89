"""The 1- and 2-RDM from a schedule's shots.

The matrices are linear in the monomials' means, so one solve gives every entry. The entries'
errors come from further solves, each with a random draw of the means' own noise.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import SamplingWarning
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import Samples, as_samples, tallies_of
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.observables.coefficients import solver_for
from fffcirq.observables.densities import PARTS, DensityMatrices
from fffcirq.observables.joint_bases import JointBases
from fffcirq.observables.least_squares import LeastSquares
from fffcirq.observables.operators import common_space, embedded
from fffcirq.observables.scatter import Scatter, kept_shots
from fffcirq.observables.solving import EXACT, ROUGH, NotSpanned
from fffcirq.optimization.error_model import PSEUDOCOUNT, excitation_scale
from fffcirq.schedule.schedule import Schedule, check_schedule, counts_of, space_of

# R draws give each error to 1/√(2R). Each costs a solve, which is cheap only if it is dense.
_DRAWS, _DRAWS_IF_ITERATIVE = 400, 64
_UNIFORM_OUTCOMES = 64  # They stand for the uniform state in a setting. More refine only u.
_CHUNK_ENTRIES = 2**21  # Of the draws' tensors: more saves interpreter time, and takes memory.


def space_of_part(part: str, own: OneBodySpace) -> OneBodySpace:
    """The one-body operators whose products make up a part, for an operator in `own`."""
    if part == "spin-resolved":
        return OneBodySpace(own.n_modes, "mixed" if own.spin == "mixed" else "separate", False)
    if own.n_modes % 2:
        raise ValueError(f"{own.n_modes} modes do not pair up into spatial orbitals")
    return OneBodySpace(own.n_modes, "shared", part == "symmetric")


def _solver(
    schedule: Schedule, part: str, shots: Sequence[int]
) -> JointBases | LeastSquares | None:
    """None unless the bases span a random observable of the part, and so all of them."""
    own = space_of(schedule)
    if own.n_modes % 2 and part != "spin-resolved":
        return None
    space = space_of_part(part, own)
    if own.size > 1 and own != common_space(own, space):
        return None
    noise = np.random.default_rng(0).normal(size=(space.dimension,) * 2)
    generic = embedded(Integrals(space, 0, noise[0], noise + noise.T), common_space(own, space))
    try:
        return solver_for(schedule, generic.space, shots).for_densities(generic)
    except NotSpanned:
        return None


def _parts(schedule: Schedule, shots: Sequence[int]) -> tuple[str, ...]:
    return tuple(part for part in PARTS if _solver(schedule, part, shots))


def measured_rdm_parts(schedule: Schedule) -> tuple[str, ...]:
    """Which of "symmetric", "spin-summed" and "spin-resolved" a schedule's bases measure whole.

    Example:
        >>> import fffcirq
        >>> fffcirq.measured_rdm_parts(fffcirq.compile_rdms(fffcirq.molecule("H3+")))
        ('symmetric', 'spin-summed', 'spin-resolved')
    """
    check_schedule(schedule)
    return _parts(schedule, (1,) * len(schedule.settings))


def _noise(
    scatter: Scatter, schedule: Schedule, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Random rows whose covariance is the squared error of the monomials' means."""
    space, counts = space_of(schedule), counts_of(schedule)
    uniform = np.zeros((_UNIFORM_OUTCOMES, space.n_modes))
    for modes, count in zip(space.species, counts, strict=True):
        uniform[:, modes] = rng.random(uniform[:, modes].shape).argsort(1) < count
    unseen = monomials.of_outcomes(uniform, pairs=True)
    centre, scale = monomials.uniform_means(space, counts), excitation_scale(space.n_modes, counts)
    spreads = (unseen - centre) * np.sqrt(scale / len(unseen))
    unseen = np.vstack([spreads, scale * (centre - scatter.mean)])
    unseen *= np.sqrt(PSEUDOCOUNT * scatter.stray_weight)
    noise = np.zeros((draws, len(scatter.mean)))
    for rows in itertools.chain([unseen], scatter.deviations()):
        noise += (2.0 * rng.integers(2, size=(draws, len(rows)), dtype=np.int8) - 1) @ rows
    return noise


def _as_part(
    one: np.ndarray, two: np.ndarray, space: OneBodySpace, part: str
) -> tuple[np.ndarray, np.ndarray]:
    """Stacks of ⟨p†q⟩ and ⟨p†r†sq⟩ over the rows of `space`, as a part in PySCF's order."""
    if part == "spin-resolved":
        # An entry and its exchanged twin are measured apart if all four modes are of one species.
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


def _warn_if_spin_varies(schedule: Schedule, samples: Samples, mitigation: Mitigation) -> None:
    if len(counts_of(schedule)) == 1 or len(mitigation.groups) == 2:
        return
    found: set[complex] = set()
    for setting, tally in zip(schedule.settings, tallies_of(samples), strict=True):
        read = tally.bits().take(np.argsort(setting.measured_modes), 1)
        read = read[mitigation.kept(read)].astype(int)
        ups, downs = read[:, ::2].sum(1), read[:, 1::2].sum(1)
        found.update(np.unique(ups + 1j * downs).tolist())
    if len(found) > len({counts.real + counts.imag for counts in found}):
        message = (
            "the shots differ in their spin, so the state's S_z is not definite. Entries that "
            "flip a spin are not measured, and are given as zero; post_select='spin' makes that so"
        )
        warnings.warn(message, SamplingWarning, stacklevel=3)


def estimate_rdms(
    schedule: Schedule,
    samples: Any,
    *,
    part: str = "spin-resolved",
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> DensityMatrices:
    """The 1- and 2-RDM, with each entry's standard error.

    Args:
        part: One of those of `DensityMatrices`. A `joint` schedule measures "symmetric" alone;
            `compile_rdms` makes a schedule for any. The other arguments are those of
            `estimate_energy`.

    Raises:
        ValueError: If the schedule does not measure all of the part.

    Warns:
        SamplingWarning: If entries that flip a spin are unmeasured, and the shots show that they
            need not be zero.

    Example:
        >>> import cirq, fffcirq
        >>> problem = fffcirq.molecule("H3+")
        >>> schedule = fffcirq.compile_rdms(problem)
        >>> state = fffcirq.prepare_state(fffcirq.state_vector(problem))
        >>> sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
        >>> rdms = fffcirq.estimate_rdms(schedule, sampler.sample(state, shots=10_000))
        >>> rdms.interaction_rdm().two_body_tensor.shape
        (6, 6, 6, 6)
    """
    samples, part = as_samples(schedule, samples, bit_order), choice(part, "part", PARTS)
    mitigation = Mitigation.choose(schedule, post_select, readout)
    shots = samples.shots_by_setting
    if (solver := _solver(schedule, part, shots)) is None:
        measured = " and ".join(map(repr, _parts(schedule, shots))) or "no whole"
        raise ValueError(
            f"the schedule measures {measured} part of the 2-RDM, and not the {part!r} one. Ask "
            "for a part that it measures, or make a schedule with compile_rdms"
        )
    if part == "spin-resolved":
        _warn_if_spin_varies(schedule, samples, mitigation)
    space, rng = solver.space, np.random.default_rng(0)
    draws = _DRAWS if solver.is_dense else _DRAWS_IF_ITERATIVE
    kept = kept_shots(schedule, samples, mitigation)

    def means_and_noise(index: int) -> np.ndarray:
        scatter = Scatter.of(schedule, samples, index, mitigation, kept, pairs=True)
        noise = _noise(scatter, schedule, draws, rng) / np.sqrt(draws)
        return np.vstack([scatter.mean, noise, scatter.rate_shifts()])

    total = solver.gathered(map(means_and_noise, range(len(schedule.settings))))
    values = [array[0] for array in _as_part(*solver.densities(total[:1], EXACT), space, part)]
    squares = [np.zeros(array.shape, array.dtype) for array in values]
    step = max(_CHUNK_ENTRIES // space.size**4, 1)
    for start in range(1, len(total), step):
        drawn = solver.densities(total[start : start + step], ROUGH)
        for square, array in zip(squares, _as_part(*drawn, space, part), strict=True):
            square.view(float)[...] += np.sum(np.ascontiguousarray(array).view(float) ** 2, axis=0)
    one, two = (np.sqrt(square.view(float)).view(square.dtype) for square in squares)
    return DensityMatrices(
        part, values[0], values[1], one, two, schedule.n_electrons, samples.shots
    )
