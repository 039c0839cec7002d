"""The one rule by which a name that a user wrote finds a column, an input, a sheet or a group.

The closest reading wins: the exact name, then one that differs in case or spacing, then one that differs in accents
too. A name with two equally close readings is refused.
"""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from cgp.errors import InputError, suggest

_LIKENESS_OF_A_SLIP = 0.75
"""One wrong letter in four."""


def match(name: str, known: Iterable[str], *, where: str = "The model", what: str = "column") -> str | None:
    """The known name that `name` means, or None. `where` and `what` word the error if it could mean two."""
    known = list(dict.fromkeys(known))
    (position,) = match_columns([name], known, where=where, what=what)
    return None if position is None else known[position]


def find(name: str, known: Sequence[str], *, where: str = "The model", what: str = "column") -> int:
    """The position of the known name that `name` means. An unknown name is refused, with a suggestion."""
    (position,) = match_columns([name], known, where=where, what=what)
    if position is None:
        raise InputError(f"{where} has no {what} {name!r}.{suggest(name, filter(None, known))}")
    return position


def is_misspelt(name: str, others: Sequence[str]) -> bool:
    """Whether one of the others is so like the name that it was probably meant."""
    return bool(difflib.get_close_matches(fold(name), list(map(fold, others)), n=1, cutoff=_LIKENESS_OF_A_SLIP))


def match_columns(
    wanted: Sequence[str], columns: Sequence[str], *, where: str = "The table", what: str = "column"
) -> list[int | None]:
    """The position of each wanted name among `columns`, or None where it is absent. No two names share a column."""
    found: list[int | None] = [None] * len(wanted)
    owners: dict[int, str] = {}
    for spelling in _SPELLINGS:
        free: dict[str, list[int]] = {}
        for position, column in enumerate(columns):
            if column and position not in owners:
                free.setdefault(spelling(column), []).append(position)
        for index, name in enumerate(wanted):
            readings = free.get(spelling(name), []) if found[index] is None else []
            if len(readings) > 1:
                listed = " and ".join(f"{columns[each]!r} ({what} {each + 1})" for each in readings)
                raise InputError(f"{where} has more than one {what} named {name!r}: {listed}. Rename one.")
            for position in readings:
                if position in owners:
                    raise _shared(owners[position], name, columns[position], where, what)
                found[index], owners[position] = position, name
        if None not in found:
            return found
    taken = {fold(columns[position]): position for position in owners}
    for name, position_found in zip(wanted, found, strict=True):
        if position_found is None and fold(name) in taken:
            position = taken[fold(name)]
            raise _shared(owners[position], name, columns[position], where, what)
    return found


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case, spacing and accents: two names can only match if this is the same for both."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", _without_case(name)))


def _trimmed(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip())


def _without_case(name: str) -> str:
    return re.sub(r"[\s_\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


_SPELLINGS = (str, _trimmed, _without_case, fold)
"""Ways to spell a name for comparison, from the strictest to the loosest."""


def _shared(first: str, second: str, column: str, where: str, what: str) -> InputError:
    if first == second:
        return InputError(f"{where} has one {what} {column!r}, and it is asked for twice. Use it once.")
    return InputError(f"{where} has one {what} {column!r}, which cannot stand for both {first!r} and {second!r}.")
