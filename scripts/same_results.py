"""Shows that a change leaves seeded results as they were, and how the run time moves.

    PYTHONPATH=old-checkout python scripts/same_results.py record before.json
    python scripts/same_results.py compare before.json
    python scripts/same_results.py compare before.json vqe route   # Only names that start so.

It covers each method, way to run and mitigation, through the public names alone. Rounding steers
the searches, so record and compare on one machine.
"""

import argparse
import contextlib
import functools
import hashlib
import io
import json
import shlex
import sys
import tempfile
import time
import warnings
from pathlib import Path

import cirq
import numpy as np
import qsimcirq
from pyscf import gto, scf

import fffcirq
from fffcirq import studies
from fffcirq.cli.main import main as run_command

H2 = ("H", (0, 0, 0)), ("H", (0, 0, 0.9))
CASES = {}


def case(name, variants=(None,)):
    """Enters a function that returns numbers or text, once for each variant."""

    def enter(function):
        for variant in variants:
            if variant is None:
                CASES[name] = function
            else:
                CASES[f"{name} {variant}"] = functools.partial(function, variant)
        return function

    return enter


molecule = functools.cache(fffcirq.molecule)


@functools.cache
def schedule(name, method="f3-lr-full"):
    limit = {"iterations": 60} if method in ("joint", "joint-large", "auto") else {}
    return fffcirq.compile_measurements(molecule(name), method=method, **limit)


def state(name, start="mp2"):
    ansatz = fffcirq.uccsd(molecule(name), start=start)
    return ansatz.resolved(ansatz.start)


def simulated(name, method="f3-lr-full", **options):
    return fffcirq.Estimator(cirq.Simulator(seed=1), schedule(name, method), **options)


def on_device(name=H2, method="f3-lr-full", **options):
    compiled = schedule(name, method)
    line = fffcirq.choose_line("willow_pink", compiled.n_qubits)
    sampler = fffcirq.virtual_sampler("willow_pink", seed=1)
    return fffcirq.Estimator(sampler, compiled, line=line, **options)


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def of_schedule(found):
    return [found.fingerprint, found.predicted_cost, found.shots_for(1e-3, state="hf"), str(found)]


def of_result(result):
    counts = digest(repr([(x.fingerprint, x.preparation, x.counts) for x in result.samples]))
    return [result.energy, result.std_error, result.confidence_interval(), counts, str(result)]


def of_vqe(result):
    return [result.energy, result.shots, result.distance, str(result), result.history.to_csv()]


class Wrapped(cirq.Sampler):
    """A sampler that fffcirq knows nothing of. It notes each call."""

    def __init__(self):
        self.inner, self.calls = cirq.Simulator(seed=1), []

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.calls.append((digest(cirq.to_json(programs)), repetitions))
        return self.inner.run_batch(programs, params_list, repetitions)

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)


@case("method", fffcirq.METHODS)
def method(name):
    result = simulated("H4", name).run(state("H4"), precision=4e-3)
    return of_schedule(schedule("H4", name)) + of_result(result)


@case("proxy", ["hf", "fci", "mp2", "ccsd"])
def proxy(name):
    return of_schedule(fffcirq.compile_measurements(molecule("LiH"), proxy=name, layout="blocked"))


@case("shallow", ["max_depth", "mean_gates", "noise"])
def shallow(name):
    value = {"max_depth": 7, "mean_gates": 14, "noise": fffcirq.ErrorRates(0.003, 0.004, 0.01, 20)}
    options = {name: value[name], "method": "joint", "iterations": 60}
    return of_schedule(fffcirq.compile_measurements(molecule("H4"), **options))


SAMPLERS = {
    "density": lambda: cirq.DensityMatrixSimulator(seed=1),
    "noisy": lambda: cirq.DensityMatrixSimulator(seed=1, noise=cirq.depolarize(1e-4)),
    "qsim": lambda: qsimcirq.QSimSimulator(seed=1),
    "sector": lambda: fffcirq.SectorSampler(seed=1),
}


@case("sampler", SAMPLERS)
def sampler(name):
    estimator = fffcirq.Estimator(SAMPLERS[name](), schedule(H2), gateset="cz")
    first = estimator.run(state(H2), shots=2000)
    return of_result(first) + of_result(estimator.run(state(H2), shots=4000, resume=first))


@case("batches", [1, 3])
def batches(size):
    wrapped = Wrapped()
    options = {"circuits_per_batch": size, "max_repetitions": 900, "readout": "measure"}
    estimator = fffcirq.Estimator(wrapped, schedule(H2), zne=(1, 3), **options)
    return [*of_result(estimator.run(state(H2), precision=0.01)), wrapped.calls]


