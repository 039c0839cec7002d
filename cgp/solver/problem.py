"""A fit's data and constraints, checked and in numbers."""

import functools
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import sympy

from cgp.kernels.base import Kernel
from cgp.language.statements import Relation
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Stencil, expand


@attrs.frozen(eq=False)
class Sites:
    """Operators at points: row i is operator `which[i]` of a problem at `points[i]`."""

    which: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, groups: Iterable[tuple[int, np.ndarray]], inputs: int) -> "Sites":
        """Sites from pairs of an operator's index and its points."""
        groups = [(0, np.empty((0, inputs))), *groups]
        which = np.concatenate([np.full(len(points), index) for index, points in groups])
        return cls(which, np.vstack([points for _, points in groups]))

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, rows: Any) -> "Sites":
        return Sites(self.which[rows], self.points[rows])

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(np.concatenate([self.which, other.which]), np.vstack([self.points, other.points]))

    def groups(self) -> dict[int, np.ndarray]:
        """The points of each operator that has any."""
        return {int(index): self.points[self.which == index] for index in np.unique(self.which)}


@attrs.frozen(eq=False)
class Rule:
    """A relation as the solver imposes it."""

    relation: Relation
    owner: int
    """The index of the user's constraint that it comes from."""
    scale: float
    """The size that its operator has for a function like the data."""
    slack: float
    """The paper's σ_v²."""
    soft: bool
    """Whether the user chose that slack."""
    at: np.ndarray | None
    """Its points, where the user fixed them."""


@attrs.frozen(eq=False)
class Series:
    """Measurements of one operator. The first series of a problem holds the values of f."""

    operator: LinearOperator
    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray | None
    """A variance, or one for each row, or None to estimate it."""
    scale: float = 1.0


@attrs.frozen
class Scales:
    """The units of the data, which every default is set in."""

    origin: np.ndarray
    widths: np.ndarray
    centre: float
    spread: float
    amplitude: float
    """The spread about the prior mean, which exceeds `spread` where the user fixed that mean far off."""


@attrs.frozen
class Hyperparameters:
    """The paper's θ, with every value set."""

    kernel: Kernel
    level: float
    """The constant that is added to the problem's mean."""
    noise: tuple[float, ...]
    """The noise variance of each series. It stands in where a series has none of its own."""


@attrs.frozen(eq=False)
class Problem:
    """Everything that is known."""

    rules: tuple[Rule, ...]
    series: tuple[Series, ...]
    mean: sympy.Expr | None
    """The prior mean, or None for a constant to be estimated."""
    domain: np.ndarray
    scales: Scales

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return len(self.domain)

    @property
    def operators(self) -> list[LinearOperator]:
        """Those of the rules, and then those of the series: what the indices of `Sites` refer to."""
        return [rule.relation.operator for rule in self.rules] + [series.operator for series in self.series]

    @property
    def nowhere(self) -> Sites:
        """No sites."""
        return Sites.of([], self.inputs)

    @functools.cached_property
    def data(self) -> Sites:
        """The sites of all measurements."""
        return Sites.of([(len(self.rules) + i, series.points) for i, series in enumerate(self.series)], self.inputs)

    def stencil(self, sites: Sites, kernel: Kernel) -> Stencil:
        """The sites as numbers, with the quadrature that the kernel needs."""
        return self.stencil_at(sites, kernel.node_spacing(self.inputs))

    def stencil_at(self, sites: Sites, spacing: np.ndarray, **options: int) -> Stencil:
        """The sites as numbers, with quadrature nodes `spacing` apart."""
        return expand(self.operators, sites.which, sites.points, spacing, **options)

    def bounds(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound at sites of rules."""
        lower, upper = np.empty((2, len(sites)))
        for index, points in sites.groups().items():
            lower[sites.which == index], upper[sites.which == index] = self.rules[index].relation.bounds(points)
        return lower, upper

    def is_equation(self, sites: Sites) -> np.ndarray:
        """Which sites of rules belong to equations."""
        return np.array([rule.relation.is_equation for rule in self.rules], dtype=bool)[sites.which]

    def slack(self, sites: Sites) -> np.ndarray:
        """σ_v² at sites of rules."""
        return np.array([rule.slack for rule in self.rules])[sites.which]

    def observed(self, equations: Sites) -> np.ndarray:
        """The values at the sites of `equations`, and then at those of the data."""
        return np.concatenate([self.bounds(equations)[0], *(series.values for series in self.series)])

    def noise(self, theta: Hyperparameters) -> np.ndarray:
        """The noise variance of each measurement."""
        each = zip(self.series, theta.noise, strict=True)
        return np.concatenate([np.full(len(s.values), fitted if s.noise is None else s.noise) for s, fitted in each])

    def prior_mean(self, stencil: Stencil, level: float) -> np.ndarray:
        """L μ for each row."""
        return level * stencil.of_constant() + (0 if self.mean is None else apply(stencil, self.mean))


def apply(stencil: Stencil, formula: sympy.Expr) -> np.ndarray:
    """Each row of a stencil applied to a known function."""
    return stencil.of_formula(formula)
