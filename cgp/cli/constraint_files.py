"""Constraints in a text file, and errors that name their line."""

import contextlib
import re
from collections.abc import Iterator, Mapping

from cgp.errors import InputError
from cgp.tables import read_text

_BEFORE_COMMENT = re.compile(r"""(?:`[^`]*`|"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’|[^#])*""")
_ABOVE_CARET = re.compile(r"\n {4}(.*)\n +\^")


def read_constraints(path: str) -> dict[str, str]:
    """The text on each line of a file, without comments, and where it stands."""
    places: dict[str, str] = {}
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if text := _BEFORE_COMMENT.findall(line)[0].replace("\t", " ").strip():
            places.setdefault(text, f"{'standard input' if path == '-' else path}, line {number}")
    if not places:
        raise InputError(f"{path} holds no constraint. Write one on each line.")
    return places


@contextlib.contextmanager
def located(places: Mapping[str, str]) -> Iterator[None]:
    """Put the file and line before an error that quotes one of these texts. Most faults show only during the fit."""
    try:
        yield
    except InputError as error:
        shown = "".join(_ABOVE_CARET.findall(str(error)))
        for text, place in places.items():
            # An error shows only part of a long line.
            if repr(text) in str(error) or shown.split() == text.split() or (len(shown) >= 100 and shown in text):
                raise InputError(f"{place}: {error}") from None
        raise
