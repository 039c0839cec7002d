"""The marginal likelihood p(Y | θ), with its analytic gradient."""

import contextlib

import attrs
import numpy as np

from cgp import linalg
from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.learn.density import IMPOSSIBLE, LEVEL_PRIOR_SD, factoring_cost, surplus_density
from cgp.learn.space import Space
from cgp.operators.stencil import Stencil
from cgp.solver.conditional import FLOOR
from cgp.solver.problem import Hyperparameters, Model, Problem, Sites

_MOST_NODES = 256
"""Integrals are done once, coarsely, for all values of θ."""
_QUADRATURE_ERROR = 0.02
_COST_OF_A_BLOCK = 150
"""What Python spends on each pair of taps, in the units of `Density.cost`."""


@attrs.frozen(eq=False)
class Evaluation:
    """The likelihood at one θ."""

    value: float
    theta: Hyperparameters
    level_sd: float
    """The standard deviation of the constant mean given the data."""
    factor: np.ndarray
    white: np.ndarray
    jitter: float


@attrs.frozen(eq=False)
class Likelihood:
    """The density of the data given the equations, in the data's own units so that tolerances do not depend on them.

    An equation that a constant satisfies, such as a PDE without a source, says nothing about the size of f. Counted
    as data, its many zeros would shrink the variance; so it is conditioned on, and the others count as data.
    Where such equations call for different constants, the first row of each counts as data too.
    A free constant mean is profiled out, or with `prior` integrated out.
    """

    problem: Problem
    space: Space
    prior: bool
    equations: Sites
    conditioned: int
    """The number of leading rows that are conditioned on."""
    anchors: int
    """How many of those, from the first on, count as data all the same."""
    stencil: Stencil
    residual: np.ndarray
    of_constant: np.ndarray
    log_units: float

    @classmethod
    def of(
        cls, problem: Problem, space: Space, equations: Sites, *, prior: bool, spacing: np.ndarray | None = None
    ) -> "Likelihood":
        """Prepare everything that does not depend on θ, with quadrature nodes at most `spacing` apart."""
        spacing = problem.scales.widths / 8 if spacing is None else np.minimum(spacing, problem.scales.widths / 8)
        silent = np.isin(equations.which, _homogeneous_rules(problem, equations, spacing))
        anchor = np.zeros(len(equations), dtype=bool)
        if silent.any() and not _is_homogeneous(problem, equations[silent], spacing):
            anchor[np.unique(equations.which, return_index=True)[1]] = True
        anchor &= silent
        equations = equations[anchor] + equations[silent & ~anchor] + equations[~silent]
        sites = equations + problem.data
        stencil = problem.stencil_at(sites, spacing, most_nodes=_MOST_NODES)
        start = problem.scales.centre if problem.mean is None else 0.0
        residual = problem.observed(equations) - problem.prior_mean(stencil, start)
        units = np.array([each.scale for each in problem.rules + problem.series])[sites.which[silent.sum() :]]
        shape = problem, space, prior, equations, int(silent.sum()), int(anchor.sum())
        return cls(*shape, stencil, residual, stencil.of_constant(), float(np.log(units).sum()))

    @property
    def rows(self) -> int:
        """The number of rows that count as data."""
        return self.stencil.size - self.conditioned

    @property
    def has_prior(self) -> bool:
        return self.prior

    @property
    def cost(self) -> float:
        nodes = sum(tap.weights.size for tap in self.stencil.taps)
        return _COST_OF_A_BLOCK * len(self.stencil.taps) ** 2 + factoring_cost(self.stencil.size) + 0.01 * nodes**2

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        result = np.full(len(coordinates), IMPOSSIBLE)
        for index, each in enumerate(coordinates):
            with contextlib.suppress(linalg.NotPositiveDefinite):
                result[index] = self.evaluate(each).value
        return result

    def model(self, coordinates: np.ndarray) -> Model:
        problem, scales = self.problem, self.problem.scales
        if problem.mean is not None:
            return Model(problem, self.space.decode(coordinates))
        if not self.prior:
            return Model(problem, self.evaluate(coordinates).theta)
        theta = self.space.decode(coordinates, scales.centre)
        return Model(problem, attrs.evolve(theta, level_sd=LEVEL_PRIOR_SD * scales.spread))

    def misjudges_integrals(self, kernel: Kernel) -> bool:
        """Whether its few quadrature nodes give the rows other variances than the full number does."""
        if not self.stencil.coarse:
            return False
        full = self.problem.stencil(self.equations + self.problem.data, kernel)
        found, accurate = (blocks.variances(kernel, each) for each in (self.stencil, full))
        return not np.allclose(found, accurate, rtol=_QUADRATURE_ERROR, atol=0)

    def on_rows(self, rows: int) -> "Likelihood":
        rng = np.random.default_rng(0)
        series = tuple(each[rng.permutation(len(each.values))[:rows]] for each in self.problem.series)
        return Likelihood.of(attrs.evolve(self.problem, series=series), self.space, self.equations, prior=self.prior)

    def evaluate(self, coordinates: np.ndarray, level: float | None = None) -> Evaluation:
        """The log density at `coordinates`, with a free constant mean at `level` or else at its best."""
        problem, theta, counted = self.problem, self.space.decode(coordinates), self._counted
        cov = blocks.block(theta.kernel, self.stencil, self.stencil)
        prior_variance = cov.diagonal().copy()
        noise = np.concatenate([problem.slack(self.equations), problem.noise(theta)])
        cov[np.diag_indices_from(cov)] += noise + FLOOR * prior_variance + 1e-290
        problem.add_shared_noise(cov, theta, first_row=len(self.equations))
        factor, jitter = linalg.cholesky(cov, prior_variance)
        white = linalg.solve_lower(factor, self.residual)
        value, level_sd = self.log_units - np.log(factor.diagonal()[counted]).sum(), 0.0
        if problem.mean is None:
            # Where the data cannot see the constant, a trace of the prior keeps it at the centre.
            caution = (LEVEL_PRIOR_SD * problem.scales.spread * (1 if self.prior else 1e4)) ** -2
            ones = linalg.solve_lower(factor, self.of_constant)
            level_sd = (ones[counted] @ ones[counted] + caution) ** -0.5
            shift = level_sd**2 * ones[counted] @ white[counted] if level is None else level - problem.scales.centre
            white, theta = white - shift * ones, attrs.evolve(theta, level=float(problem.scales.centre + shift))
            value += self.prior * np.log(level_sd * np.sqrt(caution)) - caution * shift**2 / 2
        value += self.prior * self.space.log_prior(coordinates)[0] - white[counted] @ white[counted] / 2
        value += surplus_density(problem, np.array(theta.noise[:1]))[0][0]
        return Evaluation(float(value), theta, float(level_sd), factor, white, jitter + FLOOR)

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        at = self.evaluate(coordinates)
        columns = at.white[:, None]
        if self.prior and self.problem.mean is None:
            columns = np.column_stack([at.white, at.level_sd * linalg.solve_lower(at.factor, self.of_constant)])
        weights = _weights(at.factor, columns)
        for sign, rows in ((-1, self.conditioned), (1, self.anchors)):
            weights[:rows, :rows] += sign * _weights(at.factor[:rows, :rows], columns[:rows])
        slope = self.gradient(coordinates, self.stencil, weights, at.jitter)
        return at.value, slope + self.prior * self.space.log_prior(coordinates)[1]

    @property
    def _counted(self) -> np.ndarray:
        return np.r_[: self.anchors, self.conditioned : self.stencil.size]

    def gradient(self, coordinates: np.ndarray, stencil: Stencil, weights: np.ndarray, jitter: float) -> np.ndarray:
        """The gradient of Σ weights · covariance / 2, for a stencil that starts with this likelihood's own rows."""
        problem, theta, row = self.problem, self.space.decode(coordinates), len(self.equations)
        noise = np.zeros(len(problem.series))
        for index, series in enumerate(problem.series):
            own = weights[row : row + len(series.values), row : row + len(series.values)]
            is_correlated, row = series.is_correlated, row + len(series.values)
            noise[index] = np.sum(
                own * series.relative_noise if is_correlated else own.diagonal() * series.relative_variances()
            )
        noise[:1] += 2 * surplus_density(problem, np.array(theta.noise[:1]))[1]
        weights[np.diag_indices_from(weights)] *= 1 + jitter
        kernel = blocks.block_gradient(theta.kernel, stencil, weights)
        return np.concatenate([kernel, noise])[self.space.free] * self.space.slopes(coordinates) / 2


def _weights(factor: np.ndarray, white: np.ndarray) -> np.ndarray:
    """α αᵀ - K⁻¹, whose product with a change of K is twice the change of the log density."""
    solved = linalg.solve_lower(factor, white, transposed=True)
    return solved @ solved.T - linalg.inverse_from(factor)


def _homogeneous_rules(problem: Problem, equations: Sites, spacing: np.ndarray) -> list[int]:
    return [
        rule for rule in equations.groups() if _is_homogeneous(problem, equations[equations.which == rule], spacing)
    ]


def _is_homogeneous(problem: Problem, equations: Sites, spacing: np.ndarray) -> bool:
    """Whether the prior mean satisfies the equations, once a suitable constant is added to it."""
    stencil = problem.stencil_at(equations, spacing, most_nodes=_MOST_NODES)
    targets, ones = problem.bounds(equations)[0] - problem.prior_mean(stencil, 0.0), stencil.of_constant()
    misfit = targets - ones * (ones @ targets) / max(ones @ ones, 1e-300)
    # With no data, boundary values are all that can set the size of f.
    return bool(np.abs(misfit if len(problem.data) else targets).max() <= 1e-9 * np.abs(targets).max())