ROUTES = {
    "shots": {"shots": 5000},
    "precision": {"precision": 3e-3},
    "one round": {"precision": 3e-3, "adaptive": False},
    "budget": {"budget": 20_000},
    "difference": {"precision": 5e-3, "weights": [1, -1]},
    "observables": {"observables": [np.diag([1.0, 0, 0, 0])], "observable_precision": 0.01},
    "rotation": {"shots": 5000, "rotation": np.eye(4)[[1, 0, 2, 3]]},
}


@case("route", ROUTES)
def route(name):
    found, circuits = [], [state("H4"), state("H4", "hf")]
    for method in "f3-lr-full", "joint", "joint-large":
        estimator = simulated("H4", method)
        result = estimator.run(circuits, **ROUTES[name])
        result.save("result.npz")
        found += [*of_result(fffcirq.load_result("result.npz")), result.one_rdm().values]
        if name != "observables":
            found.append(estimator.shots_for(circuits, **ROUTES[name]))
    return found


@case("route resumed")
def resumed():
    try:
        simulated("H4", "joint").run(state("H4"), precision=1e-3, max_shots=4000)
    except fffcirq.SamplingError as error:
        result = simulated("H4", "joint").run(state("H4"), precision=1e-3, resume=error.result)
        return [str(error), *of_result(result)]


MITIGATIONS = {
    "none": {},
    "post_select": {"post_select": "spin"},
    "readout given": {"readout": fffcirq.ReadoutErrors([0.01] * 4, [0.02] * 4)},
    "readout measured": {"readout": "measure", "post_select": "number"},
    "zne": {"zne": (1, 3, 5), "post_select": "spin"},
    "reference": {"reference": True},
    "all": {"zne": (1, 3), "reference": True, "readout": "measure", "post_select": "spin"},
}


@case("mitigation", MITIGATIONS)
def mitigation(name):
    found = []
    for method in "f3-lr-full", "joint":
        estimator = on_device(H2, method, **MITIGATIONS[name])
        result = estimator.run(state(H2), precision=5e-3)
        found += of_result(result) + of_result(estimator.run(state(H2), shots=20_000))
        found += of_result(result.with_options(zne=False, reference=False))
        found += [estimator.shots_for(state(H2), precision=5e-3), result.one_rdm().values]
    return found


def run_elsewhere(folder):
    """Runs an export's circuits, and returns the results' file and a hash of the export."""
    manifest = Path(folder, "manifest.json").read_text()
    entries = json.loads(manifest)["settings"]
    texts = [Path(folder, entry["file"]).read_text() for entry in entries]
    results = cirq.Simulator(seed=len(folder)).run_batch(
        [cirq.read_json(json_text=text) for text in texts],
        repetitions=[entry["shots"] for entry in entries],
    )
    cirq.to_json([each for (each,) in results], f"{folder}.json")
    return f"{folder}.json", digest(manifest + "".join(texts))


@case("export", ["none", "all"])
def export(name):
    estimator = fffcirq.Estimator(None, schedule(H2), **MITIGATIONS[name])
    circuits = [state(H2), state(H2, "hf")][: 1 if name == "none" else 2]
    estimator.export("qasm", circuits, shots=1000, format="qasm")
    found = [digest("".join(x.read_text() for x in sorted(Path("qasm").glob("*.qasm"))))]
    estimator.export("first", circuits, precision=5e-3)
    for folder, following in ("first", "second"), ("second", None):
        file, text = run_elsewhere(folder)
        result = fffcirq.read_results(folder, file)
        found += [text, *of_result(result)]
        if following:
            result.export_next(following)
    return found


@case("older calls")
def older_calls():
    compiled, circuit = schedule(H2), state(H2)
    energy_sampler = fffcirq.EnergySampler(cirq.Simulator(seed=1), compiled)
    samples = energy_sampler.sample(circuit, precision=5e-3)
    plan = fffcirq.plan_mitigation(compiled, circuit, reference=True)
    fffcirq.export_mitigation(plan, "folded", shots=9000)
    read, exported = fffcirq.read_mitigation("folded", run_elsewhere("folded")[0])
    executor = fffcirq.EnergyExecutor(Wrapped(), compiled, shots=2000)
    return [
        repr(fffcirq.estimate_energy(compiled, samples)),
        fffcirq.estimate_one_rdm(compiled, samples),
        repr(energy_sampler.measure_readout(shots=100)),
        repr(plan.estimate(plan.sample(Wrapped(), precision=0.02))),
        repr(read.estimate(exported)),
        executor(executor.scale_noise(circuit, 3)),
    ]


@case("observables", ["joint", "f3-lr-full", "many-body"])
def observables(name):
    problem, first = molecule("H3+"), np.diag([1.0, 0, 0])
    wanted = [problem, fffcirq.product(problem, problem) if name == "many-body" else first]
    options = {"iterations": 30} if name != "f3-lr-full" else {}
    method = "auto" if name == "many-body" else name
    plan = fffcirq.compile_observables(problem, wanted, 0.01, method=method, **options)
    found = plan.estimate(plan.sample(cirq.Simulator(seed=1), state("H3+")))
    return [*of_schedule(plan.schedule), plan.shots, found.values, found.covariance]


