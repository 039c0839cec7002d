"""The check of a kernel."""

import itertools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cgp import registry
from cgp.kernels.base import Kernel
from cgp.model.prior_covariance import covariance
from cgp.operators.normal_form import Order
from cgp.testing.failure import Fault, checking, require_close
from cgp.validation import check_at_least, checked

_POINTS = 24
_STEP = 1e-6
_MOST_DERIVATIVES = 4
"""Enough to expose a Matérn 7/2 that claims to be infinitely smooth."""


@checked
def check_kernel(kernel: Any, *, inputs: int = 2, reference: Callable | None = None, units: bool = True) -> None:
    """Check a kernel's symmetry, positive definiteness, derivatives, smoothness, gradient, units and integrals.

    Args:
        kernel: A registered name, a class, or a `Kernel`. Parameters that it leaves out get arbitrary values.
        inputs: The number of inputs to check it with.
        reference: Another implementation, `(kernel, x, z) -> float`, given the kernel with all its values filled in
            and two points of shape (inputs,).
        units: Whether to require that the kinds of its parameters make it independent of units and offsets.
    """
    check_at_least("inputs", inputs, 1)
    entry = registry.resolve("kernel", kernel)
    with checking(entry):
        trial = _Trial.of(entry.implementation, inputs)
        _check_values(trial, reference)
        _check_derivatives(trial)
        _check_smoothness(trial)
        _check_gradient(trial)
        if units:
            _check_units(trial)
        _check_quadrature(trial)


@attrs.frozen(eq=False)
class _Trial:
    """A kernel with all its values, and points on its own scale."""

    kernel: Kernel
    slots: list
    lengths: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, given: Any, inputs: int) -> "_Trial":
        kernel, rng = given() if callable(given) else given, np.random.default_rng(0)
        if not isinstance(kernel, Kernel):
            raise Fault(f"must be a cgp.Kernel, not {kernel!r:.60}")
        if not attrs.has(type(kernel)) or any(
            isinstance(getattr(type(kernel), name, None), type(attrs.field())) for name in dir(kernel)
        ):
            raise Fault("needs the decorator @attrs.frozen, without which its parameters are not fields")
        slots: list = [
            slot._replace(value=rng.uniform(0.6, 1.6)) if slot.value is None else slot for slot in kernel.slots(inputs)
        ]
        centre, lengths = np.zeros(inputs), np.full(inputs, np.inf)
        for kind, axis, value in slots:
            if kind == "location":
                centre[axis] = value
            elif axis is not None:
                lengths[axis] = min(lengths[axis], value)
        lengths[np.isinf(lengths)] = 1
        points = centre + lengths * rng.uniform(-1.5, 1.5, (_POINTS, inputs))
        return cls(kernel, slots, lengths, points).with_values([slot.value for slot in slots])

    def with_values(self, values: list) -> "_Trial":
        return attrs.evolve(self, kernel=self.kernel.with_values(iter(values), len(self.lengths)))

    @property
    def orders(self) -> list[Order]:
        """f, its slopes along the first and the last input, and two second derivatives, as far as they exist."""
        orders = [self.order(*axes) for axes in [(), (0,), (-1,), (0, 0), (0, -1)]]
        return [order for order in dict.fromkeys(orders) if sum(order) <= self.kernel.smoothness]

    def order(self, *axes: int) -> Order:
        return tuple(np.eye(len(self.lengths), dtype=int)[list(axes)].sum(axis=0).tolist())

    def block(self, left: Order, right: Order, shift: Any = 0.0) -> np.ndarray:
        """The covariance among the points, with those on the left shifted."""
        values = self.kernel.derivative((self.points + shift)[:, None], self.points[None], left, right)
        if np.shape(values) != (_POINTS, _POINTS):
            raise Fault(f"returned the shape {np.shape(values)}, where {(_POINTS, _POINTS)} was asked for")
        if not np.isfinite(values).all():
            hint = f" It declares the smoothness {self.kernel.smoothness}; one with a kink must be a RadialKernel"
            raise Fault(f"is not finite in {_named(left, right)}" + f".{hint}" * any(left + right))
        return values

    def slope(self, left: Order, right: Order) -> np.ndarray:
        """A block by a central difference of the block with one derivative fewer on the left."""
        axis = int(np.flatnonzero(left)[0])
        unit = np.array(self.order(axis))
        lower, step = tuple((left - unit).tolist()), _STEP * self.lengths[axis]
        return (self.block(lower, right, step * unit) - self.block(lower, right, -step * unit)) / (2 * step)

    def tolerance(self, left: Order, right: Order, share: float) -> float:
        """A share of the block's size, or of the size that rounding gives a block of zeros."""
        natural = np.abs(self.block(self.order(), self.order())).max() / np.prod(self.lengths ** np.add(left, right))
        return float(share * max(np.abs(self.block(left, right)).max(), natural))


def _named(left: Order, right: Order) -> str:
    def text(order: Order) -> str:
        inputs = ",".join(f"x{axis}" for axis, count in enumerate(order) for _ in range(count))
        return f"D[{inputs}] f" if inputs else "f"

    return f"cov({text(left)}, {text(right)})"


