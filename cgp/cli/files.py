"""The tables that a command reads, and early checks of the files that it will write."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from cgp.cli import console
from cgp.errors import InputError
from cgp.tables import Table, read_table


def open_table(arguments: Namespace, expected: Iterable[str | None], other: str | None = None) -> Table:
    """The command's DATA, or an `other` file, to which --sheet does not apply."""
    with console.progress("reading") as advance_to:
        return read_table(
            arguments.data if other is None else other,
            encoding=arguments.encoding,
            separator=arguments.separator,
            decimal=arguments.decimal,
            sheet=arguments.sheet if other is None else None,
            day_first=arguments.day_first,
            expected=[name for name in expected if name],
            on_line=advance_to,
        )


def check_outputs(outputs: Mapping[str, str | None], inputs: Sequence[str | None]) -> None:
    """Refuse, before any long work, an option's file that cannot be written or that would replace another."""
    taken = [path for path in inputs if path]
    for option, path in outputs.items():
        if path is None:
            continue
        if path in ("", "-"):
            raise InputError(f"{option} needs the name of a file.")
        if any(_is_same(path, other) for other in taken):
            raise InputError(f"{option} {path} would overwrite a file that this command uses. Choose another name.")
        try:
            _try_writing(path)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        taken.append(path)


def _is_same(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _try_writing(path: str) -> None:
    target = Path(os.path.realpath(path))
    if path.endswith(("/", os.sep)) or (target.exists() and not target.is_file()):
        raise InputError(f"Cannot write {path}: it is a folder or a device.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {Path(path).parent}.")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")
    tempfile.TemporaryFile(dir=target.parent).close()
