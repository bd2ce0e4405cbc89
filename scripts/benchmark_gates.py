"""Gates against shots, and the noise prediction against Cirq's density matrices.

Usage: benchmark_gates.py [symmetry] [limits] [noise]. With no argument, all three tables.
"""

import sys
import time

import cirq
import numpy as np
from common import show

import fffcirq
from fffcirq.optimization.guard import Guard, shots_needed
from fffcirq.schedule.schedule import counts_of, shares_of

PRECISION = 1.6e-3
LAYOUTS = "blocked", "interleaved"


def mean_gates(schedule: fffcirq.Schedule) -> float:
    """Givens rotations a shot, counted in the circuits."""
    return schedule.describe()["gates"]["mean_two_qubit"]


def symmetry() -> None:
    """What the order of the orbitals saves F³."""
    rows = []
    for name in "H4", "LiH", "BeH2", "H2O", "NH3":
        problem, row = fffcirq.molecule(name), {"Molecule": name}
        for layout in LAYOUTS:
            plain = fffcirq.compile_measurements(problem, layout=layout)
            fewer = fffcirq.compile_measurements(problem, layout=layout, precision=PRECISION)
            row[layout.capitalize()] = f"{mean_gates(plain):.1f} → {mean_gates(fewer):.1f}"
        row["Shots, times"] = f"{fewer.shots_for(PRECISION) / plain.shots_for(PRECISION):.2f}"
        rows.append(row)
    show("Givens rotations a shot of f3-lr-full, without and with a precision", rows)


def limits() -> None:
    """Water within limits, against the same method with none."""
    problem, rows, base = fffcirq.molecule("H2O"), [], 0.0
    for layout, options in [
        ("blocked", {}),
        ("blocked", {"mean_gates": 28}),
        ("blocked", {"max_depth": 4}),
        ("interleaved", {"mean_gates": 42}),
        ("interleaved", {"max_depth": 10}),
    ]:
        start = time.process_time()
        schedule = fffcirq.compile_measurements(problem, method="auto", layout=layout, **options)
        seconds, shots = time.process_time() - start, schedule.shots_for(PRECISION)
        base = base or shots
        rows.append(
            {
                "Layout": layout,
                "Option": " ".join(f"`{k}={v}`" for k, v in options.items()) or "none",
                "Settings": len(schedule.settings),
                "Gates a shot": mean_gates(schedule),
                "Depth": schedule.gate_counts().two_qubit_depth,
                "Shots": float(shots),
                "Times": shots / base,
                "Ground cost": schedule.exact_cost(fffcirq.state_vector(problem, layout=layout)),
                "CPU s": seconds,
            }
        )
    show("Water, auto, to 1.6 mHa", rows)


def simulated(
    schedule: fffcirq.Schedule, state: np.ndarray, noise: fffcirq.ErrorRates
) -> tuple[float, float, float]:
    """The kept fraction, the shots to `PRECISION` and the bias, with post-selection on spin."""
    qubits = cirq.LineQubit.range(schedule.n_qubits)
    bits = np.indices((2,) * len(qubits)).reshape(len(qubits), -1).T
    channel = cirq.depolarize(noise.two_qubit, 2)
    reading = np.array([[1 - noise.on_0, noise.on_1], [noise.on_0, 1 - noise.on_1]])
    confusion, rows = reading[bits[:, None], bits].prod(2), []
    for setting, share in zip(schedule.settings, shares_of(schedule), strict=True):
        circuit = setting.circuit(qubits, gateset="cz").map_operations(
            lambda gate: [gate, channel(*gate.qubits)] if len(gate.qubits) == 2 else gate
        )
        final = cirq.DensityMatrixSimulator().simulate(circuit, None, qubits, state.astype("c8"))
        spins = bits[:, np.argsort(setting.measured_modes)].reshape(len(bits), -1, 2).sum(1)
        weights = confusion @ final.final_density_matrix.diagonal().real
        weights *= (spins == schedule.n_electrons).all(1)
        values = setting.values(bits)
        mean = np.average(values, weights=weights)
        variance = np.average((values - mean) ** 2, weights=weights)
        stray = Guard.of(share.fragment, counts_of(schedule)).stray(mean)
        rows.append((setting.fraction, weights.sum(), mean, variance, stray))
    m, kept, means, variances, strays = np.array(rows).T
    cost, stray = np.sum(variances / kept / m), np.sum(strays / kept / m) / (m @ kept)
    bias = schedule.constant + means.sum() - schedule.exact_energy(state)
    return m @ kept, shots_needed(cost, stray, PRECISION), bias


def noise() -> None:
    """H4's ground state, compiled with and without its noise."""
    problem, rows = fffcirq.molecule("H4"), []
    for method, layout, rates in [
        ("f3-lr-full", "blocked", fffcirq.ErrorRates(0.003)),
        ("auto", "blocked", fffcirq.ErrorRates(0.003)),
        ("auto", "interleaved", fffcirq.ErrorRates(0.003)),
        ("auto", "blocked", fffcirq.ErrorRates(0.01, 0.01, 0.05)),
    ]:
        state = fffcirq.state_vector(problem, layout=layout)
        for planned in None, rates:
            schedule = fffcirq.compile_measurements(
                problem, method=method, layout=layout, noise=planned
            )
            kept, shots, bias = simulated(schedule, state, rates)
            rows.append(
                {
                    "Method, layout": f"`{method}`, {layout}",
                    "Errors": f"{rates.two_qubit:g}, {rates.on_0:g}, {rates.on_1:g}",
                    "Planned for": "yes" if planned else "no",
                    "Gates a shot": mean_gates(schedule),
                    "Kept: predicted": schedule.predicted_kept_fraction,
                    "exact": kept,
                    "Shots: predicted": float(schedule.shots_for(PRECISION)),
                    "needed": shots,
                    "Bias, mHa": 1e3 * bias,
                }
            )
    show("H4 under noise, to 1.6 mHa", rows)


if __name__ == "__main__":
    TABLES = {"symmetry": symmetry, "limits": limits, "noise": noise}
    if not set(sys.argv[1:]) <= set(TABLES):
        sys.exit(__doc__)
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
