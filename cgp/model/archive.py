"""The container of a model file: a zip archive of one JSON record and the raw numbers of its arrays."""

import contextlib
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from cgp.errors import InputError

FORMAT = "cgp-model"
VERSION = 1
_RECORD = "model.json"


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
            if sum(member.file_size for member in archive.infolist()) > 100 * os.fstat(file.fileno()).st_size + 10**7:
                raise ValueError("it unpacks to far more than its size")
            text = archive.read(_RECORD) if _RECORD in archive.namelist() else b"{}"
            header = json.loads(text)
            if not isinstance(header, dict) or header.get("format") != FORMAT:
                raise InputError(f"{path} is not a cgp model file.")
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} is from a newer cgp: its format version is {header['version']}, and this one reads "
                    f"up to {VERSION}. Upgrade constrained-gp."
                )

            def resolve(value: dict) -> Any:
                if "$array" not in value:
                    return value
                return np.frombuffer(archive.read(value["$array"]), "<f8").reshape(value["shape"]).astype(float)

            return json.loads(text, object_hook=resolve)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"The model file {path} is damaged: {error}.") from error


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
