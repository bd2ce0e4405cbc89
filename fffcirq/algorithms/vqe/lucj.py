"""The local unitary cluster Jastrow ansatz, with gates between neighbours only.

A layer is U exp(iJ) U†, with U an orbital rotation and J a sum of occupations and their products.
The first rotations come from the doubles: T2 = ½ Σ λ Y² for one-body excitations Y, and
Y² - Y†² = i(X₋² - X₊²) for the Hermitian X± = (exp(±iπ/4) Y + h.c.)/√2. Each X's eigenvectors
are one layer's U.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from fffcirq._support.checks import choice, integer
from fffcirq._support.descent import cayley
from fffcirq._support.lazy import cirq, sympy
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz, built_on
from fffcirq.algorithms.vqe.fermions import Line, on_both_spins, orbital_rotation
from fffcirq.algorithms.vqe.reference import ReferenceDeterminant, StartAmplitudes
from fffcirq.chemistry.algebra.rotations import Rotation
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.shells import DEGENERATE, shells, standard_eigh
from fffcirq.chemistry.proxies.cisd_hamiltonian import antisymmetric
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.circuits.givens import dense_network
from fffcirq.circuits.qubits import checked_qubits
from fffcirq.plan.methods.options import GivenOperator

MAX_LAYERS = 16

_ROTATION_NUDGE = 1e-2  # Of each first rotation, at random, so that its network has every gate.
_JASTROW_RIDGE = 1e-2  # On the first J. Less fits better, with angles past first order.


def _rotations(reference: ReferenceDeterminant, amplitudes: np.ndarray) -> Iterator[np.ndarray]:
    """Yields each layer's orbitals, as columns in the reference's."""
    n = len(reference.orbitals)
    rng = np.random.default_rng(0)
    occupied, empty = reference.modes
    t = np.zeros((2 * n,) * 4)
    t[np.ix_(occupied, occupied, empty, empty)] = reference.hamiltonian.unpack(amplitudes)[2]
    pairs = t[::2, 1::2, ::2, 1::2].transpose(2, 0, 3, 1).reshape(n * n, n * n)
    eigh = standard_eigh if reference.standard else np.linalg.eigh
    weights, factors = eigh(pairs + pairs.T)
    if reference.standard:
        order = np.concatenate(shells(-abs(weights), DEGENERATE))
    else:
        order = np.argsort(-abs(weights))
    for k, sign in itertools.cycle(itertools.product(order, (1, -1))):
        x = np.exp(sign * 0.25j * np.pi) * factors[:, k].reshape(n, n)
        nudge = _ROTATION_NUDGE * (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)))
        yield eigh(x + x.conj().T)[1] @ cayley(nudge - nudge.conj().T)


def _jastrow(n: int) -> dict[str, list[tuple[int, ...]]]:
    """Returns each term of J as products of occupations. The first orbital's would add nothing."""
    return {
        **{f"e_{p}": [(2 * p,), (2 * p + 1,)] for p in range(1, n)},
        **{f"j_{p}_{p + 1}": [(k, k + 2) for k in (2 * p, 2 * p + 1)] for p in range(n - 1)},
        **{f"j_{p}_{p}": [(2 * p, 2 * p + 1)] for p in range(n)},
    }


def _generated(
    reference: ReferenceDeterminant, rotation: np.ndarray, modes: tuple[int, ...]
) -> np.ndarray:
    """Returns the excitations that a product of rotated occupations makes of the determinant."""
    occupied, empty = reference.modes
    columns = np.kron(rotation, np.eye(2))[:, modes]
    inside = columns[occupied]
    outside = columns[empty]
    hops = np.einsum("ik,ak->kia", inside.conj(), outside)
    shared = inside.conj().T @ inside
    if len(modes) == 1:
        no_doubles = 0 * np.einsum("ia,jb->ijab", hops[0], hops[0])
        return reference.hamiltonian.pack(0, hops[0], no_doubles)
    cofactors = np.trace(shared) * np.eye(2) - shared
    singles = inside.conj() @ cofactors.T @ outside.T
    doubles = antisymmetric(np.einsum("ia,jb->ijab", hops[0], hops[1]))
    return reference.hamiltonian.pack(0, singles, doubles)


