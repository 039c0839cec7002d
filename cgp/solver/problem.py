"""A fit's data and constraints, checked and in numbers."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import sympy

from cgp.kernels.base import Kernel
from cgp.kernels.warped import spacing_of
from cgp.language.statements import Relation
from cgp.noise.base import Noise
from cgp.noise.builtin import Normal
from cgp.operators.formulas import constant_value
from cgp.operators.lattice import with_lattice
from cgp.operators.normal_form import LinearOperator
from cgp.operators.quadrature import Spacing
from cgp.operators.stencil import Stencil, expand
from cgp.solver.links import IDENTITY, Link
from cgp.solver.scatter import Scatter
from cgp.solver.tangent import PilotCurve, linearised_stencil, mean_jet

_MANY_INTEGRALS = 16
"""With fewer among the measurements, their quadrature costs less than their covariances."""


@attrs.frozen(eq=False)
class Sites:
    """Operators at points: row i is operator `which[i]` of a problem at `points[i]`."""

    which: np.ndarray
    points: np.ndarray
    symbols: np.ndarray | None = None
    """A column for each symbol that differs from row to row of an observation, and zeros for the other rows."""

    @classmethod
    def of(cls, groups: Iterable[tuple[int, np.ndarray]], inputs: int) -> "Sites":
        """Sites from pairs of an operator's index and its points."""
        groups = [(0, np.empty((0, inputs))), *groups]
        which = np.concatenate([np.full(len(points), index) for index, points in groups])
        return cls(which, np.vstack([points for _, points in groups]))

    def __len__(self) -> int:
        return len(self.which)

    def __getitem__(self, rows: Any) -> "Sites":
        return Sites(self.which[rows], self.points[rows], None if self.symbols is None else self.symbols[rows])

    def __add__(self, other: "Sites") -> "Sites":
        which, points = np.concatenate([self.which, other.which]), np.vstack([self.points, other.points])
        return Sites(which, points, _stacked_symbols([self, other]))

    @property
    def arguments(self) -> np.ndarray:
        """All that the operators depend on: the points, and after them any symbols."""
        return self.points if self.symbols is None else np.hstack([self.points, self.symbols])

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

    @functools.cached_property
    def factor_of_f(self) -> float:
        """c, if the operator is c times f at one point, and otherwise 0."""
        term, *others = self.relation.operator.terms
        return 0.0 if others or any(term.order) or term.integrals else constant_value(term.weight) or 0.0

    @property
    def passes_through_links(self) -> bool:
        """Whether it can be said of any rising function of f: a bound, the sign of a slope, or an order of values."""
        relation, terms = self.relation, self.relation.operator.terms
        if relation.is_equation or self.soft or any(term.integrals for term in terms):
            return False
        if self.factor_of_f:
            return True
        is_sign = {constant_value(relation.lower), constant_value(relation.upper)} <= {0, -np.inf, np.inf}
        is_slope = all(sum(term.order) == 1 and term.point == terms[0].point for term in terms)
        is_order = len(terms) == 2 and not relation.operator.order and terms[0].weight + terms[1].weight == 0
        return is_sign and (is_slope or is_order)


@attrs.frozen(eq=False)
class Series:
    """Measurements of one operator. The first series of a problem holds the values of f."""

    operator: LinearOperator
    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray | None
    """A variance, or one for each row, or None to estimate it."""
    scale: float = 1.0
    relative_noise: np.ndarray | None = None
    """What `noise` is multiplied by, given or estimated: a factor for each row, or a covariance matrix."""
    is_latent: bool = False
    """Whether the values are on the latent scale already, as stand-ins for the real readings."""
    symbols: np.ndarray | None = None
    """A column for each of the operator's symbols that differ from row to row."""

    def __getitem__(self, rows: Any) -> "Series":
        noise = self.noise[rows] if self.noise is not None and self.noise.ndim else self.noise
        relative = None if self.relative_noise is None else self.relative_noise[rows]
        own = {"points": self.points[rows], "values": self.values[rows], "noise": noise, "relative_noise": relative}
        return attrs.evolve(self, **own, symbols=None if self.symbols is None else self.symbols[rows])

    def relative_variances(self) -> np.ndarray:
        """The diagonal of `relative_noise`."""
        if self.relative_noise is None or not len(self.values):
            return np.ones(len(self.values))
        return self.relative_noise if self.relative_noise.ndim == 1 else self.relative_noise.diagonal()

    @property
    def is_correlated(self) -> bool:
        """Whether the rows share their errors, as compressed ones and neighbours in time do."""
        return bool(len(self.values)) and self.relative_noise is not None and self.relative_noise.ndim == 2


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
    level_sd: float = 0.0
    """The prior standard deviation of that constant, where it is integrated out and not plugged in."""


