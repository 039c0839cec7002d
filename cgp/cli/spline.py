"""`cgp spline`."""

import itertools
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgp import load
from cgp.cli import console, output, places
from cgp.cli.files import check_outputs
from cgp.cli.ranges import held
from cgp.coding import Coding, objects
from cgp.model.framing import distinct_names

_POWERS = range(4)


def run(arguments: Namespace) -> None:
    """Write a row for each cubic piece of the mean: its groups, its ends, and its coefficients."""
    check_outputs({"--out": arguments.out}, [arguments.model])
    output.check(arguments)
    posterior = load(arguments.model)
    at = held(arguments.at, places.codings(posterior))
    found, space = posterior.to_spline(of=arguments.of, at=at), posterior._holding(at)
    along, grouping = ([space.codings[axis] for axis in axes] for axes in (space.smooth, space.grouping))
    splines = found if grouping else {(): found}
    tables = [_pieces(spline, along) for spline in splines.values()]
    groups = np.array([[key] if isinstance(key, str) else key for key in splines], dtype=object)
    groups = np.repeat(groups, [len(next(iter(table.values()))) for table in tables], axis=0)
    header = [*distinct_names([coding.name for coding in grouping], tables[0]), *tables[0]]
    columns = [*map(objects, groups.T), *(np.concatenate([table[name] for table in tables]) for name in tables[0])]
    console.note(_formula(posterior._only(arguments.of).response, along))
    output.write(header, columns, arguments)


def _pieces(spline: Any, along: Sequence[Coding]) -> dict[str, np.ndarray]:
    """Taylor's coefficients about each piece's low corner, which lose no digits to an offset such as a year."""
    breaks = list(map(np.unique, spline.t if len(along) > 1 else [spline.t]))
    lows, highs = (
        np.array(list(itertools.product(*(own[part] for own in breaks)))) for part in (np.s_[:-1], np.s_[1:])
    )
    columns = {
        f"{coding.name}_{end}": coding.in_own_type(corners[:, axis])
        for axis, coding in enumerate(along)
        for end, corners in (("from", lows), ("to", highs))
    }
    for powers in itertools.product(_POWERS, repeat=len(along)):
        derivatives = spline(lows, nu=powers) if len(along) > 1 else spline(lows[:, 0], nu=powers[0])
        columns[f"c{''.join(map(str, powers))}"] = derivatives / math.prod(map(math.factorial, powers))
    return columns


def _formula(response: str, along: Sequence[Coding]) -> str:
    letters = "tuv" if set("tuv").isdisjoint([response, *(coding.name for coding in along)]) else ("dx", "dy", "dz")
    offsets = ", ".join(
        f"{letter} = {coding.name} - {coding.name}_from{' in days' * coding.is_date}"
        for letter, coding in zip(letters, along, strict=False)
    )
    total = {
        1: "c0 + c1*{0} + c2*{0}^2 + c3*{0}^3",
        2: "the sum of cij * {0}^i * {1}^j",
        3: "the sum of cijk * {0}^i * {1}^j * {2}^k",
    }[len(along)].format(*letters)
    return f"In the row whose ends hold a point, {response} = {total}, where {offsets}."
