"""ffsim's compressed double factorisation. Reads task.json and writes result.json."""

import importlib.metadata
import json
import time
from pathlib import Path

import ffsim
import jax
import numpy as np

jax.config.update("jax_enable_x64", True)
task = json.loads(Path("task.json").read_text())
one_body, two_body = np.array(task["one_body"]), np.array(task["two_body"])

start = time.process_time()
cores, leaves, _ = ffsim.linalg.double_factorized_compressed(
    two_body, max_vecs=round(task["factors_per_orbital"] * len(one_body))
)
seconds = time.process_time() - start

result = {
    "version": importlib.metadata.version("ffsim"),
    "seconds": seconds,
    "constant": task["constant"],
    "one_body": (one_body - np.einsum("prrq", two_body) / 2).tolist(),
    "two_body": (two_body / 2).tolist(),
    "cores": (cores / 2).tolist(),
    "leaves": np.real(leaves).tolist(),
}
Path("result.json").write_text(json.dumps(result))