@attrs.frozen(eq=False)
class Problem:
    """Everything that is known."""

    rules: tuple[Rule, ...]
    series: tuple[Series, ...]
    mean: sympy.Expr | None
    """The prior mean, or None for a constant to be estimated."""
    domain: np.ndarray
    scales: Scales
    link: Link = IDENTITY
    """The process is Gaussian on this link's latent scale, which `observed`, `bounds` and `noise` are given on."""
    pilot: PilotCurve | None = None
    """Under a link, equations and observations of operators are linearised about this, and keep the user's units."""
    scatter: Scatter = Scatter()
    family: Noise | None = None
    """How new readings of f scatter. None is normal."""
    trials: float = 1.0
    """Those of a typical share, or the exposure of a typical count."""
    least_reading: float = -np.inf
    noise_is_given: bool = False
    """Whether the user stated the noise variance of y."""
    group_axes: list[int] = attrs.field(factory=list)
    """The inputs that name groups, by whole numbers."""
    output_axis: int | None = None
    """With several outputs, the last of those. It names the output, and every rule and observation pins it."""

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
        sites = Sites.of([(len(self.rules) + i, series.points) for i, series in enumerate(self.series)], self.inputs)
        return attrs.evolve(sites, symbols=_stacked_symbols(self.series))

    def stencil(self, sites: Sites, kernel: Kernel) -> Stencil:
        """The sites as numbers, with the quadrature that the kernel needs."""
        spacing = spacing_of(kernel, self.inputs)
        if spacing.warp or self._measured_integrals < _MANY_INTEGRALS:
            return self.stencil_at(sites, spacing)
        # Dozens of members ask for these rows. With their spacings on a ladder, most find the work done.
        steps = 2 ** (np.round(2 * np.log2(spacing.steps)) / 2)
        if np.count_nonzero(sites.which >= len(self.rules)) < len(self.data):
            return self.stencil_at(sites, steps)
        key = steps.tobytes(), sites.which.tobytes(), sites.arguments.tobytes()
        if key not in self._stencils:
            self._stencils[key] = self.stencil_at(sites, steps)
        return self._stencils[key]

    @functools.cached_property
    def _measured_integrals(self) -> int:
        return sum(len(each.values) for each in self.series if any(term.integrals for term in each.operator.terms))

    @functools.cached_property
    def _stencils(self) -> dict[tuple, Stencil]:
        return {}

    def stencil_at(self, sites: Sites, spacing: np.ndarray | Spacing, **options: int) -> Stencil:
        """The sites as numbers, with quadrature nodes `spacing` apart."""
        stencil = expand(self.operators, sites.which, sites.arguments, spacing, **options)
        if self.pilot is not None and not self.link.is_identity and (rows := self.is_linearised(sites)).any():
            stencil = linearised_stencil(stencil, rows, self.pilot, self.link)
        # Only measurements: a fit adds no rows to them, so each block of a covariance finds them on the same lattice.
        return with_lattice(stencil, sites.which >= len(self.rules), spacing)

    def is_linearised(self, sites: Sites) -> np.ndarray:
        """Which sites belong to equations or to observations beside y."""
        kinds = [rule.relation.is_equation for rule in self.rules] + [index > 0 for index in range(len(self.series))]
        return np.array(kinds)[sites.which]

    def bounds(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bound at sites of rules."""
        lower, upper = np.empty((2, len(sites)))
        for index, points in sites.groups().items():
            lower[sites.which == index], upper[sites.which == index] = self.rules[index].relation.bounds(points)
        return (lower, upper) if self.link.is_identity else self.linked(sites, lower, upper)

    def linked(self, sites: Sites, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds in the user's units on the latent scale, for rules that `pass_through_links`."""
        factors = np.array([rule.factor_of_f * (not rule.relation.is_equation) for rule in self.rules])[sites.which]
        rows, ends = factors != 0, np.array([lower, upper])
        ends[:, rows] = factors[rows] * self.link.bound(ends[:, rows] / factors[rows])
        return ends[0], ends[1]

    def with_link(self, link: Link) -> "Problem":
        """The same problem on another latent scale."""
        return attrs.evolve(self, link=link)

    def keeps_its_rules(self, sites: Sites) -> bool:
        """Whether the rules at these sites can be stated on the latent scale."""
        if self.link.is_identity:
            return True
        if not all(self.rules[index].passes_through_links for index in sites.groups()):
            return False
        lower, upper = self.bounds(sites)
        return bool(np.all((lower < np.inf) & (upper > -np.inf)))

    @property
    def has_plain_noise(self) -> bool:
        """Whether a new reading is f plus Gaussian noise of one size."""
        is_normal = self.family is None or isinstance(self.family, Normal)
        return is_normal and self.link.is_identity and self.scatter.is_plain and self.least_reading == -np.inf

    def on_levels(self, points: np.ndarray) -> np.ndarray:
        """The points, each moved to its nearest group."""
        return (
            np.where(np.isin(np.arange(self.inputs), self.group_axes), points.round(), points)
            if self.group_axes
            else points
        )

    def on_output(self, points: np.ndarray, code: Any = 0) -> np.ndarray:
        """The user's points as those of one output, if there are several. An operator that pins it takes any."""
        if points.shape[1] != self.output_axis:
            return points
        return np.column_stack([points, np.broadcast_to(code, len(points))])

    def outputs_in(self, operator: LinearOperator) -> list[int]:
        """Those that an operator of a text reads. There are none in a model of one function."""
        return [] if self.output_axis is None else sorted({int(float(term.point[-1])) for term in operator.terms})

    def readings_of(self, operator: LinearOperator) -> Series:
        """The rows of y, at the user's points. With several outputs, those of the first that the operator reads."""
        series = self.series[0]
        if self.output_axis is None:
            return series
        own = series[series.points[:, -1] == self.outputs_in(operator)[0]]
        return attrs.evolve(own, points=own.points[:, :-1])

    def is_equation(self, sites: Sites) -> np.ndarray:
        """Which sites of rules belong to equations."""
        return np.array([rule.relation.is_equation for rule in self.rules], dtype=bool)[sites.which]

    def slack(self, sites: Sites) -> np.ndarray:
        """σ_v² at sites of rules."""
        return np.array([rule.slack for rule in self.rules])[sites.which]

    def observed(self, equations: Sites) -> np.ndarray:
        """The values at the sites of `equations`, and then at those of the data."""
        first, *others = self.series
        readings = first.values if first.is_latent else self.link.to_latent(first.values)
        return np.concatenate([self.bounds(equations)[0], readings, *(series.values for series in others)])

    def noise(self, theta: Hyperparameters) -> np.ndarray:
        """The noise variance of each measurement."""
        each = zip(self.series, theta.noise, strict=True)
        return np.concatenate([s.relative_variances() * (fitted if s.noise is None else s.noise) for s, fitted in each])

    def add_shared_noise(self, cov: np.ndarray, theta: Hyperparameters, first_row: int) -> None:
        """Add what `noise` leaves out, the covariances between the errors of the rows of y, from `first_row` on."""
        series = self.series[0]
        if series.is_correlated:
            rows = slice(first_row, first_row + len(series.values))
            size = theta.noise[0] if series.noise is None else series.noise
            cov[rows, rows] += size * (series.relative_noise - np.diag(series.relative_variances()))

    def without_data(self) -> "Problem":
        """The same problem before any measurement."""
        empty = [attrs.evolve(each, noise=None, relative_noise=None)[:0] for each in self.series]
        return attrs.evolve(self, series=tuple(empty))

    def without_readings(self) -> "Problem":
        """The same problem with no rows of y."""
        return attrs.evolve(self, series=(self.without_data().series[0], *self.series[1:]))

    def with_readings(self, **changes: Any) -> "Problem":
        """The problem with its first series changed."""
        return attrs.evolve(self, series=(attrs.evolve(self.series[0], **changes), *self.series[1:]))

    def prior_mean(self, stencil: Stencil, level: float) -> np.ndarray:
        """L μ for each row."""
        result = level * stencil.of_constant() + stencil.known
        if self.mean is None or self.link.is_identity:
            return result if self.mean is None else result + stencil.of_formula(self.mean)
        for tap in stencil.taps:
            values = mean_jet(self.mean, self.link, tap.flat_nodes)(tap.order)
            result[tap.rows] += np.sum(tap.weights * values.reshape(tap.weights.shape), axis=1)
        return result


@attrs.frozen(eq=False)
class Model:
    """One unconstrained Gaussian process: a problem on one scale, and hyperparameters for that scale."""

    problem: Problem
    theta: Hyperparameters

    def without_rules(self) -> "Model":
        """The same data and hyperparameters."""
        return Model(attrs.evolve(self.problem, rules=()), self.theta)


def _stacked_symbols(parts: Sequence[Sites | Series]) -> np.ndarray | None:
    """The symbols of each part below those of the one before, in as many columns as any needs."""
    if all(each.symbols is None for each in parts):
        return None
    own = [each.points[:, :0] if each.symbols is None else each.symbols for each in parts]
    width = max(each.shape[1] for each in own)
    return np.vstack([np.pad(each, [(0, 0), (0, width - each.shape[1])]) for each in own])