@case("observables densities and forces")
def densities():
    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.9; H 0 1 2; H 0 1 3", verbose=0)).run()
    problem = fffcirq.from_mean_field(field)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=1), fffcirq.compile_rdms(problem))
    result = estimator.run(fffcirq.prepare_state(fffcirq.state_vector(problem)), shots=20_000)
    return [result.rdms().two_body, result.forces(field).values]


@case("spectrum")
def spectrum():
    roots = fffcirq.Roots(excitations=2)
    plan = fffcirq.compile_spectrum(molecule("H3+"), roots, precision=0.01, iterations=30)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=1), plan.schedule)
    return str(fffcirq.measure_spectrum(estimator, state("H3+"), roots, precision=0.01))


@case("gradient", ["simulator", "device"])
def gradient(name):
    ansatz = fffcirq.uccsd(molecule(H2), start="mp2")
    estimator = on_device(**MITIGATIONS["all"]) if name == "device" else simulated(H2)
    found = fffcirq.estimate_gradient(estimator, ansatz, precision=0.02)
    return [found.values, found.covariance, found.shots]


@case("vqe", ["uccsd", "commutators", "puccd", "lucj", "device", "adapt"])
def vqe(name):
    if name == "device":
        estimator = on_device(**MITIGATIONS["all"])
        return of_vqe(fffcirq.minimize_energy(estimator, fffcirq.uccsd(molecule(H2))))
    estimator, problem = simulated("H3+", "joint"), molecule("H3+")
    minimise = functools.partial(fffcirq.adapt_vqe, estimator)
    if name != "adapt":
        ansatz = getattr(fffcirq, name, fffcirq.uccsd)(problem)
        options = {"commutators": name == "commutators"}
        minimise = functools.partial(fffcirq.minimize_energy, estimator, ansatz, **options)
    minimise(max_steps=1, checkpoint="vqe.npz")
    return of_vqe(fffcirq.load_vqe("vqe.npz")) + of_vqe(minimise(max_steps=4, resume="vqe.npz"))


@case("vqe H4")
def whole_vqe():
    ansatz = fffcirq.uccsd(molecule("H4"))
    result = fffcirq.minimize_energy(simulated("H4", "joint"), ansatz)
    forecast = studies.predict_vqe_shots(schedule(H2), fffcirq.uccsd(molecule(H2)), rehearsals=1)
    return [*of_vqe(result), repr(forecast)]


@case("study")
def study():
    table = studies.run_study(["H3+"], ["lr", "joint", *studies.BASELINES], repeats=100)
    return table.drop(columns=[x for x in table if "compil" in x or x == "version"]).to_csv()


COMMANDS = [
    "run H3+ --precision 0.005 --one-rdm",
    "run H3+ --device willow_pink --shots 100000",
    "run h2.xyz --device weber --precision 0.01 --json",
    "run h2.xyz --device willow_pink --mitigate fold --preparation 1100 --sweep 0011 --shots 9000",
    "vqe h2.xyz --device willow_pink --tolerance 0.005",
    "spectrum h2.xyz --excitations 1 --precision 0.01",
]


@case("command", COMMANDS)
def command(line):
    Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.9\n")
    with contextlib.redirect_stdout(printed := io.StringIO()):
        return [run_command([*shlex.split(line), "--quiet"]), printed.getvalue()]


def as_plain(value):
    """An array or a complex number as JSON can hold it."""
    return value.tolist() if isinstance(value, np.ndarray) else repr(value)


def outcome(name):
    """A case's results as text, its warnings among them, and the processor's seconds."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        start = time.process_time()
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = CASES[name]()
        seconds = time.process_time() - start
    said = sorted({str(x.message) for x in caught if issubclass(x.category, UserWarning)})
    return json.dumps([found, said], default=as_plain), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("names", nargs="*", default=[""], help="the starts of the cases' names")
    arguments = parser.parse_args()
    names = [name for name in CASES if name.startswith(tuple(arguments.names))]
    if arguments.action == "record":
        arguments.file.write_text(json.dumps({name: outcome(name) for name in names}, indent=1))
        return 0
    recorded, changed = json.loads(arguments.file.read_text()), []
    for name in names:
        (before, seconds_before), (after, seconds) = recorded[name], outcome(name)
        verdict = "same" if before == after else "CHANGED"
        print(
            f"{verdict:8}{seconds_before:6.1f} s before, {seconds:6.1f} s now  {name}", flush=True
        )
        if before != after:
            changed.append(name)
            print(f"    before: {before:.600}\n    now:    {after:.600}")
    print(f"{len(changed)} of {len(names)} cases changed")
    return bool(changed)


if __name__ == "__main__":
    sys.exit(main())
