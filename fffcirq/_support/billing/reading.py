"""A pricing as a user types it or saves it."""

import dataclasses
import os
import re
from collections.abc import Iterable

from fffcirq._support.billing.pricing import DESCRIPTIONS, PRICINGS, Pricing, pricing_label
from fffcirq._support.checks import choice
from fffcirq._support.files import Json, PathLike, parse_json, read_text

_PRICING_FIELDS = tuple(field.name for field in dataclasses.fields(Pricing))
_WORDS = "runtime_model", "unit", *DESCRIPTIONS
_JOB_LIMITS = "max_circuits", "max_repetitions"
_MAX_PRICING_BYTES = 10**5  # A larger file is something else.

_THOUSANDS = re.compile(r"[0-9]{1,3}\.[0-9]{3}")


def _value(name: str, value: Json) -> object:
    """Returns the value of a field, which may still be text."""
    if not isinstance(value, str):
        return str(value) if name == "date" else value
    text = value.strip()
    if name in (*_JOB_LIMITS, "runtime_model") and text.lower() in ("", "none", "null"):
        return None
    if name in _WORDS:
        return text
    if name in _JOB_LIMITS and _THOUSANDS.fullmatch(text):
        raise ValueError(f"{name} is {text}; write it with no separator of thousands")
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{name} is {text!r}; write a plain number, with a decimal point and no unit"
        ) from None


def _fields(entries: Iterable[tuple[str, Json]]) -> dict[str, Json]:
    """Returns the arguments of `Pricing` that the entries spell."""
    fields: dict[str, Json] = {}
    for spelling, value in entries:
        name = choice(re.sub("[ -]", "_", spelling.strip()), "entry", _PRICING_FIELDS)
        if name in fields:
            raise ValueError(f"{name} is given twice")
        fields[name] = _value(name, value)
    return fields


def _saved(text: str) -> Pricing:
    """Parses a JSON object of fields."""
    if not text.lstrip().startswith("{"):
        raise ValueError('a file of prices is a JSON object, such as {"job": 2, "shot": 0.001}')
    return Pricing(**_fields(parse_json(text).items()))


def _typed(text: str) -> Pricing:
    """Parses a name, or entries with commas between them, or a name and the entries that differ."""
    parts = [part.strip() for part in text.split(",")]
    base = None if "=" in parts[0] else Pricing.named(parts.pop(0))
    for part in parts:
        if "=" not in part:
            raise ValueError(f"{part!r} should be like shot=0.001, with no comma in a number")
    pairs = (part.partition("=") for part in parts)
    fields = _fields((name, value.strip()) for name, _, value in pairs)
    if base is None:
        return Pricing(**fields)
    changed = dataclasses.replace(base, **fields)
    if changed == base:
        return base
    described: dict[str, Json] = {"name": pricing_label(changed), "source": "", "date": ""}
    return dataclasses.replace(changed, **(described | fields))


def read_pricing(source: PathLike) -> Pricing:
    """Reads a pricing from text or from a file, as the commands' `--pricing` does.

    Args:
        source: A name, such as "ibm"; fields of `Pricing`, as in "job=0.3,shot=0.001,unit=USD"; a
            name and the fields that differ, as in "ibm,job=60"; or the path of a file that holds
            the fields as a JSON object.

    Raises:
        ValueError: If it is none of these, or a price is not valid.

    >>> read_pricing("ibm,job=60").job_price(circuits=10, repetitions=1000, qubits=8)
    63.5
    """
    text = os.fspath(source)
    is_named = isinstance(source, str) and text.split(",")[0].strip().lower() in PRICINGS
    is_file = not is_named and os.path.isfile(text)
    if not (is_named or is_file or "=" in text):
        raise ValueError(
            f"the pricing {text} is neither a file, nor one of {', '.join(PRICINGS)}, nor prices "
            "such as job=2,shot=0.001"
        )
    content = read_text(text, max_bytes=_MAX_PRICING_BYTES) if is_file else ""
    try:
        return _saved(content) if is_file else _typed(text)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in the pricing {text}: {error}") from None
