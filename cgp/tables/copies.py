"""Find an input that is the target in another form. A fit would predict from it perfectly, and say nothing."""

from collections.abc import Iterator

import numpy as np

from cgp.tables.selection import TrainingData

_COMPARED_ROWS = 200
_FEWEST_VALUES = 4
"""A straight line passes too easily through fewer different values."""
_MOST_PARTNERS = 30
"""The work grows as the square of the columns."""
_LARGEST_MISS = 0.05
"""As a share of a column's sd. Rounding that is coarser than this could hide any rough likeness."""
_MOST_DECIMALS = 9


def copies_of_target(data: TrainingData) -> list[str]:
    """The inputs that, to within rounding, are the target in other units or on another scale.

    So is one that the target and a second column give: a count, a share, a remainder. An input that nothing else
    could take the place of is never among them, since a straight line is a fine thing to fit.
    """
    rows = slice(None, None, 1 + len(data.y) // _COMPARED_ROWS)
    exact = data.censored[rows] == 0
    X, y = np.asarray(data.X[rows][exact]), data.y[rows][exact]
    numbers = {each.name: X[:, i] for i, each in enumerate(data.codings) if not each.levels and not each.is_date}
    partners = [values[rows][exact] for values in data.per_row.values()]
    found = []
    for name, column in numbers.items() if len(data.codings) > 1 else ():
        others = [values for other, values in numbers.items() if other != name] if len(data.codings) > 2 else []
        with np.errstate(all="ignore"):
            forms = (_forms(each, [*partners, *others][:_MOST_PARTNERS]) for each in (y, y + _rounding(y)))
            if any(_is_linear_in(column, form, np.abs(moved - form)) for form, moved in zip(*forms, strict=True)):
                found.append(name)
    return found


def _forms(y: np.ndarray, partners: list[np.ndarray]) -> Iterator[np.ndarray]:
    yield from (y, np.log(y), np.exp(y), 10**y, 1 / y, np.sqrt(y), y**2, np.log(y / (1 - y)))
    for other in partners:
        yield from (y * other, (1 - y) * other, y / other, other - y, y / (y + other))


def _is_linear_in(column: np.ndarray, form: np.ndarray, rounding_of_form: np.ndarray) -> bool:
    usable = np.isfinite(form**2) & np.isfinite(rounding_of_form)
    if 2 * usable.sum() <= len(form):
        return False
    column, form, rounding_of_form = column[usable], form[usable], rounding_of_form[usable]
    if min(len(np.unique(column)), len(np.unique(form))) < _FEWEST_VALUES:
        return False
    centred = form - form.mean()
    slope = centred @ (column - column.mean()) / (centred @ centred)
    misses = np.abs(column - column.mean() - slope * centred)
    # Whole numbers are exact, unless they are percentages. So are the even steps of a design.
    steps = np.diff(np.unique(column))
    is_percent, is_design = abs(abs(slope) / 100 - 1) < _LARGEST_MISS, np.allclose(steps, steps[0], atol=0)
    own = (_rounding(column) or 0.5) if is_percent else 0.0 if is_design else _rounding(column)
    allowed = own + abs(slope) * rounding_of_form + 1e-7 * column.std()
    # The line itself is a little off, by about the average rounding.
    return bool(np.all(misses <= allowed + allowed.mean()) and misses.std() < _LARGEST_MISS * column.std())


def _rounding(values: np.ndarray) -> float:
    """Half of the last decimal that is written. Whole numbers have none."""
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(values, values.round(decimals), rtol=1e-12, atol=0):
            return 0.5 * 10.0**-decimals if decimals else 0.0
    return 0.0
