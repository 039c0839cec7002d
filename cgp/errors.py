"""The errors and warnings that cgp raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import SupportsIndex

COARSE_QUADRATURE = (
    "An integral spans too many lengthscales, or has too rough a weight, for its quadrature to be accurate."
)


class CGPError(Exception):
    """The base of every error that cgp raises on purpose."""


class InputError(CGPError, ValueError):
    """A value that cannot be used: the message names the cause."""


class RowError(InputError):
    """A value in one row of the data that cannot be used. The message holds the words "row N", counted from 0."""

    def __init__(self, message: str, row: SupportsIndex) -> None:
        super().__init__(message)
        self.row = int(row)

    def __reduce__(self) -> tuple:
        return type(self), (str(self), self.row)


class InputTypeError(CGPError, TypeError):
    """An argument of the wrong type."""


class SamplerError(CGPError):
    """A sampler could not do a problem within its bounded effort."""


class PluginError(CGPError):
    """A plugin is missing, failed to load, or broke its protocol."""


class ConstraintWarning(UserWarning):
    """A result that holds less than was asked: a conflict, a missed target, or too few effective draws."""


def warn(message: str) -> None:
    """Issue a `ConstraintWarning` that points at the caller's own line, however deep in cgp it arose."""
    package = (str(Path(__file__).parent / "_")[:-1], "<attrs")
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConstraintWarning, stacklevel=level)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name or else lists them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f" Did you mean {by_folded[nearest[0]]!r}?"
    return f" Known: {', '.join(list(by_folded.values())[:30])}." if by_folded else ""
