"""The library counts rows from 0, and only those that it was given. Users know a row by its number in their file."""

import contextlib
import re
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from cgp.errors import InputError, RowError


@attrs.frozen(eq=False)
class Origins:
    """Where the rows that the library was given stand in their files."""

    files: tuple[tuple[str, np.ndarray], ...]
    """The name of each file, and the numbers of the rows that were taken from it."""

    def among(self, rows: np.ndarray) -> "Origins":
        """With only some rows of the first file."""
        (source, numbers), *others = self.files
        return Origins(((source, numbers[rows]), *others))

    def of(self, row: int) -> tuple[str, int]:
        """The file of a row, and its number there."""
        for source, numbers in self.files:
            if row < len(numbers):
                return source, int(numbers[row])
            row -= len(numbers)
        raise IndexError(row)

    def records(self, rows: Iterable[int]) -> list[dict]:
        """Rows as JSON shows them."""
        return [{"file": source, "row": number} for source, number in map(self.of, rows)]

    def listed(self, rows: Iterable[int]) -> dict[str, str]:
        """For each file that has some of the rows, their numbers with commas between."""
        found = list(map(self.of, rows))
        return {source: ", ".join(str(number) for each, number in found if each == source) for source in dict(found)}

    @contextlib.contextmanager
    def in_errors(self) -> Iterator[None]:
        """Let an error about a row name its file, and its number there."""
        try:
            yield
        except RowError as error:
            source, number = self.of(error.row)
            message = re.sub(rf"\b([Rr]ow) {error.row}\b(?:,? \(?counted from 0\)?)?", rf"\1 {number}", str(error))
            raise InputError(f"{source}: {message}") from None
