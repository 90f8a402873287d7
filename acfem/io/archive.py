"""Write and read acfem's own .npz files, which hold solutions, checkpoints and references.

A file has plain arrays, a JSON header with the format's version, and a SHA-256 checksum of both.
Nothing is pickled, so reading a file runs no code. What the arrays mean is up to the caller, such
as `results.storing`.
"""

import hashlib
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np

from acfem import limits
from acfem.arrays import Array, instance
from acfem.errors import InputError
from .files import PathLike, atomic_write

ARCHIVE_VERSION = 3
"""The version of the format that is written; a file with a higher one is refused.

Version 1 is the reference cache of release 1.0, which has no header. Version 3 adds arrays to 2,
for plastic slip and a lagged field, which an older reader would ignore.
"""
HEADER_KEY, CHECKSUM = "acfem", "checksum"
"""The names under which the JSON text and the checksum are stored among the arrays."""
_DAMAGE_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)
"""The exceptions that zipfile and numpy raise on a file with wrong bytes."""


class Archive(NamedTuple):
    """The content of a file: its `header` of JSON data, its `arrays`, and their `checksum`."""

    header: dict[str, Any]
    arrays: dict[str, Array]
    checksum: str


def write_archive(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> str:
    """Write the `header` as JSON and the `arrays` by name, and return the file's checksum."""
    text = json.dumps({"version": ARCHIVE_VERSION, **header}, default=_json_value)
    content = {name: np.asarray(values) for name, values in {HEADER_KEY: text, **arrays}.items()}
    checksum = _checksum(content)
    with (
        atomic_write(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):
        for name, values in (content | {CHECKSUM: np.asarray(checksum)}).items():
            with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
    return checksum


@contextmanager
def within_memory(path: PathLike) -> Iterator[None]:
    """Turn a `MemoryError` in the block, which loads the file `path`, into an `InputError`."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that this process may use; raise the limit, or "
            "load the file on a machine with more memory"
        ) from None


def read_archive(path: PathLike) -> Archive:
    """Read a file that `write_archive` wrote.

    Raises `InputError` if it is damaged, is another kind of file, or has a newer version.
    """
    with within_memory(path):
        return _checked_archive(path, read_arrays(path))


def _checked_archive(path: PathLike, arrays: dict[str, Array]) -> Archive:
    """Take the header and the checksum out of a file's `arrays`, and verify both."""
    if HEADER_KEY not in arrays and CHECKSUM not in arrays:
        raise InputError(f"{path} holds no acfem solution; give a file from solution.save('a.npz')")
    checksum = str(arrays.pop(CHECKSUM, ""))
    try:
        header = json.loads(str(arrays[HEADER_KEY]))
        newer = header["version"] > ARCHIVE_VERSION
    except (KeyError, TypeError, ValueError):
        raise _damage_error(path, "its header cannot be read") from None
    if newer:
        raise InputError(
            f"{path} has the format version {header['version']}, and this acfem reads up to "
            f"{ARCHIVE_VERSION}; install a newer acfem"
        )
    if checksum != _checksum(arrays):
        raise _damage_error(path, "its content does not match its checksum")
    del arrays[HEADER_KEY]
    return Archive(header, arrays, checksum)


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Read all arrays of any .npz file, by name and without a checksum. Pickles are refused."""
    instance("path", path, (str, os.PathLike), "the name of a file")
    if not os.path.isfile(path):
        cause = "it is no file" if os.path.exists(path) else "there is no such file"
        raise InputError(f"cannot read {path}: {cause}; check the name")
    try:
        with within_memory(path), open(path, "rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError(
                    f"{path} is damaged or is no .npz file; give a file from solution.save('a.npz')"
                )
            with zipfile.ZipFile(stream) as file:
                size = sum(item.file_size for item in file.infolist())
                what = f"the content of {path} in bytes"
                limits.require(what, size, limits.SOLUTION_BYTES, "check the name")
                names = file.namelist()
                return {name.removesuffix(".npy"): _read_member(file, name) for name in names}
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied; make it readable") from None
    except _DAMAGE_ERRORS as error:
        raise _damage_error(path, str(error)) from None


def _read_member(file: zipfile.ZipFile, name: str) -> Array:
    """Read the array `name`, unless its stated shape needs more bytes than the file has for it.

    numpy would allocate the stated size before it notices that the data is missing.
    """
    with file.open(name) as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(member)
        if math.prod(shape) * dtype.itemsize > file.getinfo(name).file_size:
            raise ValueError(f"{name} holds less than its header says")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _damage_error(path: PathLike, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}); copy it again, or use an earlier file")


def _checksum(arrays: Mapping[str, Array]) -> str:
    """The SHA-256 digest of the names, types, shapes and bytes of the `arrays`, in hexadecimal."""
    digest = hashlib.sha256()
    for name, values in sorted(arrays.items()):
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(values.ravel().view(np.uint8).data)  # `tobytes` would copy the array
    return digest.hexdigest()


def _json_value(value: Any) -> Any:
    """Convert a numpy array or scalar, which `json` cannot write, to a list or a number."""
    if not isinstance(value, np.ndarray | np.generic):
        raise InputError(f"cannot store {value!r}: a file holds numbers and text only")
    return value.tolist()
