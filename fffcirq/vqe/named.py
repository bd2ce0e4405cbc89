"""The ansätze by name, for the command and the studies."""

from collections.abc import Callable

from fffcirq.vqe.ansatz import Ansatz
from fffcirq.vqe.lucj import lucj
from fffcirq.vqe.ucc import puccd, uccsd

ANSATZE: dict[str, Callable[..., Ansatz]] = {"uccsd": uccsd, "puccd": puccd, "lucj": lucj}
