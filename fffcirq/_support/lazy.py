"""Slow dependencies, each imported when it is first used, so that the command starts fast."""

import importlib
import importlib.util
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["cirq", "ffsim", "h5py", "openfermion", "pd", "pyscf", "sympy", "tqdm"]


class _Deferred:
    """Stands for a package, and for any of its submodules."""

    def __init__(self, package: str) -> None:
        self._package = package

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Tools that inspect a module's globals ask for such names.
            raise AttributeError(name)
        found = getattr(sys.modules.get(self._package), name, None)
        if found is not None:
            return found  # Loops over gates ask often, and an import takes a lock each time.
        module = importlib.import_module(self._package)
        if not hasattr(module, name):
            importlib.import_module(f"{self._package}.{name}")
        return getattr(module, name)


if TYPE_CHECKING:
    import cirq
    import ffsim
    import h5py
    import openfermion
    import pandas as pd
    import pyscf
    import sympy
    import tqdm
else:
    cirq = _Deferred("cirq")
    ffsim = _Deferred("ffsim")
    h5py = _Deferred("h5py")
    openfermion = _Deferred("openfermion")
    pd = _Deferred("pandas")
    pyscf = _Deferred("pyscf")
    sympy = _Deferred("sympy")
    tqdm = _Deferred("tqdm")

FFSIM_ADVICE = "it is fffcirq's 'ffsim' extra: pip install ffsim"


def has_ffsim() -> bool:
    """Tells whether ffsim is installed, without importing it, or JAX with it."""
    return importlib.util.find_spec("ffsim") is not None


def require_ffsim(purpose: str) -> None:
    """Raises an ImportError that says how to install ffsim, if it is missing."""
    if not has_ffsim():
        raise ImportError(f"{purpose} needs ffsim; {FFSIM_ADVICE}", name="ffsim")