def _check_values(trial: _Trial, reference: Callable | None) -> None:
    plain = trial.order()
    values, tolerance = trial.block(plain, plain), trial.tolerance(plain, plain, 1e-9)
    require_close(values, values.T, tolerance, "is not symmetric in its two points")
    least = np.linalg.eigvalsh(values)[0]
    if least < -tolerance * _POINTS:
        raise Fault(f"is not positive definite: a covariance matrix has the eigenvalue {least:.3g}")
    paired = trial.kernel.derivative(trial.points, trial.points[::-1], plain, plain)
    require_close(paired, values[:, ::-1].diagonal(), tolerance, "does not broadcast over its points")
    if reference is not None:
        expected = [[reference(trial.kernel, x, z) for z in trial.points] for x in trial.points]
        require_close(values, expected, 100 * tolerance, "differs from the reference")


def _check_derivatives(trial: _Trial) -> None:
    """Between different points. Where they meet is a matter of smoothness."""
    apart = ~np.eye(_POINTS, dtype=bool)
    for left, right in itertools.product(trial.orders[1:], trial.orders):
        values, tolerance = trial.block(left, right), trial.tolerance(left, right, 1e-5)
        fault = f"differs from finite differences in {_named(left, right)}"
        require_close(values[apart], trial.slope(left, right)[apart], tolerance, fault)
        fault = f"has a {_named(right, left)} that is not the transpose of {_named(left, right)}"
        require_close(trial.block(right, left).T, values, tolerance, fault)


def _check_smoothness(trial: _Trial) -> None:
    """A derivative of f exists if its variance is the limit of that of difference quotients."""
    for count in range(1, int(min(trial.kernel.smoothness, _MOST_DERIVATIVES)) + 1):
        order = trial.order(*[0] * count)
        fault = (
            f"declares the smoothness {trial.kernel.smoothness}, but f has only {count - 1} derivative(s), "
            f"going by {_named(order, order)} where the points meet"
        )
        variances, limits = trial.block(order, order).diagonal(), trial.slope(order, order).diagonal()
        require_close(variances, limits, trial.tolerance(order, order, 1e-3), fault)


def _check_gradient(trial: _Trial) -> None:
    weights = np.random.default_rng(1).standard_normal((_POINTS, _POINTS))
    values = np.array([slot.value for slot in trial.slots])
    steps = _STEP * np.array(
        [trial.lengths[axis] if kind == "location" else value for kind, axis, value in trial.slots]
    )
    for left, right in itertools.combinations_with_replacement(trial.orders[:2], 2):
        gradient = trial.kernel.gradient(trial.points[:, None], trial.points[None], left, right, weights)
        if np.shape(gradient) != values.shape:
            raise Fault(f"returned a gradient of shape {np.shape(gradient)} for {len(values)} parameter value(s)")
        for index, move in enumerate(np.diag(steps)):
            above, below = (trial.with_values((values + sign * move).tolist()).block(left, right) for sign in (1, -1))
            changes = weights * (above - below) / (2 * steps[index])
            tolerance = 1e-6 * np.abs(changes).sum() + trial.tolerance(left, right, 1e-12) / steps[index]
            fault = f"has a wrong gradient of {_named(left, right)} by slot {index}, a {trial.slots[index].kind}"
            require_close(gradient[index], changes.sum(), tolerance, fault)


def _check_units(trial: _Trial) -> None:
    """Change units and offsets as a fit would, going by the kind of each parameter."""
    plain, amplitude = trial.order(), 7.0
    stretch = 3.0 + np.arange(len(plain))
    offset = 11.3 * stretch * trial.lengths
    values = []
    for kind, axis, value in trial.slots:
        factor = stretch[axis] if axis is not None else amplitude**2 if kind == "variance" else 1
        values.append(value * factor + (offset[axis] if kind == "location" else 0))
    moved = attrs.evolve(trial.with_values(values), points=trial.points * stretch + offset)
    fault = "depends on the units or offsets of x and y, so a parameter is missing or of the wrong kind"
    tolerance = trial.tolerance(plain, plain, 1e-7)
    require_close(moved.block(plain, plain) / amplitude**2, trial.block(plain, plain), tolerance, fault)


def _check_quadrature(trial: _Trial) -> None:
    """An integral over several lengthscales, against the midpoint rule on a fine grid."""
    plain, width, count = trial.order(), float(8 * trial.lengths[0]), 4000
    start, others = trial.points[:1], trial.points[1:]
    grid = start + np.outer((np.arange(count) + 0.5) / count * width - width / 2, trial.order(0))
    values = trial.kernel.derivative(grid[:, None], others[None], plain, plain)
    found = covariance(trial.kernel, start, others, f"Int[x0=x0 - {width / 2!r}..x0 + {width / 2!r}] f")[0]
    fault = "has integrals that are off, so its quadrature nodes lie too far apart"
    require_close(found, width * values.mean(axis=0), 1e-3 * width * np.abs(values).mean(axis=0).max(), fault)