def _layer(
    rotations: list[Rotation], angles: dict[str, sympy.Symbol], qubits: tuple[cirq.Qid, ...]
) -> Iterator[cirq.OP_TREE]:
    """Yields a layer's gates, in the blocked layout. Opposite spins meet in the interleaved one."""
    network = on_both_spins(rotations, qubits)
    terms = _jastrow(len(qubits) // 2)
    yield network.all_operations()
    for layout, following in ("blocked", "interleaved"), ("interleaved", "blocked"):
        line = Line(qubits, layout)
        for name, products in terms.items():
            couples_spins = len(products) == 1
            if couples_spins == (layout == "interleaved"):
                for modes in products:
                    gate = (cirq.Z if len(modes) == 1 else cirq.CZ) ** (angles[name] / np.pi)
                    yield gate.on(*(line[mode] for mode in modes))
        yield line.reordering(following)
    yield cirq.inverse(network).all_operations()


def _ansatz(
    reference: ReferenceDeterminant,
    *,
    start: StartAmplitudes,
    layers: int,
    layout: str,
    qubits: tuple[cirq.Qid, ...],
) -> Ansatz:
    """Builds the layers, with the Jastrow terms fitted to the starting amplitudes."""
    terms = _jastrow(len(reference.orbitals))
    amplitudes = reference.amplitudes(start)
    guide = amplitudes if amplitudes.any() else reference.amplitudes("mp2")
    with single_threaded():
        rotations = list(itertools.islice(_rotations(reference, guide), layers))
        rows = 1j * np.array(
            [
                sum(_generated(reference, rotation, modes) for modes in products)
                for rotation in rotations
                for products in terms.values()
            ]
        )
        normal = (rows.conj() @ rows.T).real + _JASTROW_RIDGE * np.eye(len(rows))
        fitted = np.linalg.solve(normal, rows.real @ amplitudes).reshape(layers, -1)

    line = Line(qubits, "blocked")
    values = dict[str, float]()

    def symbol(name: str, value: float) -> sympy.Symbol:
        values[name] = value
        return sympy.Symbol(name)

    circuit = cirq.Circuit(cirq.X(line[mode]) for mode in reference.placed(reference.modes[0]))
    if reference.turn is not None:
        circuit.append(orbital_rotation(reference.turn, qubits))
    for k, (rotation, angles) in enumerate(zip(rotations, fitted, strict=True)):
        network = [
            Rotation(place, symbol(f"l{k}_angle_{m}", angle), symbol(f"l{k}_phase_{m}", phase))
            for m, (place, angle, phase) in enumerate(dense_network(reference.orbitals @ rotation))
        ]
        named = {name: symbol(f"l{k}_{name}", x) for name, x in zip(terms, angles, strict=True)}
        circuit.append(_layer(network, named, qubits))
    circuit.append(line.reordering(layout))
    return Ansatz(
        circuit,
        symbols=tuple(values),
        start=np.array(list(values.values())),
        qubits=qubits,
        layout=layout,
        n_electrons=reference.counts,
    )


def lucj(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    start: StartAmplitudes = "hf",
    layers: int = 1,
    layout: str = "interleaved",
    qubits: Iterable[cirq.Qid] | None = None,
    orbitals: str | np.ndarray = "hf",
) -> Ansatz:
    """The local unitary cluster Jastrow (LUCJ) ansatz of Motta et al. (2023), for a qubit line.

    Its Jastrow terms couple equal spins in neighbouring orbitals, and opposite spins in one
    orbital. With `start="hf"` these terms start at zero, and the orbital rotations come from MP2.
    With any other start, the terms are fitted to its amplitudes. The other arguments are as for
    `uccsd`.

    Args:
        layers: The number of layers, at most 16. Each has n² + 2n - 2 parameters for n orbitals.
    """
    layout = choice(layout, "layout", LAYOUTS)
    layers = integer(layers, "layers", 1)
    if layers > MAX_LAYERS:
        raise ValueError(f"layers is limited to {MAX_LAYERS}, not {layers}")
    reference = ReferenceDeterminant.of(operator, n_electrons, orbitals=orbitals, start=start)
    line = checked_qubits(qubits, 2 * len(reference.orbitals))
    build = functools.partial(_ansatz, start=start, layers=layers, layout=layout, qubits=line)
    return built_on(reference, build)
