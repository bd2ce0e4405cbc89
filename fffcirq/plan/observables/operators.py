"""Users' observables in canonical form, and their spelling in a larger one-body space."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping

import numpy as np

from fffcirq._support.checks import choice, finite_array
from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.algebra.terms import Terms
from fffcirq.chemistry.hamiltonian.integrals import Integrals, check_general_size
from fffcirq.chemistry.hamiltonian.operators import MoreBodies
from fffcirq.chemistry.hamiltonian.orbitals import is_from_pyscf
from fffcirq.chemistry.hamiltonian.problem import Problem, canonical_form
from fffcirq.chemistry.hamiltonian.space import SPINS, OneBodySpace
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS, modes_on_qubits
from fffcirq.plan.methods.options import GivenOperator
from fffcirq.plan.observables.frame import Frame
from fffcirq.plan.observables.many_body import Algebra, ManyBody, integral_terms, tensor_terms
from fffcirq.plan.observables.products import Unexpanded

Observable = Integrals | ManyBody

_NEGLIGIBLE_ENTRY = 1e-12  # Larger ignores more of what is truly there; smaller chases noise.
_SPIN_WEIGHTS = {"sum": (1, 1), "up": (1, 0), "down": (0, 1), "difference": (1, -1)}


def one_body(space: OneBodySpace, coordinates: np.ndarray, constant: float = 0.0) -> Integrals:
    """Builds a one-body operator, whose zero two-body part takes no memory."""
    return Integrals(space, constant, coordinates, np.broadcast_to(0.0, (space.dimension,) * 2))


def is_one_body(integrals: Integrals) -> bool:
    """Tells whether an operator's two-body part is zero."""
    is_broadcast = not any(integrals.two_body.strides)  # As `one_body` leaves it.
    return is_broadcast or not integrals.two_body.any()


