"""The container of a model file: a zip archive of one JSON record and the raw numbers of its arrays."""

import contextlib
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from cgp.errors import InputError

FORMAT = "cgp-model"
VERSION = 3
_RECORD = "model.json"
_MOST_COMPRESSION = 20
"""We store without compression, and another program that packs the file again gains less than this on floats."""
_SPARE_BYTES = 10**7
_LONGEST_RECORD = 3 * 10**7
"""In bytes. Parsed JSON can take twenty times the memory of its text."""
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    TypeError,
    ValueError,
    OverflowError,
    RuntimeError,
)


def write(path: str | os.PathLike, record: dict) -> None:
    """Write `record`, which holds JSON values and arrays. The same record always gives the same bytes."""
    arrays: list[np.ndarray] = []

    def reference(value: Any) -> dict:
        if not isinstance(value, np.ndarray | np.generic):
            raise InputError(f"A model file cannot hold {value!r:.60}: a kernel's settings must be numbers or text.")
        arrays.append(np.asarray(value, dtype="<f8"))
        return {"$array": f"arrays/{len(arrays)}", "shape": value.shape}

    text = json.dumps({"format": FORMAT, "version": VERSION, **record}, default=reference, indent=1, allow_nan=False)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), text)
        for index, array in enumerate(arrays, start=1):
            archive.writestr(zipfile.ZipInfo(f"arrays/{index}"), array.tobytes())


def read(path: str | os.PathLike) -> dict:
    """The record in a file, or an error that says why there is none."""
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise InputError(f"{path} is not a cgp model file.")
            return _read(path, file)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


def _read(path: str | os.PathLike, file: IO[bytes]) -> dict:
    try:
        with zipfile.ZipFile(file) as archive:
            _check_sizes(archive, os.fstat(file.fileno()).st_size)
            text = _member(archive, _RECORD) if _RECORD in archive.namelist() else b"{}"
            header = json.loads(text)
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise InputError(f"{path} is not a cgp model file.")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} is from a newer cgp: its format version is {header['version']}, and this one reads "
                    f"up to {VERSION}. Upgrade constrained-gp."
                )
            return json.loads(text, object_hook=_array_reader(archive))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The model file {path} is damaged: {error}.") from error


def _check_sizes(archive: zipfile.ZipFile, packed_size: int) -> None:
    members = archive.infolist()
    if sum(member.file_size for member in members) > _MOST_COMPRESSION * packed_size + _SPARE_BYTES:
        raise ValueError("it unpacks to far more than its size")
    if any(member.filename == _RECORD and member.file_size > _LONGEST_RECORD for member in members):
        raise ValueError("its record is far longer than any model's")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more is unpacked than the member declares, which only these two methods of packing can ensure."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed with a method other than deflate")
    with archive.open(member) as content:
        return content.read(member.file_size)


def _array_reader(archive: zipfile.ZipFile) -> Callable[[dict], Any]:
    """A hook for JSON that puts each array in the place of the reference to it."""
    unpacked_size = sum(member.file_size for member in archive.infolist())
    remaining = unpacked_size

    def resolve(value: dict) -> Any:
        nonlocal remaining
        if "$array" not in value:
            return value
        remaining -= archive.getinfo(value["$array"]).file_size
        # An array without elements could otherwise have any number of rows.
        if remaining < 0 or max(value["shape"], default=0) > unpacked_size + _SPARE_BYTES:
            raise ValueError("it refers to more numbers than it holds")
        return np.frombuffer(_member(archive, value["$array"]), "<f8").reshape(value["shape"]).astype(float)

    return resolve


@contextlib.contextmanager
def replacing(path: str | os.PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target = Path(os.path.realpath(path))
    partial = target.parent / f".cgp-{secrets.token_hex(8)}.partial"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device.")
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
