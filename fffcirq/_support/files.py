"""Writing files whole or not at all, and reading text however it was saved."""

import contextlib
import json
import os
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Protocol, TypeAlias, TypeVar

from fffcirq._support.checks import memory

PathLike = str | os.PathLike[str]

Json: TypeAlias = Any
"""A value read from JSON, or fit to be written as JSON."""

MAX_TEXT_BYTES = 2 * 10**9  # Text is held whole, a few times over: more would risk the memory.

_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""}


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Opens a file for writing that replaces `path` only once all of it is on disk."""
    target = Path(os.path.realpath(path))
    check_writable(path)
    scratch = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(scratch, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        if error.strerror and error.filename in (None, str(scratch)):  # A full disk names no file.
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def check_writable(path: PathLike) -> None:
    """Raises if `path` plainly cannot be written, so that long work need not be lost to a typo."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError(f"cannot write {path}: it is a folder or a device, not a file")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: its folder is read-only")


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with atomic_write(path) as file:
        file.write(text.encode())


def read_text(path: PathLike, *, max_bytes: int = MAX_TEXT_BYTES, head: int = -1) -> str:
    """Reads a file, or its first `head` bytes, as text with plain newlines, spaces and minuses.

    Bytes that are not UTF-8 become U+FFFD, which does no harm in a comment and is never taken
    for part of a number.
    """
    size = os.path.getsize(path)
    if head < 0 and size > max_bytes:
        raise ValueError(f"{path} holds {memory(size)}; the limit is {memory(max_bytes)}")
    with open(path, "rb") as file:
        data = file.read(head)
    encoding = json.detect_encoding(data)
    text = data.decode(encoding, errors="replace")
    # Binary numbers can look like the start of UTF-32, which would hide their NUL bytes.
    if "\0" in text or (encoding.startswith("utf-32") and "\ufffd" in text):
        raise ValueError(f"{path} is not a text file: it contains NUL bytes")
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return re.sub("\r*\n|\r", "\n", text) if "\r" in text else text


def _no_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key {repeated[:200]!r} appears twice in one object")
    return merged


def parse_json(text: str) -> Json:
    """Parses JSON into plain values. A repeated key, which would lose a value, is an error."""
    try:
        return json.loads(text, object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno}: the JSON is damaged or cut short: {error.msg}"
        ) from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None


class _Savable(Protocol):
    def save(self, path: PathLike, /) -> object: ...


_Saved = TypeVar("_Saved", bound=_Savable)


def as_callback(
    checkpoint: PathLike | Callable[[_Saved], object] | None,
) -> Callable[[_Saved], object]:
    """Turns a user's checkpoint, a path or a function, into a function to call with a result.

    A path is checked now, before any shot.
    """
    if checkpoint is None:
        return lambda result: None
    if callable(checkpoint):
        return checkpoint
    check_writable(checkpoint)
    return lambda result: result.save(checkpoint)
