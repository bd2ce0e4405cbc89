"""Ghost Pauli products: added to one group and taken from another, to cancel their variances.

The idea is that of Choi, Yen and Izmaylov, doi:10.1021/acs.jctc.2c00837. Here a Pauli product is
one integer, with its x mask above its z mask, so that products multiply by exclusive or.
"""

import itertools

import numpy as np

from fffcirq._support.shots import optimal_fractions
from fffcirq.studies.paulis import PauliTerms, phases, signs

_MIN_GAIN = 1e-5  # The part of the cost that a ghost must save. Less gives a larger solve.
_GHOST_SWEEPS = 3  # Over all pairs of groups. Later ones find little, and take as long.
_MAX_Z_GENERATORS = 8  # Each doubles the candidates, for choices that differ little.


def _clash(first: int, second: int, n: int) -> bool:
    """Whether two products anticommute."""
    return bool((((first >> n) & second) ^ ((second >> n) & first)).bit_count() & 1)


def _reduced(product: int, basis: list[int]) -> int:
    """Returns the least product that differs from this one by members of an echelon basis."""
    for member in basis:
        product = min(product, product ^ member)
    return product


def _echelon(products: list[int]) -> list[int]:
    """Returns generators of the products, with distinct leading bits in falling order."""
    basis: list[int] = []
    for product in products:
        if rest := _reduced(product, basis):
            basis = sorted([*basis, rest], reverse=True)
    return basis


def _commutant(products: list[int], n: int) -> list[int]:
    """Returns generators, in echelon form, of all that commutes with each of the products."""
    basis = [1 << k for k in range(2 * n)]
    for product in products:
        clashing = [member for member in basis if _clash(member, product, n)]
        basis = [member for member in basis if member not in clashing]
        basis += [member ^ clashing[0] for member in clashing[1:]]
    return _echelon(basis)


class _Group:
    """A group's products, their generators, and (H - <H>) applied to the state."""

    def __init__(self, n: int, state: np.ndarray, support: np.ndarray) -> None:
        self.n = n
        self.state = state
        self.support = support
        self.products: dict[int, float] = {}
        self.generators: list[int] = []
        self.deviation = np.zeros(len(state), complex)

    def add(self, product: int, coefficient: float) -> None:
        """Adds a multiple of a product to the group's operator."""
        self.products[product] = self.products.get(product, 0.0) + coefficient
        if rest := _reduced(product, self.generators):
            self.generators = sorted([*self.generators, rest], reverse=True)
        x, z = divmod(product, 1 << self.n)
        amplitudes = self.state[self.support]
        reached = self.support ^ x
        image = coefficient * phases(x, z) * signs(z, self.support) * amplitudes
        self.deviation[reached] += image
        self.deviation[self.support] -= np.vdot(self.state[reached], image).real * amplitudes

    def variance(self, mixing: float) -> float:
        spread = np.vdot(self.deviation, self.deviation).real
        return spread + mixing * sum(value**2 for value in self.products.values())


def _candidates(first: _Group, second: _Group) -> tuple[np.ndarray, np.ndarray]:
    """Returns a product that both groups can take for each x mask, and Z strings that vary them.

    Near a determinant, only products of the same x mask are correlated. So the masks are the
    groups' own.
    """
    n = first.n
    basis = _commutant(first.generators + second.generators, n)
    masks = sorted({0, *(product >> n << n for product in [*first.products, *second.products])})
    rests = {mask: _reduced(mask, basis) for mask in masks}
    found = [mask ^ rest for mask, rest in rests.items() if rest < 1 << n]
    strings = [0]
    for member in [member for member in basis if member < 1 << n][:_MAX_Z_GENERATORS]:
        strings += [string ^ member for string in strings]
    return np.array(found), np.array(strings)


def _share(first: _Group, second: _Group, m: np.ndarray, mixing: float, min_gain: float) -> bool:
    """Adds cP to the first group and -cP to the second, for the best P of each x mask.

    With r = Cov(H₂, P)/m₂ - Cov(H₁, P)/m₁ and μ = m₁m₂/(m₁ + m₂), the best c is μr/Var P, and it
    lowers the cost by cr. Returns whether anything was added.
    """
    n = first.n
    state = first.state
    support = first.support
    found, strings = _candidates(first, second)
    x, z = np.divmod(found[:, None], 1 << n)
    reached = support ^ x
    images = signs(z, support) * state[support]
    variations = signs(strings, support[:, None])
    turns = phases(x, z ^ strings)

    def overlaps(values: np.ndarray) -> np.ndarray:
        return (turns * ((values.conj() * images) @ variations)).real

    slopes = overlaps(second.deviation[reached] / m[1] - first.deviation[reached] / m[0])
    variances = np.maximum(1 - overlaps(state[reached]) ** 2, 0) + mixing
    steps = m.prod() / m.sum() * slopes / variances
    gains = steps * slopes
    added: list[int] = []
    for row in np.argsort(-gains.max(1), kind="stable"):
        # Symmetry makes gains equal; rounding keeps the last digits from choosing among them.
        ranks = (gains[row] / min_gain).round(3)
        for column in np.argsort(-ranks, kind="stable")[: np.count_nonzero(ranks > 1)]:
            product = int(found[row] ^ strings[column])
            if not any(_clash(product, other, n) for other in added):
                first.add(product, steps[row, column])
                second.add(product, -steps[row, column])
                added.append(product)
                break
    return bool(added)


def with_ghosts(
    terms: PauliTerms, groups: list[list[int]], state: np.ndarray, mixing: float
) -> tuple[PauliTerms, list[list[int]]]:
    """Returns the terms followed by the ghosts, whose coefficients are 0, and the grown groups.

    Pairs of groups are visited in turn, those with the most to gain first.
    """
    n = terms.n_qubits
    support = np.flatnonzero(abs(state) > 1e-12)
    products = ((terms.x << n) | terms.z).tolist()
    growing = [_Group(n, state, support) for _ in groups]
    for group, members in zip(growing, groups, strict=True):
        for k in members:
            group.add(products[k], terms.coefficients[k])
    variances = np.array([group.variance(mixing) for group in growing])
    inverses = 1 / np.maximum(optimal_fractions(variances).round(9), 1e-9)
    pairs = sorted(
        itertools.combinations(range(len(groups)), 2), key=lambda pair: inverses[list(pair)].sum()
    )
    for a, b in pairs * _GHOST_SWEEPS:
        m = optimal_fractions(variances)[[a, b]]
        cost = np.sqrt(variances).sum() ** 2
        if _share(growing[a], growing[b], m, mixing, _MIN_GAIN * cost):
            variances[a] = growing[a].variance(mixing)
            variances[b] = growing[b].variance(mixing)

    places = {product: k for k, product in enumerate(products)}
    shared = [[places.setdefault(p, len(places)) for p in group.products] for group in growing]
    x, z = np.divmod(list(places), 1 << n)
    coefficients = np.pad(terms.coefficients, (0, len(x) - len(products)))
    return PauliTerms(n, coefficients, x, z), shared
