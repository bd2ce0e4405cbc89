"""PennyLane's factorisations and symmetry shift. Reads task.json and writes result.json."""

import json
import time
from pathlib import Path

import jax
import numpy as np
import pennylane

jax.config.update("jax_enable_x64", True)
task = json.loads(Path("task.json").read_text())
constant, two_body = task["constant"], np.array(task["two_body"]) / 2
one_body = np.array(task["one_body"]) - np.einsum("prrq", two_body)

start = time.process_time()
if task["shift"]:
    constant, one_body, two_body = pennylane.qchem.symmetry_shift(
        constant, one_body, two_body, sum(task["electrons"])
    )
_, cores, leaves = pennylane.qchem.factorize(two_body, **task["options"])
seconds = time.process_time() - start

result = {
    "version": pennylane.__version__,
    "seconds": seconds,
    "constant": float(constant),
    "one_body": one_body.tolist(),
    "two_body": two_body.tolist(),
    "cores": [np.array(core).tolist() for core in cores],
    "leaves": [np.array(leaf).tolist() for leaf in leaves],
}
Path("result.json").write_text(json.dumps(result))
