"""An operator among a determinant and its single and double excitations, over spin orbitals."""

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.proxies.cisd import spin_orbital_order


def antisymmetric(t: np.ndarray) -> np.ndarray:
    """Sums t_ijab over the exchanges of i with j and of a with b, with their signs."""
    t = t - t.swapaxes(0, 1)
    return t - t.swapaxes(2, 3)


def _contract(subscripts: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum(subscripts, left, right, optimize=True)


class CisdHamiltonian:
    """H less the determinant's energy, on c + Σ s_ia a†_a a_i + ¼ Σ t_ijab a†_a a†_b a_j a_i.

    The indices follow `spin_orbital_order`. A vector holds each distinct amplitude once.

    Attributes:
        reference: The determinant's vector.
    """

    def __init__(self, integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray) -> None:
        space = integrals.space
        order = spin_orbital_order(integrals.space, counts)
        modes = np.kron(orbitals, np.eye(space.multiplicity))[:, order]
        h, g = rotated(*integrals.chemist_on_modes(), modes)
        w = g.transpose(0, 2, 1, 3) - g.transpose(0, 2, 3, 1)  # ⟨pq||rs⟩
        o = slice(sum(counts))
        v = slice(sum(counts), None)
        self._w = w
        self._occupied = o
        self._empty = v
        self._f = h + np.einsum("piqi->pq", w[:, o, :, o])
        spin = order % len(counts)
        i, j, a, b = np.ix_(order[o], order[o], order[v], order[v])
        change = spin[o, None] - spin[v]
        self._single = change == 0
        self._double = (i < j) & (a < b) & (change[:, None, :, None] + change[:, None] == 0)
        self.reference = np.eye(1, 1 + self._single.sum() + self._double.sum(), dtype=w.dtype)[0]

    def pack(self, c: complex, s: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Packs the amplitudes c, s and t into one vector. t must be antisymmetric."""
        return np.concatenate([[c], s[self._single], t[self._double]])

    def unpack(self, vector: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray]:
        """Returns a vector's c, its s of shape (o, v), and its t of shape (o, o, v, v)."""
        single = self._single
        double = self._double
        s = np.zeros(single.shape, vector.dtype)
        t = np.zeros(double.shape, vector.dtype)
        s[single], t[double] = np.split(vector[1:], [single.sum()])
        return vector[0], s, antisymmetric(t)

    def apply(self, vector: np.ndarray) -> np.ndarray:
        """Applies the operator to a vector, and leaves out any triples or quadruples."""
        c, s, t = self.unpack(vector)
        o = self._occupied
        v = self._empty
        f = self._f
        w = self._w
        new_c = np.sum(f[o, v] * s) + np.sum(w[o, o, v, v] * t) / 4
        new_s = c * f[v, o].T + s @ f[v, v].T - f[o, o].T @ s
        new_s += _contract("ajib,jb->ia", w[v, o, o, v], s) + _contract("jb,ijab->ia", f[o, v], t)
        new_s += _contract("ajbc,ijbc->ia", w[v, o, v, v], t) / 2
        new_s -= _contract("jkib,jkab->ia", w[o, o, o, v], t) / 2
        new_t = c * w[v, v, o, o].transpose(2, 3, 0, 1) / 4 + _contract("ai,jb->ijab", f[v, o], s)
        new_t += _contract("abcj,ic->ijab", w[v, v, v, o], s) / 2
        new_t -= _contract("kbij,ka->ijab", w[o, v, o, o], s) / 2
        new_t += _contract("bc,ijac->ijab", f[v, v], t) / 2
        new_t -= _contract("kj,ikab->ijab", f[o, o], t) / 2
        new_t += _contract("abcd,ijcd->ijab", w[v, v, v, v], t) / 8
        new_t += _contract("klij,klab->ijab", w[o, o, o, o], t) / 8
        new_t += _contract("kbcj,ikac->ijab", w[o, v, v, o], t)
        return self.pack(new_c, new_s, antisymmetric(new_t))
