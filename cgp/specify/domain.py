"""The box in which the constraints hold, from what the user stated and from the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cgp import names
from cgp.coding import Coding, is_number
from cgp.errors import InputError, suggest
from cgp.language.scope import Scope
from cgp.validation import as_floats

Entry = np.ndarray | tuple
"""What a domain states of one input: two floats; or else two dates or durations, or the names of its groups."""


def checked_domain(given: Any) -> dict[str, Entry] | np.ndarray | list[Entry] | None:
    """The argument `domain`, with one entry for each input that it gives. Only numbers can be checked this early."""
    if given is None:
        return None
    listed = list(given.values()) if isinstance(given, Mapping) else given
    entries: Any = _numeric_box(listed) if _is_numeric(listed) else [_entry(each) for each in _rows(listed)]
    if not isinstance(given, Mapping):
        return entries
    if len(entries) != len(given):
        raise InputError(f"domain must hold one pair (low, high) for each input, not {given!r:.80}.")
    return dict(zip(map(str, given), entries, strict=True))


def by_input(domain: Any, scope: Scope) -> dict[int, Entry]:
    """The entries of a checked domain, by the position of their input."""
    if domain is not None and not isinstance(domain, dict):
        if len(domain) != len(scope.inputs):
            raise InputError(f"domain has {len(domain)} pair(s), but there are {len(scope.inputs)} input(s).")
        return dict(enumerate(domain))
    known, symbols, entries = scope.input_names(), scope.f.inputs, {}
    for name, entry in (domain or {}).items():
        if (found := names.match(name, known, what="input")) is None:
            raise InputError(f"domain names the unknown input {name!r}.{suggest(name, scope.inputs)}")
        entries[symbols.index(known[found])] = entry
    return entries


def box(stated: Mapping[int, Entry], codings: Sequence[Coding], data: Sequence[np.ndarray]) -> np.ndarray:
    """The (d, 2) lows and highs: the data's bounding box, wherever the user stated none."""
    low = np.min([points.min(axis=0, initial=np.inf) for points in data], axis=0)
    high = np.max([points.max(axis=0, initial=-np.inf) for points in data], axis=0)
    ends = np.column_stack([low, high])
    for index, coding in enumerate(codings):
        if coding.levels:
            ends[index] = _all_groups(coding, stated.get(index))
        elif index in stated:
            ends[index] = _range(coding, stated[index])
    if not np.isfinite(ends).all():
        raise InputError("There are no rows of data: give X and y, or a domain for a fit without them.")
    return ends


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str | bytes) and np.iterable(value)


def _is_numeric(value: Any) -> bool:
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufc":
        return array.dtype.kind != "c"
    return all(map(_is_numeric, value)) if _is_sequence(value) else is_number(value)


def _rows(listed: Any) -> list:
    """The entries of a domain. One that has a single input may leave out the outer brackets."""
    if not _is_sequence(listed):
        raise InputError(f"domain must hold one pair (low, high) for each input, not {listed!r:.80}.")
    return list(listed) if any(map(_is_sequence, listed)) else [listed]


def _entry(given: Any) -> Entry:
    if not _is_sequence(given):
        raise InputError(
            f"domain must hold a pair (low, high), or a list of groups, for each input, not {given!r:.80}."
        )
    return _numeric_box([given])[0] if _is_numeric(given) else tuple(given)


def _numeric_box(listed: Any) -> np.ndarray:
    ends = np.atleast_2d(as_floats("domain", listed))
    if ends.ndim != 2 or ends.shape[1] != 2:
        raise InputError(f"domain must hold one pair (low, high) for each input, not an array of shape {ends.shape}.")
    for low, high in ends[ends[:, 0] > ends[:, 1]]:
        raise _empty(f"{low:g}", f"{high:g}")
    return ends


def _range(coding: Coding, entry: Entry) -> tuple[float, float]:
    if len(entry) != 2:
        raise InputError(f"domain must give {coding.name!r} one pair (low, high), not {entry!r:.80}.")
    try:
        low, high = map(coding.number, entry)
    except InputError as error:
        raise InputError(f"The domain cannot be used. {error}") from None
    if low > high:
        raise _empty(coding.text(low), coding.text(high))
    return low, high


def _all_groups(coding: Coding, entry: Entry | None) -> tuple[float, float]:
    """A pair of positions, as in another posterior's domain, may not leave a group out."""
    last = len(coding.levels) - 1
    if isinstance(entry, np.ndarray) and (entry[0] > 0 or entry[1] < last):
        raise InputError(
            f"{coding.name!r} holds groups, so domain cannot give it a range. To limit a constraint to a group, "
            f'end its text with: for {coding.name} == "{coding.levels[0]}"'
        )
    return 0, last


def _empty(low: str, high: str) -> InputError:
    return InputError(f"The domain is empty: its low end, {low}, lies above its high end, {high}.")
