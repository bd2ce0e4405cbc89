"""The container of fffcirq's binary files: a versioned JSON header and arrays, in an .npz."""

import contextlib
import io
import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.files import Json, PathLike, atomic_write

Header = dict[str, Json]
Arrays = dict[str, np.ndarray]
Contents = tuple[Header, dict[str, Any]]
"""A header, and arrays by name. Those to be written may be lists, and those read are NumPy's."""

_Array = TypeVar("_Array", bound=ArrayLike)

_HEADER = "header.json"
_ARCHIVE_ERRORS = (
    zipfile.BadZipFile,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Json],
    arrays: Mapping[str, ArrayLike],
) -> None:
    """Writes an archive atomically. The same content gives the same bytes."""
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        fields = {"format": f"fffcirq-{kind}", "version": version, **header}
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(fields, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(
                    member, np.ascontiguousarray(array), version=(1, 0), allow_pickle=False
                )


def nested(prefix: str, arrays: Mapping[str, _Array]) -> dict[str, _Array]:
    """Puts a prefix before the arrays' names, so that one archive can hold another's arrays."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """Returns the arrays that `nested` put under a prefix, by their own names."""
    found = {}
    for name, array in arrays.items():
        outer, _, inner = name.partition("/")
        if outer == prefix:
            found[inner] = array
    return found


def is_archive(path: PathLike) -> bool:
    """Tells whether the file starts with the zip signature, as an archive does."""
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def check_format(path: PathLike, header: object, kind: str, version: int) -> None:
    """Raises unless the header is that of a `kind` file of at most this version."""
    fields = header if isinstance(header, dict) else {}
    found = fields.get("format")
    if found != f"fffcirq-{kind}":
        raise ValueError(f"{path} is not a fffcirq {kind} file: its format is {found!r}")
    stated = fields.get("version")
    if type(stated) is not int or stated < 1:
        raise ValueError(f"{path} is damaged: its format version is {stated!r}")
    if stated > version:
        raise ValueError(
            f"{path} has format version {stated}, newer than the version {version} that this "
            "release reads; upgrade fffcirq"
        )


@contextlib.contextmanager
def _reporting_damage(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_ERRORS as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged or is not a fffcirq {kind} file: {cause}") from error


@contextlib.contextmanager
def read_archive(path: PathLike, kind: str, version: int) -> Iterator[tuple[Header, Arrays]]:
    """Gives the header and arrays. An error in the caller's block is reported as damage.

    No more memory is taken than the file's size, whatever sizes its parts claim.
    """
    with open(path, "rb") as file:
        with _reporting_damage(path, kind):
            archive = zipfile.ZipFile(file)
            members = archive.infolist()
            if any(member.compress_type != zipfile.ZIP_STORED for member in members):
                raise ValueError("its parts are compressed")
            if sum(member.file_size for member in members) > os.fstat(file.fileno()).st_size:
                raise ValueError("its parts claim more bytes than it holds")
            header = json.loads(archive.read(_HEADER))
        check_format(path, header, kind, version)
        with _reporting_damage(path, kind):
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            yield header, {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}


def _array(data: bytes) -> np.ndarray:
    """Reads an array from the bytes of a .npy file.

    Raises unless the array is whole, and of finite numbers.
    """
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "uifc":
        raise ValueError(f"an array holds {dtype} values")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError(f"an array is not of its stated shape {shape}")
    array = np.frombuffer(data, dtype, offset=stream.tell())
    if not np.isfinite(array).all():
        raise ValueError("an array contains NaN or infinity")
    return array.reshape(shape, order="F" if fortran else "C")
