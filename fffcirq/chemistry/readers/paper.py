"""The molecules and published figures of Choi, Loaiza and Izmaylov, Quantum 7, 889 (2023)."""

import importlib.resources
import json
from typing import Any

PAPER: dict[str, dict[str, Any]] = json.loads(
    importlib.resources.files("fffcirq.chemistry.readers").joinpath("paper.json").read_text()
)["molecules"]

MOLECULES = tuple(PAPER)
