"""A sum of kernels over single inputs or small groups of them, for problems with many inputs."""

import contextlib
import itertools
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp import limits
from cgp.errors import InputError, InputTypeError
from cgp.kernels.base import Kernel, parameter_kinds
from cgp.kernels.effects import Effects
from cgp.kernels.parameters import Slot
from cgp.kernels.radial import RadialKernel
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


def _order(given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) not in (1, 2):
        raise InputError(f"The order of Additive is 1, or 2 to let each pair of inputs interact, not {given!r:.60}.")
    return int(given)


@attrs.frozen(repr=False)
class Additive(Kernel):
    """k(x, z) = Σ kᵢ(x[groupᵢ], z[groupᵢ]): f is a sum of functions that each depend on a few inputs.

    Each term has its own parameters. One that `kernel` gives is fixed in every term, and the others are estimated.
    """

    kernel: Any = attrs.field(converter=_kernels)
    """The kernel of every term, or a list with that of each."""
    groups: Any = attrs.field(default=None, converter=_groups)
    """The positions of the inputs in each term. The default is one term for each input."""
    order: int = attrs.field(default=1, converter=_order)
    """With 2, each pair of inputs has a term too."""

    def __attrs_post_init__(self) -> None:
        if self.groups is not None and self.order > 1:
            raise InputError("Additive takes groups or order=2, not both: list the pairs that interact as groups.")

    @property
    def ties_its_pairs(self) -> bool:
        """Whether a fit gives each pair the sizes and lengthscales of its two inputs, as `Effects` does."""
        if self.order == 1 or not isinstance(self.kernel, RadialKernel):
            return False
        is_plain = set(parameter_kinds(type(self.kernel)).values()) == {"variance", "length"}
        return is_plain and self.kernel.variance is None and self.kernel.lengthscale is None

    @property
    def smoothness(self) -> float:
        kernels = self.kernel if isinstance(self.kernel, tuple) else [self.kernel]
        return min(kernel.smoothness for kernel in kernels)

    def terms(self, inputs: int) -> list[AdditiveTerm]:
        """Each term's `axes` and `kernel`, in a model with that many inputs."""
        groups = self.groups or _subsets(inputs, self.order)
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
        order = f", order={self.order}" * (self.order > 1)
        return f"Additive({kernel}{groups}{order})"


def terms_of(kernel: Kernel, inputs: int) -> list[AdditiveTerm]:
    """The terms of an additive kernel, each under the warps of its own inputs. Any other kernel has none."""
    base, warps = unwarped(kernel)
    if isinstance(base, Effects) and isinstance(base.base, Additive):
        plain = [AdditiveTerm(axes, base.term(axes)) for axes in _subsets(inputs, 2)]
    else:
        plain = base.terms(inputs) if isinstance(base, Additive) else []
    warp_of, terms = {warp.axis: warp for warp in warps}, []
    for axes, own in plain:
        own_warps = [attrs.evolve(warp_of[axis], axis=place) for place, axis in enumerate(axes) if axis in warp_of]
        terms.append(AdditiveTerm(axes, warped(own, tuple(own_warps))))
    return terms


def _subsets(inputs: int, order: int) -> tuple[tuple[int, ...], ...]:
    """Each input, and at order 2 then each pair."""
    limits.PAIRED_INPUTS.check(inputs * (order > 1))
    return tuple(axes for size in range(1, order + 1) for axes in itertools.combinations(range(inputs), size))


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
