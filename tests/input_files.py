"""Small input files, and the lowest energy of what is read from them."""

import numpy as np
import truth

XYZ = "2\nhydrogen\nH 0 0 0\nH 0 0 0.7414\n"
HEADER = "&FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=1,1,\n&END\n"
RECORDS = (
    "0.7 1 1 1 1\n0.6 2 2 1 1\n0.2 2 1 2 1\n0.8 2 2 2 2\n-1.2 1 1 0 0\n-0.5 2 2 0 0\n0.1 0 0 0 0\n"
)
DUMP = HEADER + RECORDS


def energy(problem):
    return truth.ground_state(problem.operator, problem.n_electrons)[0]


def listed(tensor, offsets=0, step=1, form="{:.16e}"):
    """A record for every entry of a tensor."""
    return "".join(
        " ".join(
            [form.format(value), *map(str, [*(step * np.array(index) + 1 + offsets), 0, 0][:4])]
        )
        + "\n"
        for index, value in np.ndenumerate(tensor)
    )


def dump(keys, h, g, constant=0.0, keep=lambda p, q, r, s: True, form="{:.14e}"):
    """A FCIDUMP with the non-zero two-body integrals that `keep` chooses."""
    rows = [(v, *np.add(i, 1)) for i, v in np.ndenumerate(g) if abs(v) > 1e-12 and keep(*i)]
    rows += [(v, *np.add(i, 1), 0, 0) for i, v in np.ndenumerate(h) if abs(v) > 1e-12]
    rows += [] if constant is None else [(constant, 0, 0, 0, 0)]
    lines = (" ".join([form.format(value), *map(str, indices)]) for value, *indices in rows)
    return "\n".join([f"&FCI {keys}\n&END", *lines, ""])


def unique_of_eight(p, q, r, s):
    return p >= q and r >= s and (p, q) >= (r, s)


def unique_of_four(p, q, r, s):
    return (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p))


def hubbard(n, repulsion, neighbours=0.0):
    """h and (pq|rs) of an open chain."""
    bonds, g = np.eye(n, k=1) + np.eye(n, k=-1), np.zeros((n,) * 4)
    np.einsum("ppqq->pq", g)[...] = repulsion * np.eye(n) + neighbours * bonds
    return -bonds, g


def lowest(h, g, constant, counts):
    return truth.ground_state(truth.spin_free_operator(h, g, constant), counts)[0]


def turned(h, g, u):
    g = np.einsum("pqrs,pa,qb,rc,sd->abcd", g, u.conj(), u, u.conj(), u, optimize=True)
    return u.conj().T @ h @ u, g
