"""SPSA, COBYLA, NFT and ExcitationSolve, each tuned, and stopped by an oracle.

They need `pip install '.[peers]'`. Tuning takes thousands of runs, so it uses a model of `auto`'s
estimator: normal noise, with a cost fitted to real runs of 20,000 shots. That flatters a peer,
whose smaller runs learn the state less well. `real` runs the tuned peer on the estimator itself.
"""

import contextlib
import itertools

import cirq
import excitationsolve
import numpy as np
import scipy
from qiskit_algorithms import optimizers, utils

import fffcirq

MOST_ENERGIES = 3000  # In one run. More shots for each energy stand in for more energies.
TRIALS, TUNING_SEEDS = 60, (100, 101, 102)


class Stop(Exception):
    pass


def spsa(run, c):
    def decaying(first, power, offset):
        return lambda: (first * ((1 + offset) / (k + offset)) ** power for k in itertools.count(1))

    utils.algorithm_globals.random_seed = run.seed
    optimizers.SPSA(
        MOST_ENERGIES,
        learning_rate=decaying(c["rate"], c["decay"], c["offset"]),
        perturbation=decaying(c["length"] / len(run.start) ** 0.5, 0.101, 0),
        termination_checker=lambda _, x, *rest: run.judge(run.start + x * run.units),
    ).minimize(lambda x: run(run.start + x * run.units), 0 * run.start)


def cobyla(run, c):
    def energy(x):
        run.judge(run.start + x * run.units)
        return run(run.start + x * run.units)

    x = 0 * run.start
    for length in c["length"] / np.array([2, 8, 16]):  # Noise shrinks its steps, so it restarts.
        solver = optimizers.COBYLA(8 * len(x), rhobeg=length, tol=length / 20)
        x = solver.minimize(energy, x).x


def nft(run, c):
    """It expects a period of 2π, which the leading wave has in these units."""
    units = run.units * min(c["length"], 0.5)
    optimizers.NFT(
        MOST_ENERGIES,
        2 * MOST_ENERGIES,
        reset_interval=c["reset"],
        callback=lambda x: run.judge(run.start + x * units),
    ).minimize(lambda x: run(run.start + x * units), 0 * run.start)


def excitation_solve(run, c):
    """With each symbol's true number of gates, or else as if it had one."""
    solver = excitationsolve.ExcitationSolveScipy(MOST_ENERGIES, 0, save_parameters=True)
    units, counts = (1, run.counts) if c["shared"] else (run.units, None)

    def energy(x):
        if solver.params_lst:
            run.judge(run.start + solver.params_lst[-1] * units)
        return run(run.start + x * units)

    solver.minimize(energy, 0 * run.start, parameter_occ=counts)


PEERS = {"SPSA": spsa, "COBYLA": cobyla, "NFT": nft, "ExcitationSolve": excitation_solve}


class Contest:
    """The shots until a peer's parameters first have an energy below `goal`."""

    def __init__(self, ansatz, schedule, truth, goal):
        self.ansatz, self.schedule, self.truth, self.goal = ansatz, schedule, truth, goal
        names = [
            name for op in ansatz.circuit.all_operations() for name in cirq.parameter_names(op)
        ]
        self.counts = np.array([names.count(name) for name in ansatz.symbols])
        self.start, self.units, rng = ansatz.start, self.counts**-0.5, np.random.default_rng(0)
        shifts = np.eye(len(self.start))[rng.integers(len(self.start), size=16)] * self.units
        points = self.start + shifts * np.linspace(0, 0.8, 16)[:, None]
        estimator = fffcirq.Estimator(cirq.Simulator(seed=0), schedule, remember=False)
        result = estimator.run(ansatz.circuit, [*map(ansatz.params, points)], shots=20_000)
        self.floor = schedule.predicted_cost
        excess = result.std_error**2 * 20_000 - self.floor
        self.factor = scipy.stats.gmean(excess / truth.moments(points)[1])

    def __call__(self, point):
        """One energy. The shots for each grow as a power of their count."""
        self.energies += 1
        growth = (1 + self.energies / len(point)) ** self.choice["growth"]
        shots = max(round(self.choice["shots"] * growth), 2 * self.schedule.min_shots)
        self.shots += shots
        if self.shots > self.limit or self.energies > MOST_ENERGIES:
            self.shots = np.inf
            raise Stop
        if self.function:
            self.function.shots = shots
            return self.function(point)
        (energy,), (variance,) = self.truth.moments(point[None])
        return energy + self.rng.normal() * ((self.floor + self.factor * variance) / shots) ** 0.5

    def judge(self, point):
        if self.truth.energy(point) < self.goal:
            raise Stop

    def run(self, peer, choice, seed, limit, real=False):
        self.choice, self.seed, self.limit, self.shots, self.energies = choice, seed, limit, 0, 0
        self.rng, self.function = np.random.default_rng(seed), None
        if real:
            estimator = fffcirq.Estimator(cirq.Simulator(seed=seed), self.schedule)
            self.function = fffcirq.EnergyFunction(estimator, self.ansatz, shots=1)
        with contextlib.suppress(Stop):
            PEERS[peer](self, choice)
            return np.inf
        return self.shots

    def tuned(self, peer, limit):
        """By a random search, whose second half stays near the best choice so far."""
        rng, best = np.random.default_rng(0), None
        ranges = {
            "shots": (100, 3e5),
            "rate": (3e-3, 0.3),
            "length": (0.1, 1.0),
            "offset": (2, 200),
        }
        options = {"growth": (0, 0.5, 1, 2), "decay": (0.602, 1), "reset": (1, 4, 32)}
        for trial in range(TRIALS):
            choice = {k: float(np.exp(rng.uniform(*np.log(x)))) for k, x in ranges.items()}
            choice |= {k: rng.choice(x).item() for k, x in {**options, "shared": (0, 1)}.items()}
            if best and trial >= TRIALS // 2:
                choice = {k: best[k] if rng.random() < 0.7 else x for k, x in choice.items()}
                choice |= {k: best[k] * np.exp(0.4 * rng.normal()) for k in ranges}
            shots = []
            for seed in TUNING_SEEDS:
                if shots.count(np.inf) < 2:
                    shots.append(self.run(peer, choice, seed, limit))
            if np.median(shots) < limit:
                best, limit = choice, np.median(shots)
        return best
