"""What every kernel can do, and their sums and products."""

import abc
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.kernels.parameters import Kind, Slot, is_per_input
from cgp.operators.jets import leibniz
from cgp.operators.normal_form import Order


class Kernel(abc.ABC):
    """A covariance function. Combine kernels with `+` and `*`; write one as a `RadialKernel` or `ExpressionKernel`."""

    @property
    def smoothness(self) -> float:
        """How many derivatives f has under this kernel. A subclass that is not infinitely smooth sets a number."""
        return math.inf

    @abc.abstractmethod
    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        """cov(∂^left f(xa), ∂^right f(xb)), for points of shape (…, d) that broadcast together."""

    @abc.abstractmethod
    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        """The gradient of Σ weights · `derivative` over the `slots`, for xa (n, 1, d) and xb (1, m, d)."""

    @abc.abstractmethod
    def node_spacing(self, inputs: int) -> np.ndarray:
        """How far apart quadrature nodes may lie along each input."""

    def slots(self, inputs: int) -> list[Slot]:
        """Every number among the parameters, in a fixed order."""
        slots = []
        for name, kind in parameter_kinds(type(self)).items():
            value = getattr(self, name)
            if not is_per_input(kind):
                slots.append(Slot(kind, None, value))
                continue
            listed = [value] if value is None or isinstance(value, float) else np.ravel(value).tolist()
            if len(listed) not in (1, inputs):
                raise InputError(f"The {name} of {self} has {len(listed)} values, but there are {inputs} input(s).")
            slots += [Slot(kind, axis, each) for axis, each in enumerate(listed * (inputs // len(listed)))]
        return slots

    def with_values(self, values: Iterator[float], inputs: int) -> "Kernel":
        """A copy that takes its `slots` from `values`."""
        changes: dict[str, Any] = {}
        for name, kind in parameter_kinds(type(self)).items():
            if is_per_input(kind):
                listed = list(itertools.islice(values, inputs))
                changes[name] = None if listed[0] is None else listed
            else:
                changes[name] = next(values)
        return attrs.evolve(self, **changes)  # type: ignore[misc]

    @property
    def has_slopes(self) -> bool:
        """Whether it has `slopes` and `slope_variances`, which only save time."""
        return False

    def slopes(self, xa: np.ndarray, xb: np.ndarray, left: np.ndarray, right: np.ndarray | None) -> np.ndarray:
        """The covariances of first derivatives at xa (n, d), each along its own input in `left`, with those at xb.

        Where `right` is None, they are with the values at xb.
        """
        raise NotImplementedError

    def slope_variances(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """The diagonal of `slopes(points, points, axes, axes)`."""
        raise NotImplementedError

    def sweep(self, values: np.ndarray, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        """`derivative` between xa (k, n, d) and xb (k, m, d), under each of k rows of values for the `slots`."""
        kernels = (self.with_values(iter(row), len(left)) for row in values.tolist())
        each = zip(kernels, xa, xb, strict=True)
        return np.array([kernel.derivative(a[:, None], b[None], left, right) for kernel, a, b in each])

    def pulls(
        self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray, axes: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """`gradient`, and the (n, len(axes)) gradient of the same sum over the points xa, along those inputs."""
        forces = np.empty((len(xa), len(axes)))
        for column, axis in enumerate(axes):
            further = (*left[:axis], left[axis] + 1, *left[axis + 1 :])
            # Where two points meet, a rough kernel has no such derivative, and they pull each other nowhere.
            forces[:, column] = np.nansum(weights * self.derivative(xa, xb, further, right), axis=1)
        return self.gradient(xa, xb, left, right, weights), forces

    def __add__(self, other: Any) -> "Kernel":
        return Sum(self, other) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Any) -> "Kernel":
        return Product(self, other) if isinstance(other, Kernel) else NotImplemented


@functools.cache
def parameter_kinds(kernel: Any) -> dict[str, Kind]:
    """The fields of a kernel class that are parameters. Any other field is a setting, which no fit changes."""
    return {field.name: field.metadata["kind"] for field in attrs.fields(kernel) if "kind" in field.metadata}


def structure(kernel: Any) -> tuple:
    """The class and settings of a kernel: all that its compiled blocks depend on."""
    family: Any = type(kernel)
    return family, tuple([(name, getattr(kernel, name)) for name in _settings(family)])


@functools.cache
def _settings(kernel: Any) -> list[str]:
    return [field.name for field in attrs.fields(kernel) if "kind" not in field.metadata]


@attrs.frozen(repr=False)
class Pair(Kernel):
    """Two kernels combined."""

    first: Kernel
    second: Kernel

    @property
    def smoothness(self) -> float:
        return min(self.first.smoothness, self.second.smoothness)

    def slots(self, inputs: int) -> list[Slot]:
        return self.first.slots(inputs) + self.second.slots(inputs)

    def with_values(self, values: Iterator[float], inputs: int) -> Kernel:
        return type(self)(self.first.with_values(values, inputs), self.second.with_values(values, inputs))


class Sum(Pair):
    """The kernel of the sum of two independent processes."""

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        return self.first.derivative(xa, xb, left, right) + self.second.derivative(xa, xb, left, right)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([part.gradient(xa, xb, left, right, weights) for part in (self.first, self.second)])

    def node_spacing(self, inputs: int) -> np.ndarray:
        return np.minimum(self.first.node_spacing(inputs), self.second.node_spacing(inputs))

    def __repr__(self) -> str:
        return f"{self.first} + {self.second}"


class Product(Pair):
    """The product of two kernels, differentiated by Leibniz's rule from the blocks of each."""

    def slots(self, inputs: int) -> list[Slot]:
        first, second = self.first.slots(inputs), self.second.slots(inputs)
        # Only one factor can carry the units of y: a free one, if there is one.
        unitless = second if any(slot.kind == "variance" and slot.value is None for slot in first) else first
        unitless[:] = [slot._replace(kind="shape") if slot.kind == "variance" else slot for slot in unitless]
        return first + second

    def derivative(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order) -> np.ndarray:
        parts = (
            ways * self.first.derivative(xa, xb, *share) * self.second.derivative(xa, xb, *rest)
            for ways, share, rest in _leibniz(left, right)
        )
        return functools.reduce(np.add, parts)

    def gradient(self, xa: np.ndarray, xb: np.ndarray, left: Order, right: Order, weights: np.ndarray) -> np.ndarray:
        parts = []
        for ways, share, rest in _leibniz(left, right):
            first = self.first.gradient(xa, xb, *share, weights=weights * self.second.derivative(xa, xb, *rest))
            second = self.second.gradient(xa, xb, *rest, weights=weights * self.first.derivative(xa, xb, *share))
            parts.append(ways * np.concatenate([first, second]))
        return np.sum(parts, axis=0)

    def node_spacing(self, inputs: int) -> np.ndarray:
        density = np.hypot(1 / self.first.node_spacing(inputs), 1 / self.second.node_spacing(inputs))
        return 1 / np.maximum(density, 1e-300)

    def __repr__(self) -> str:
        return " * ".join(f"({part})" if isinstance(part, Sum) else f"{part}" for part in (self.first, self.second))


def _leibniz(left: Order, right: Order) -> Iterator[tuple[int, tuple[Order, Order], tuple[Order, Order]]]:
    """Each way to share the derivatives between two factors, with its binomial weight."""
    inputs = len(left)
    for ways, share, rest in leibniz(left + right):
        yield ways, (share[:inputs], share[inputs:]), (rest[:inputs], rest[inputs:])
