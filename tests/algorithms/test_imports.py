"""The algorithms run and analyse shots through public names alone."""

import ast
from pathlib import Path

import fffcirq

PRIVATE_PARTS = ("fffcirq.execution", "fffcirq.analysis")


def test_only_public_names_come_from_execution_and_analysis():
    private = []
    for path in (Path(fffcirq.__file__).parent / "algorithms").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and str(node.module).startswith(PRIVATE_PARTS):
                names = [alias.name for alias in node.names]
                private += [(path.name, name) for name in names if name not in fffcirq.__all__]
    assert not private
