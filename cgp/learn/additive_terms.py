"""A term of an additive kernel as a few features: its values on an even grid, and a cubic spline between those."""

import functools
import itertools
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.kernels.additive import AdditiveTerm
from cgp.kernels.base import Kernel, structure
from cgp.kernels.radial import RadialKernel
from cgp.kernels.warped import Warped, unwarped

LENGTHS = np.geomspace(0.025, 6, 12)
"""The lengthscales that a term can have, as shares of the range of an input."""
SIZES = np.geomspace(1e-9, 10, 50)
"""The variances that a term can have about its own mean, as shares of the variance of y."""
_NODES = {1: (7, 10, 14, 20, 28, 40, 56), 2: (4, 6, 8, 11), 3: (4, 5)}
"""Nodes along each input to take in turn, by the number of inputs in the term."""


class Correlation(NamedTuple):
    """A term of variance 1 on its grid."""

    root: np.ndarray
    """Of the correlations between the nodes."""
    variation: float
    """Its variance about its own mean. Under a long lengthscale that is a small share."""
    left_out: float
    """The variance that the spline misses between the nodes."""


@attrs.define(eq=False)
class GridTerm:
    """A term with its present hyperparameters. Rows are in units of their range, and y in units of its spread."""

    kernel: Kernel
    rows: np.ndarray
    widths: np.ndarray
    spread: float
    given_variance: float | None
    given_lengths: list[float | None]
    form: tuple
    """The kernel's class, its settings and its shape parameters."""
    lengths: tuple[float, ...]
    variance: float = 0.0
    fineness: int = 0

    @classmethod
    def of(cls, term: AdditiveTerm, points: np.ndarray, default_widths: np.ndarray, spread: float) -> "GridTerm":
        """The term at some rows, with a middling lengthscale."""
        axes, kernel = list(term.axes), unwarped(term.kernel)[0]
        rows = term.kernel.moved(points[:, axes]) if isinstance(term.kernel, Warped) else points[:, axes]
        widths = np.where(np.ptp(rows, axis=0) > 0, np.ptp(rows, axis=0), default_widths[axes])
        variance, *others = (slot.value for slot in kernel.slots(len(axes)))
        given = [length and length / width for length, width in zip(others, widths.tolist(), strict=False)]
        return cls(
            kernel,
            (rows - rows.min(axis=0)) / widths,
            widths,
            spread,
            given_variance=variance and variance / spread**2,
            given_lengths=given,
            form=(*structure(kernel), tuple(others[len(axes) :])),
            lengths=tuple(length or float(LENGTHS[len(LENGTHS) // 2]) for length in given),
        )

    @property
    def nodes(self) -> int:
        """The number of nodes along each input."""
        return _NODES[len(self.lengths)][self.fineness]

    @property
    def size(self) -> int:
        """The number of features."""
        return self.nodes ** len(self.lengths)

    @property
    def can_be_finer(self) -> bool:
        """Whether there is a finer grid."""
        return self.fineness + 1 < len(_NODES[len(self.lengths)])

    @property
    def correlation(self) -> Correlation:
        """Under the present lengthscales."""
        return _correlation(self.form, self.lengths, self.nodes)

    @property
    def root(self) -> np.ndarray:
        """Of the present covariance between the nodes."""
        return self.variance**0.5 * self.correlation.root

    def features(self) -> np.ndarray:
        """The weight of each node in each row."""
        weights = [_spline_weights(self.nodes)(column) for column in self.rows.T]
        return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), weights)

    def choices(self, axis: int) -> tuple[list[tuple[float, ...]], np.ndarray, np.ndarray]:
        """For each of `LENGTHS` along one input: the lengthscales, the root, and the variance for each of `SIZES`.

        A parameter that the user gave has that value in every choice.
        """
        given = self.given_lengths[axis]
        lengths = [(*self.lengths[:axis], given or each, *self.lengths[axis + 1 :]) for each in LENGTHS.tolist()]
        roots, variations, _ = zip(*(_correlation(self.form, each, self.nodes) for each in lengths), strict=True)
        variances = SIZES / np.array(variations)[:, None]
        return (
            lengths,
            np.array(roots),
            np.full_like(variances, self.given_variance) if self.given_variance else variances,
        )

    def values(self) -> list[float]:
        """The kernel's slots in the user's units."""
        present = [self.variance * self.spread**2, *(self.widths * self.lengths).tolist(), *self.form[2]]
        return [slot.value or value for slot, value in zip(self.kernel.slots(len(self.widths)), present, strict=True)]


def fits_a_grid(term: AdditiveTerm) -> bool:
    """Whether the term has few inputs, and nothing to learn but a variance and lengthscales."""
    kernel, inputs = unwarped(term.kernel)[0], len(term.axes)
    if inputs not in _NODES or not isinstance(kernel, RadialKernel):
        return False
    return all(slot.value is not None for slot in kernel.slots(inputs)[1 + inputs :])


@functools.cache
def _spline_weights(nodes: int) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes))


@functools.lru_cache(maxsize=1024)
def _correlation(form: tuple, lengths: tuple[float, ...], nodes: int) -> Correlation:
    (family, settings, shape), inputs = form, len(lengths)
    kernel = family(**dict(settings)).with_values(iter([1.0, *lengths, *shape]), inputs)
    line = np.linspace(0, 1, nodes)
    halfway = (line[1:] + line[:-1]) / 2
    grid, between = (np.array(list(itertools.product(each, repeat=inputs))) for each in (line, halfway))
    own, cross = (
        kernel.derivative(each[:, None], grid[None], (0,) * inputs, (0,) * inputs) for each in (grid, between)
    )
    weights = functools.reduce(np.kron, [_spline_weights(nodes)(halfway)] * inputs)
    left_out = own[0, 0] + np.mean(np.sum(weights * (weights @ own - 2 * cross), axis=1))
    values, vectors = np.linalg.eigh(own)
    variation = max(own[0, 0] - own.mean(), np.finfo(float).eps)
    return Correlation(vectors * np.sqrt(np.maximum(values, 0)), float(variation), max(float(left_out), 0.0))
