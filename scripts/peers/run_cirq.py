"""Cirq's `measure_observables`: the groups that it forms, and the shots that it gives each.

Reads task.json and writes result.json. Cirq has no compile step, so no time is reported.
"""

import json
from pathlib import Path

import cirq
import numpy as np
from cirq.work.observable_measurement import RepetitionsStoppingCriteria, measure_observables

task = json.loads(Path("task.json").read_text())
state = np.array(task["proxy"], complex)
qubits = cirq.LineQubit.range(len(state).bit_length() - 1)
groups, shots = {}, []


class StateSampler(cirq.Sampler):
    """Runs each circuit from the proxy state, and notes its shots."""

    def run_sweep(self, program, params, repetitions=1):
        results = []
        for resolver in cirq.to_resolvers(params):
            final = cirq.resolve_parameters(program, resolver).final_state_vector(
                initial_state=state, qubit_order=qubits, ignore_terminal_measurements=True
            )
            bits = cirq.sample_state_vector(
                final, range(len(qubits)), repetitions=repetitions, seed=0
            )
            results.append(cirq.ResultDict(params=resolver, measurements={"z": bits}))
            shots.append(repetitions)
        return results


def default_grouper(settings):
    groups.update(cirq.work.group_settings_greedy(settings))
    return groups


def as_term(setting):
    string = setting.observable
    return sorted((qubit.x, str(pauli)) for qubit, pauli in string.items()), string.coefficient.real


strings = [
    cirq.PauliString({qubits[k]: pauli for k, pauli in term}, coefficient=value)
    for term, value in task["pauli_terms"]
    if term
]
circuit, criteria = cirq.Circuit(cirq.I.on_each(qubits)), RepetitionsStoppingCriteria(1000)
measure_observables(circuit, strings, StateSampler(), criteria, grouper=default_grouper)
result = {
    "version": cirq.__version__,
    "seconds": None,
    "constant": sum(value for term, value in task["pauli_terms"] if not term),
    "shots": shots,
    "pauli_groups": [list(map(as_term, group)) for group in groups.values()],
}
Path("result.json").write_text(json.dumps(result))
