"""Slow dependencies, each imported when it is first used, so that the command starts fast."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["cirq", "h5py", "openfermion", "pd", "pyscf", "sympy", "tqdm"]


class _Deferred:
    """Stands for a package, and for any of its submodules."""

    def __init__(self, package: str) -> None:
        self._package = package

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that inspect a module's globals ask for such names.
            raise AttributeError(name)
        module = importlib.import_module(self._package)
        if not hasattr(module, name):
            importlib.import_module(f"{self._package}.{name}")
        return getattr(module, name)


if TYPE_CHECKING:
    import cirq
    import h5py
    import openfermion
    import pandas as pd
    import pyscf
    import sympy
    import tqdm
else:
    cirq, h5py, openfermion, pd, pyscf, sympy, tqdm = map(
        _Deferred, ("cirq", "h5py", "openfermion", "pandas", "pyscf", "sympy", "tqdm")
    )
