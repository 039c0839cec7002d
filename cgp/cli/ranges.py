"""--domain and --grid, once the names of the inputs are known."""

import math
from collections.abc import Sequence

import numpy as np

from cgp.cli.values import Range
from cgp.errors import InputError, suggest
from cgp.limits import Limit
from cgp.tables import Table

_GRID_POINTS = Limit("grid points", 1_000_000, "Use a smaller count, or hold some inputs fixed with NAME=VALUE.")


def by_input(option: str, ranges: Sequence[Range], inputs: Sequence[str]) -> dict[str, list[float]]:
    """The numbers given for each input. Ranges without names go with the inputs in order."""
    names = [each.name for each in ranges]
    if None in names and (any(names) or len(names) != len(inputs)):
        raise InputError(f"{option} must name its inputs, as in {inputs[0]}=..., or give one range for each in order.")
    found = [inputs[i] if name is None else _input(option, name, inputs) for i, name in enumerate(names)]
    for name in found:
        if found.count(name) > 1:
            raise InputError(f"{option} gives {name!r} more than once.")
    return {name: each.numbers for name, each in zip(found, ranges, strict=True)}


def grid_points(ranges: Sequence[Range], inputs: Sequence[str], domain: np.ndarray) -> np.ndarray:
    """The points of a grid, with the last input changing fastest."""
    counts = [each for each in ranges if each.name is None and len(each.numbers) == 1]
    if len(counts) > 1:
        raise InputError("--grid takes one bare count. To set each input's own, write NAME=LOW:HIGH:COUNT.")
    given, sides = by_input("--grid", [each for each in ranges if each not in counts], inputs), []
    for name, (low, high) in zip(inputs, domain, strict=True):
        if name not in given and not counts and low < high:
            raise InputError(f"--grid leaves out {name!r}. Add {name}=VALUE, {name}=LOW:HIGH:COUNT or a bare count.")
        numbers = given.get(name) or ([low, high, *counts[0].numbers] if low < high else [low])
        sides.append((numbers[0], numbers[1], int(numbers[2])) if len(numbers) == 3 else (numbers[0], numbers[0], 1))
    _GRID_POINTS.check(math.prod(float(count) for *_, count in sides))
    axes = [np.linspace(*side) for side in sides]
    points = np.empty((1, 0))
    for axis in axes:  # meshgrid stops at 32 inputs.
        points = np.column_stack([np.repeat(points, len(axis), axis=0), np.tile(axis, len(points))])
    return points


def _input(option: str, name: str, inputs: Sequence[str]) -> str:
    """Names match as loosely here as they do in a file."""
    try:
        return inputs[Table("", tuple(inputs), (), ()).find(name)]
    except InputError:
        raise InputError(f"{option} names the unknown input {name!r}.{suggest(name, inputs)}") from None