def _from_matrix(matrix: np.ndarray, n_modes: int) -> Integrals:
    """Returns the one-body operator of a Hermitian matrix over spatial or spin orbitals."""
    sizes = [n_modes] if n_modes % 2 else [n_modes // 2, n_modes]
    shapes = [(size, size) for size in sizes]
    if matrix.shape not in shapes:
        raise ValueError(
            f"a one-body observable has shape {' or '.join(map(str, shapes))}, not {matrix.shape}"
        )
    matrix = finite_array(matrix, "the one-body observable")
    scale = abs(matrix).max()
    if abs(matrix - matrix.conj().T).max() > 1e-8 * max(scale, 1):
        raise ValueError("the one-body observable is not Hermitian")
    spin = "shared"
    if len(matrix) == n_modes:
        flips = n_modes % 2 or abs(matrix[::2, 1::2]).max() > _NEGLIGIBLE_ENTRY * scale
        spin = "mixed" if flips else "separate"
    space = OneBodySpace(
        n_modes, spin, real=bool(abs(matrix.imag).max() <= _NEGLIGIBLE_ENTRY * scale)
    )
    return one_body(space, space.pack(matrix))


def _canonical(observable: GivenOperator, n_modes: int, mode_order: str | None) -> Integrals:
    """Returns an operator or a matrix as integrals on `n_modes` modes, in its own orbitals."""
    if isinstance(observable, np.ndarray):
        if mode_order is not None and observable.shape == (n_modes, n_modes):
            order = np.argsort(modes_on_qubits(n_modes, choice(mode_order, "mode_order", LAYOUTS)))
            observable = observable[np.ix_(order, order)]
        return _from_matrix(observable, n_modes)
    if isinstance(observable, openfermion.QubitOperator):
        observable = observable * 1
        observable.terms.setdefault(((n_modes - 1, "Z"),), 0.0)
    if isinstance(observable, openfermion.FermionOperator):
        observable = observable * 1  # A copy, which a zero term stretches over all the modes.
        observable.terms.setdefault(((n_modes - 1, 1), (n_modes - 1, 0)), 0.0)
    has_modes = isinstance(
        observable,
        openfermion.SymbolicOperator
        | openfermion.PolynomialTensor
        | openfermion.DiagonalCoulombHamiltonian,
    )
    integrals = canonical_form(observable, mode_order if has_modes else None)
    if integrals.space.n_modes != n_modes:
        raise ValueError(f"the observable is on {integrals.space.n_modes} modes, not {n_modes}")
    return integrals


def _as_integrals(observable: GivenOperator, frame: Frame, mode_order: str | None) -> Integrals:
    """Converts any operator that `compile_measurements` takes, or a one-body matrix.

    One that comes from a PySCF object is brought into the frame's orbitals.
    """
    if isinstance(observable, Integrals) and observable.space.n_modes == frame.n_modes:
        return observable  # A plan's own, on its own schedule. Users hold none.
    integrals = _canonical(observable, frame.n_modes, mode_order)
    if is_from_pyscf(observable):
        return frame.calculation_as_observable(integrals)
    if not isinstance(observable, Problem):
        return integrals
    if (behind := observable._inner.hamiltonian) is None:
        return frame.problem_as_observable(integrals)
    return frame.derivative_as_observable(integrals, behind)


def _terms(frame: Frame, mode_order: str | None, factor: GivenOperator) -> Terms:
    """Returns the terms of a product's factor, in OpenFermion's mode order."""
    if isinstance(factor, openfermion.PolynomialTensor):
        terms = dict(tensor_terms(factor.n_body_tensors))
    elif isinstance(factor, openfermion.FermionOperator):
        terms = factor.terms
    else:
        return integral_terms(_as_integrals(factor, frame, mode_order))
    size = max((mode + 1 for term in terms for mode, _ in term), default=0)
    if size > frame.n_modes:
        raise ValueError(f"the observable is on {size} modes, not {frame.n_modes}")
    values = finite_array(list(terms.values()), f"the {type(factor).__name__}").tolist()
    order = choice(mode_order or "interleaved", "mode_order", LAYOUTS)
    modes = modes_on_qubits(frame.n_modes, order).tolist()
    return zip((tuple((modes[p], x) for p, x in term) for term in terms), values, strict=True)


def _as_observable(
    observable: GivenOperator, frame: Frame, mode_order: str | None, algebra: Algebra
) -> Observable:
    """Returns integrals for up to two bodies, and a `ManyBody` for more or for a product."""
    if isinstance(observable, ManyBody):
        own = observable.harmonics
        if (own.n_modes, own.counts) != (frame.n_modes, frame.counts):
            raise ValueError(f"it is of a plan for {own.counts} electrons on {own.n_modes} qubits")
        return observable
    if not isinstance(observable, Unexpanded):
        try:
            return _as_integrals(observable, frame, mode_order)
        except MoreBodies:
            if isinstance(observable, openfermion.QubitOperator):
                raise
    return algebra.observable(observable)


def as_observables(observables: object, frame: Frame, mode_order: str | None) -> list[Observable]:
    """Checks and converts a user's list of observables. An error names the one at fault."""
    single = openfermion.SymbolicOperator, openfermion.PolynomialTensor, Mapping, set, str
    matrix = isinstance(observables, np.ndarray) and observables.ndim < 3
    if matrix or isinstance(observables, single) or not isinstance(observables, Iterable):
        raise TypeError(f"expected a list of observables, not a {type(observables).__name__}")
    algebra = Algebra(frame.n_modes, frame.counts, functools.partial(_terms, frame, mode_order))
    found = []
    for index, observable in enumerate(observables):
        try:
            found.append(_as_observable(observable, frame, mode_order, algebra))
        except (TypeError, ValueError) as error:
            raise type(error)(f"observable {index}: {error}") from error
    if not found:
        raise ValueError("the list of observables is empty")
    return found


def one_rdm_rows(n_modes: int, spin: str) -> list[Integrals]:
    """Returns the operators of the 1-RDM's real part, on and above its diagonal."""
    spin = choice(spin, "spin", _SPIN_WEIGHTS)
    n, odd = divmod(n_modes, 2)
    if odd:
        raise ValueError(f"{n_modes} modes do not pair up into spatial orbitals")
    spins = np.eye(1) if spin == "sum" else np.diag(_SPIN_WEIGHTS[spin])
    unit = np.eye(n)
    pairs = zip(*np.triu_indices(n), strict=True)
    halves = (np.kron(np.outer(unit[p], unit[q]), spins) / 2 for p, q in pairs)
    return [_from_matrix(half + half.T, n_modes) for half in halves]


def common_space(*spaces: OneBodySpace) -> OneBodySpace:
    """Returns the smallest one-body space that holds all of these spaces."""
    spin = max((space.spin for space in spaces), key=SPINS.index)
    return OneBodySpace(spaces[0].n_modes, spin, all(space.real for space in spaces))


def widened(matrix: np.ndarray, small: OneBodySpace, large: OneBodySpace) -> np.ndarray:
    """Rewrites a matrix over one space's rows, such as a basis, for a space that holds it."""
    wide = np.kron(matrix, np.eye(small.multiplicity // large.multiplicity))
    return wide if large.real else wide.astype(complex)


def embedded(integrals: Integrals, space: OneBodySpace) -> Integrals:
    """Rewrites an operator in a space that holds its own."""
    own = integrals.space
    if own == space:
        return integrals
    if is_one_body(integrals):
        matrix = widened(own.unpack(integrals.one_body), own, space)
        return one_body(space, space.pack(matrix), integrals.constant)
    check_general_size(space.n_modes)
    h, g = integrals.chemist() if own.size == space.size else integrals.chemist_on_modes()
    return Integrals.from_chemist(space, integrals.constant, h, g, integrals.discarded)
