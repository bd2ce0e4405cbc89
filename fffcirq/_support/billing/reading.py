"""A pricing as a user types it or saves it, and the label by which it is shown."""

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator

from fffcirq._support.billing.pricing import PRICINGS, Pricing
from fffcirq._support.checks import choice
from fffcirq._support.files import Json, PathLike, parse_json, read_text

_PRICING_FIELDS = tuple(field.name for field in dataclasses.fields(Pricing))
_DESCRIPTIONS = "name", "source", "date"
_WORDS = "runtime_model", "unit", *_DESCRIPTIONS
_JOB_LIMITS = "max_circuits", "max_repetitions"
_MAX_PRICING_BYTES = 10**5  # A larger file is something else.

_ENTRY = re.compile(r"""["']?([\w -]+?)["']?\s*[=:,;\t]\s*(.*?)[,;\s]*""")
_QUOTED = re.compile(r"""(["'])(.*)\1""")
_QUOTES_OR_COMMENT = re.compile(r'("[^"]*")|(^|\s)#.*')
# A blank row, the start of a YAML document or of a section, or a spreadsheet's heading.
_NO_ENTRY = re.compile(r'(---|\[\w+\]|sep=.|"?\w+"?\s*[,;\t]\s*"?(value|price))?[,;\s"]*', re.I)
_THOUSANDS = re.compile(r"[0-9]{1,3}\.[0-9]{3}")


def _value(name: str, value: Json) -> object:
    """Returns the value of a field, which may still be text."""
    if not isinstance(value, str):
        return str(value) if name == "date" else value
    text = quoted[2] if (quoted := _QUOTED.fullmatch(value)) else value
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


def _file_entries(text: str) -> Iterator[tuple[str, Json]]:
    """Yields the names and values of a JSON object, or of a file with one on each line."""
    if text.lstrip().startswith("{"):
        yield from parse_json(text).items()
        return
    for number, line in enumerate(text.splitlines(), 1):
        content = _QUOTES_OR_COMMENT.sub(r"\1", line).strip()
        if _NO_ENTRY.fullmatch(content):
            continue
        entry = _ENTRY.fullmatch(content)
        if entry is None:
            raise ValueError(f"line {number} should be like shot = 0.001, not {content[:80]!r}")
        yield entry[1], entry[2]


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
            name and the fields that differ, as in "ibm,job=60"; or a path. A file holds the fields
            as a JSON object, or one on each line, as `shot = 0.001` or as two columns of a table.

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
        return Pricing(**_fields(_file_entries(content))) if is_file else _typed(text)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in the pricing {text}: {error}") from None


def pricing_label(pricing: Pricing) -> str:
    """Returns its name. If it has none, or has changed a published one's prices, it lists those."""
    base = PRICINGS.get(pricing.name)
    if pricing.name and base is None:
        return pricing.name
    parts = [pricing.name] if base else []
    for field in dataclasses.fields(Pricing):
        value = getattr(pricing, field.name)
        usual = getattr(base, field.name, field.default)
        if value != usual and field.name not in _DESCRIPTIONS:
            parts.append(f"{field.name}={f'{value:.12g}' if isinstance(value, float) else value}")
    return ",".join(parts)
