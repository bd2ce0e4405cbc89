"""Gates against shots, and the noise prediction against Cirq's density matrices."""

import functools
from collections.abc import Callable

import cirq
import numpy as np
from common import run_tables, show, timed_compile

import fffcirq
from fffcirq._support.error_model import shots_needed
from fffcirq.circuits.density import DensitySimulator, pauli_coefficients
from fffcirq.design.shares import pseudocount_of
from fffcirq.execution.backends.virtual import noise_on

PRECISION = 1.6e-3
LAYOUTS = "blocked", "interleaved"

Simulation = Callable[[fffcirq.Setting, np.ndarray, fffcirq.ErrorRates], np.ndarray]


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
        row["Ratio of the shots"] = f"{fewer.shots_for(PRECISION) / plain.shots_for(PRECISION):.2f}"
        rows.append(row)
    show("Givens rotations per shot of `f3-lr-full`, without → with a `precision`", rows)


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
        schedule, seconds = timed_compile(problem, method="auto", layout=layout, **options)
        shots = schedule.shots_for(PRECISION)
        base = base or shots
        rows.append(
            {
                "Layout": layout,
                "Option": " ".join(f"`{k}={v}`" for k, v in options.items()) or "none",
                "Settings": len(schedule.settings),
                "Rotations per shot": mean_gates(schedule),
                "Depth": schedule.gate_counts().two_qubit_depth,
                "Ratio of the shots": shots / base,
                "Compile (s)": seconds,
            }
        )
    show("Water with `auto`, under limits on its circuits", rows)


def depolarised(
    setting: fffcirq.Setting, state: np.ndarray, rates: fffcirq.ErrorRates
) -> np.ndarray:
    """The outcome probabilities under these rates, from Cirq's density matrix."""
    qubits = cirq.LineQubit.range(len(setting.measured_modes))
    channel = cirq.depolarize(rates.two_qubit, 2)
    circuit = setting.circuit(qubits, gateset="cz").map_operations(
        lambda gate: [gate, channel(*gate.qubits)] if len(gate.qubits) == 2 else gate
    )
    final = cirq.DensityMatrixSimulator().simulate(circuit, None, qubits, state.astype("c8"))
    reading = np.array([[1 - rates.on_0, rates.on_1], [rates.on_0, 1 - rates.on_1]])
    confusion = functools.reduce(np.kron, [reading] * len(qubits))
    return confusion @ final.final_density_matrix.diagonal().real


def on_device(name: str, n_qubits: int) -> tuple[fffcirq.ErrorRates, Simulation]:
    """A virtual device's rates, and the outcome probabilities under its whole noise model."""
    from cirq_google import engine

    line = fffcirq.choose_line(name, n_qubits)
    model = noise_on(engine.load_device_noise_properties(name), line.qubits)
    simulator, reading = (
        DensitySimulator(model, line.qubits),
        cirq.Circuit(cirq.measure(*line.qubits)),
    )

    def simulate(setting: fffcirq.Setting, state: np.ndarray, _: fffcirq.ErrorRates) -> np.ndarray:
        circuit = setting.circuit(line.qubits, gateset=line.gateset) + reading
        return simulator.probabilities(circuit, pauli_coefficients(state))

    return fffcirq.ErrorRates.from_calibration(name, line, figures="isolated"), simulate


def post_selected(
    schedule: fffcirq.Schedule, distributions: list[np.ndarray]
) -> tuple[float, float, float]:
    """The kept fraction, the shots to `PRECISION`, and the energy."""
    bits, rows = np.indices((2,) * schedule.n_qubits).reshape(schedule.n_qubits, -1).T, []
    for setting, share, p in zip(
        schedule.settings, schedule._inner.shares, distributions, strict=True
    ):
        spins = bits[:, np.argsort(setting.measured_modes)].reshape(len(bits), -1, 2).sum(1)
        weights, values = p * (spins == schedule.n_electrons).all(1), setting.values(bits)
        mean = np.average(values, weights=weights)
        variance = np.average((values - mean) ** 2, weights=weights)
        unseen = pseudocount_of(share.fragment, schedule._inner.counts).unseen(mean)
        rows.append((setting.fraction, weights.sum(), mean, variance, unseen))
    m, kept, means, variances, unseen = np.array(rows).T
    cost, unseen = np.sum(variances / kept / m), np.sum(unseen / kept / m) / (m @ kept)
    return m @ kept, shots_needed(cost, unseen, PRECISION), schedule.constant + means.sum()


def noise() -> None:
    """H4's ground state, compiled without and with its noise."""
    problem, rows = fffcirq.molecule("H4"), []
    compiled = functools.cache(functools.partial(fffcirq.compile_measurements, problem))
    light, heavy = fffcirq.ErrorRates(0.003), fffcirq.ErrorRates(0.01, 0.01, 0.05)
    for label, method, layout, rates, simulate in [
        ("0.003, F³", "f3-lr-full", "blocked", light, depolarised),
        ("0.003", "auto", "blocked", light, depolarised),
        ("0.003, interleaved", "auto", "interleaved", light, depolarised),
        ("0.01, 0.01, 0.05", "auto", "blocked", heavy, depolarised),
        ("`willow_pink`", "auto", "blocked", *on_device("willow_pink", 8)),
        ("`weber`", "auto", "blocked", *on_device("weber", 8)),
    ]:
        state, found = fffcirq.state_vector(problem, layout=layout), []
        for planned in None, rates:
            schedule = compiled(method=method, layout=layout, noise=planned)
            distributions = [simulate(setting, state, rates) for setting in schedule.settings]
            found.append((mean_gates(schedule), *post_selected(schedule, distributions)))
        gates, kept, shots, energies = np.array(found).T
        biases = 1e3 * (energies - schedule.exact_energy(state))
        rows.append(
            {
                "Noise": label,
                "Rotations per shot": "{:.1f} → {:.1f}".format(*gates),
                "Bias (mHa)": "{:.1f} → {:.1f}".format(*biases),
                "Shots needed": "{:,.0f} → {:,.0f}".format(*shots),
                "Shots forecast": float(schedule.shots_for(PRECISION)),
                "Kept": kept[1],
                "Kept, forecast": schedule.predicted_kept_fraction,
            }
        )
    show("H4 to 1.6 mHa, compiled without → with the noise", rows)


if __name__ == "__main__":
    run_tables(__doc__, symmetry, limits, noise)
