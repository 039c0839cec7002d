"""A sum of kernels over single inputs or small groups of them, for problems with many inputs."""

import contextlib
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.errors import InputError, InputTypeError
from cgp.kernels.base import Kernel
from cgp.kernels.parameters import Slot
from cgp.kernels.warped import unwarped, warped
from cgp.operators.normal_form import Order


class AdditiveTerm(NamedTuple):
    """One term of the sum: a kernel that sees only the inputs `axes`, which are in rising order."""

    axes: tuple[int, ...]
    kernel: Kernel

    def survives(self, along: set[int]) -> bool:
        """Whether anything is left of the term after derivatives along those inputs."""
        return along.issubset(self.axes)

    def arguments(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> tuple[Any, Any, Order, Order]:
        """The points and orders as the term's kernel sees them."""
        own_left, own_right = (tuple(order[axis] for axis in self.axes) for order in (left, right))
        return xa.take(self.axes, axis=-1), xb.take(self.axes, axis=-1), own_left, own_right


def _kernels(given: Any) -> Kernel | tuple[Kernel, ...]:
    if isinstance(given, Kernel):
        return given
    if isinstance(given, list | tuple) and given and all(isinstance(each, Kernel) for each in given):
        return tuple(given)
    raise InputTypeError(f"Additive needs a kernel, such as cgp.Matern52(), or one for each term, not {given!r:.60}.")


def _groups(given: Any) -> tuple[tuple[int, ...], ...] | None:
    if given is None:
        return None
    form = f"groups must list the positions of the inputs in each term, as in [[0, 1], [2]], not {given!r:.60}."
    try:
        groups = [[group] if isinstance(group, numbers.Integral) else list(group) for group in given]
    except TypeError:
        raise InputTypeError(form) from None
    positions = [axis for group in groups for axis in group]
    if not all(isinstance(axis, numbers.Integral) and not isinstance(axis, bool) for axis in positions):
        raise InputTypeError(form)
    if not groups or not all(groups) or min(positions) < 0 or any(len(set(group)) < len(group) for group in groups):
        raise InputError(form)
    return tuple(tuple(sorted(map(int, group))) for group in groups)


@attrs.frozen(repr=False)
class Additive(Kernel):
    """k(x, z) = Σ kᵢ(x[groupᵢ], z[groupᵢ]): f is a sum of functions that each depend on a few inputs.

    Each term has its own parameters. One that `kernel` gives is fixed in every term, and the others are estimated.
    """

    kernel: Any = attrs.field(converter=_kernels)
    """The kernel of every term, or a list with that of each."""
    groups: Any = attrs.field(default=None, converter=_groups)
    """The positions of the inputs in each term. The default is one term for each input."""

    @property
    def smoothness(self) -> float:
        kernels = self.kernel if isinstance(self.kernel, tuple) else [self.kernel]
        return min(kernel.smoothness for kernel in kernels)

    def terms(self, inputs: int) -> list[AdditiveTerm]:
        """Each term's `axes` and `kernel`, in a model with that many inputs."""
        groups = self.groups or tuple((axis,) for axis in range(inputs))
        if (last := max(map(max, groups))) >= inputs:
            raise InputError(f"The groups of Additive name the input {last}, but there are {inputs}, counted from 0.")
        if isinstance(self.kernel, Kernel):
            return list(map(AdditiveTerm, groups, _shared_out(self.kernel, groups, inputs)))
        if len(self.kernel) != len(groups):
            raise InputError(f"Additive has {len(self.kernel)} kernel(s) for {len(groups)} term(s).")
        return list(map(AdditiveTerm, groups, self.kernel))

    def slots(self, inputs: int) -> list[Slot]:
        return [
            Slot(kind, None if axis is None else axes[axis], value)
            for axes, kernel in self.terms(inputs)
            for kind, axis, value in kernel.slots(len(axes))
        ]

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        kernels = [kernel.with_values(values, len(axes)) for axes, kernel in self.terms(inputs)]
        return attrs.evolve(self, kernel=kernels)

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        result, along = np.zeros(np.broadcast_shapes(xa.shape, xb.shape)[:-1]), _differentiated(left, right)
        for term in self.terms(len(left)):
            if term.survives(along):
                result += term.kernel.derivative(*term.arguments(xa, xb, left, right))
        return result

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        parts, along = [], _differentiated(left, right)
        for term in self.terms(len(left)):
            if term.survives(along):
                parts.append(term.kernel.gradient(*term.arguments(xa, xb, left, right), weights))
            else:
                parts.append(np.zeros(len(term.kernel.slots(len(term.axes)))))
        return np.concatenate(parts)

    def node_spacing(self, inputs: int) -> np.ndarray:
        spacing = np.full(inputs, np.inf)
        for axes, kernel in self.terms(inputs):
            np.minimum.at(spacing, list(axes), kernel.node_spacing(len(axes)))
        return spacing

    def __repr__(self) -> str:
        kernel = list(self.kernel) if isinstance(self.kernel, tuple) else self.kernel
        groups = "" if self.groups is None else f", groups={[list(group) for group in self.groups]}"
        return f"Additive({kernel}{groups})"


def terms_of(kernel: Kernel, inputs: int) -> list[AdditiveTerm]:
    """The terms of an additive kernel, each under the warps of its own inputs. Any other kernel has none."""
    base, warps = unwarped(kernel)
    if not isinstance(base, Additive):
        return []
    warp_of, terms = {warp.axis: warp for warp in warps}, []
    for axes, own in base.terms(inputs):
        own_warps = [attrs.evolve(warp_of[axis], axis=place) for place, axis in enumerate(axes) if axis in warp_of]
        terms.append(AdditiveTerm(axes, warped(own, tuple(own_warps))))
    return terms


def _differentiated(left: Order, right: Order) -> set[int]:
    return {axis for axis, counts in enumerate(zip(left, right, strict=True)) if any(counts)}


def _shared_out(kernel: Kernel, groups: tuple, inputs: int) -> list[Kernel]:
    """The kernel for each term. Where it lists a value for each input of the whole model, a term takes its own."""
    with contextlib.suppress(InputError):
        for size in set(map(len, groups)):
            kernel.slots(size)
        return [kernel] * len(groups)
    slots = kernel.slots(inputs)
    # A parameter is one slot, or a run of them with one for each input.
    starts = [index for index, slot in enumerate(slots) if not slot.axis]
    kernels = []
    for axes in groups:
        chosen = [start + step for start in starts for step in ([0] if slots[start].axis is None else axes)]
        values: list = [slots[index].value for index in chosen]
        kernels.append(kernel.with_values(iter(values), len(axes)))
    return kernels
