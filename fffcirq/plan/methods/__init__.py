"""The methods of `compile_measurements`. Any file here may list some in its `ENTRIES`."""

import importlib
import pkgutil

from fffcirq._support.checks import choice
from fffcirq.plan.methods.entry import Method
from fffcirq.plan.methods.options import SPECIFIC, Options


def _found_methods() -> dict[str, Method]:
    """Returns the entries of all the files here, by name and in the order of their positions."""
    entries: list[Method] = []
    for file in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{file.name}")
        entries += getattr(module, "ENTRIES", ())
    entries.sort(key=lambda entry: entry.position)
    return {entry.name: entry for entry in entries}


_TABLE = _found_methods()

METHODS = tuple(_TABLE)


def choose_method(name: str, options: Options) -> Method:
    """Returns the named method, or raises ValueError if it does not take a given option."""
    method = _TABLE[choice(name, "method", METHODS)]
    for option in SPECIFIC:
        if getattr(options, option) is not None and option not in method.options:
            takers = " or ".join(repr(m.name) for m in _TABLE.values() if option in m.options)
            raise ValueError(f"{option} applies only to method {takers}, not to {method.name!r}")
    return method
