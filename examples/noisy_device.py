"""H2 on a noisy virtual Google device through qsim: raw against mitigated energies.

Needs the `google` extra. An optional argument gives the shots for each bond length.
"""

import sys

import cirq
import cirq_google
import numpy as np
import qsimcirq
from matplotlib.figure import Figure

import fffcirq

shots = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
properties = cirq_google.engine.load_device_noise_properties("willow_pink")
noise = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
device = qsimcirq.QSimSimulator(noise=noise, seed=1)
line = fffcirq.choose_line("willow_pink", 4)
a, b, c, d = cirq.LineQubit.range(4)


def preparation(state):
    """cos|1010⟩ + sin|0101⟩ in the blocked layout, with gates on neighbours only."""
    angle = np.arctan((state[0b0101] / state[0b1010]).real)
    chain = [cirq.CNOT(b, a), cirq.CNOT(b, c), cirq.CNOT(c, d)]
    return cirq.Circuit(cirq.ry(2 * angle)(b), chain, cirq.X(a), cirq.X(c))


lengths, exact, results = [0.5, 0.74, 1.1, 1.6, 2.2], [], {}
for length in lengths:
    problem = fffcirq.molecule([("H", (0, 0, 0)), ("H", (0, 0, length))])
    schedule = fffcirq.compile_measurements(problem, layout="blocked", mixing=0.05)
    circuit = preparation(fffcirq.state_vector(problem, layout="blocked"))
    estimator = fffcirq.Estimator(device, schedule, line=line, readout="measure")
    result = estimator.run(circuit, shots=shots)
    exact.append(schedule.exact_energy(circuit))
    print(f"{length} Å, exact {exact[-1]:.6f} Ha")
    for label, found in {
        "raw": result.with_options(readout=None),
        "readout undone": result,
        "readout undone, post-selected": result.with_options(post_select="spin"),
    }.items():
        results.setdefault(label, []).append((found.energy, found.std_error))
        print(f"  {found.energies}  {label}")

figure = Figure(figsize=(6.8, 5), dpi=130, layout="constrained")
upper, lower = figure.subplots(2, sharex=True)
upper.plot(lengths, exact, "k_-", linewidth=1, label="exact")
lower.axhline(0, color="black", linewidth=1)
for (label, points), marker in zip(results.items(), "os^", strict=True):
    energies, errors = np.transpose(points)
    upper.errorbar(lengths, energies, errors, fmt=marker, markersize=4, label=label)
    lower.errorbar(lengths, 1e3 * (energies - exact), 1e3 * errors, fmt=marker, capsize=2)
upper.set(ylabel="energy (Ha)", title=f"H₂ on virtual willow_pink, {shots:,} shots a point")
lower.set(xlabel="bond length (Å)", ylabel="error (mHa)")
upper.legend(frameon=False, loc="lower right")
figure.savefig("noisy_device.png")
