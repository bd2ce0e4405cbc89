"""The former home of `fffcirq.chemistry.algebra.strings`."""

from fffcirq.chemistry.algebra.strings import strings as strings
