"""The marginal likelihood p(Y | θ), with its analytic gradient."""

import attrs
import numpy as np

from cgp import linalg
from cgp.inference.space import Space
from cgp.kernels import blocks
from cgp.operators.stencil import Stencil
from cgp.solver.conditional import FLOOR
from cgp.solver.problem import Hyperparameters, Problem, Sites

_LEVEL_PRIOR_SD = 2.0
"""In units of the data's spread."""
_MOST_NODES = 256
"""Integrals are done once, coarsely, for all values of θ."""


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
    A free constant mean is profiled out, or with `prior` integrated out.
    """

    problem: Problem
    space: Space
    prior: bool
    equations: Sites
    conditioned: int
    """The number of leading rows that are conditioned on."""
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
        equations = equations[silent] + equations[~silent]
        sites = equations + problem.data
        stencil = problem.stencil_at(sites, spacing, most_nodes=_MOST_NODES)
        start = problem.scales.centre if problem.mean is None else 0.0
        residual = problem.observed(equations) - problem.prior_mean(stencil, start)
        units = np.array([each.scale for each in problem.rules + problem.series])[sites.which[silent.sum() :]]
        shape = problem, space, prior, equations, int(silent.sum())
        return cls(*shape, stencil, residual, stencil.of_constant(), float(np.log(units).sum()))

    @property
    def rows(self) -> int:
        """The number of rows that count as data."""
        return self.stencil.size - self.conditioned

    def evaluate(self, coordinates: np.ndarray, level: float | None = None) -> Evaluation:
        """The log density at `coordinates`, with a free constant mean at `level` or else at its best."""
        problem, theta, first = self.problem, self.space.decode(coordinates), self.conditioned
        cov = blocks.block(theta.kernel, self.stencil, self.stencil)
        prior_variance = cov.diagonal().copy()
        noise = np.concatenate([problem.slack(self.equations), problem.noise(theta)])
        cov[np.diag_indices_from(cov)] += noise + FLOOR * prior_variance + 1e-290
        factor, jitter = linalg.cholesky(cov, prior_variance)
        white = linalg.solve_lower(factor, self.residual)
        value, level_sd = self.log_units - np.log(factor.diagonal()[first:]).sum(), 0.0
        if problem.mean is None:
            # Where the data cannot see the constant, a trace of the prior keeps it at the centre.
            caution = (_LEVEL_PRIOR_SD * problem.scales.spread * (1 if self.prior else 1e4)) ** -2
            ones = linalg.solve_lower(factor, self.of_constant)
            level_sd = (ones[first:] @ ones[first:] + caution) ** -0.5
            shift = level_sd**2 * ones[first:] @ white[first:] if level is None else level - problem.scales.centre
            white, theta = white - shift * ones, attrs.evolve(theta, level=float(problem.scales.centre + shift))
            value += self.prior * np.log(level_sd * np.sqrt(caution)) - caution * shift**2 / 2
        value += self.prior * self.space.log_prior(coordinates)[0] - white[first:] @ white[first:] / 2
        return Evaluation(float(value), theta, float(level_sd), factor, white, jitter + FLOOR)

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        at, first = self.evaluate(coordinates), self.conditioned
        columns = at.white[:, None]
        if self.prior and self.problem.mean is None:
            columns = np.column_stack([at.white, at.level_sd * linalg.solve_lower(at.factor, self.of_constant)])
        weights = _weights(at.factor, columns)
        weights[:first, :first] -= _weights(at.factor[:first, :first], columns[:first])
        slope = self.gradient(coordinates, self.stencil, weights, at.jitter)
        return at.value, slope + self.prior * self.space.log_prior(coordinates)[1]

    def gradient(self, coordinates: np.ndarray, stencil: Stencil, weights: np.ndarray, jitter: float) -> np.ndarray:
        """The gradient of Σ weights · covariance / 2, for a stencil that starts with this likelihood's own rows."""
        series = self.problem.data.which - len(self.problem.rules)
        noise = np.bincount(series, weights.diagonal()[len(self.equations) : self.stencil.size], self.space.series)
        weights[np.diag_indices_from(weights)] *= 1 + jitter
        kernel = blocks.block_gradient(self.space.decode(coordinates).kernel, stencil, weights)
        return np.concatenate([kernel, noise])[self.space.free] * self.space.slopes(coordinates) / 2


def _weights(factor: np.ndarray, white: np.ndarray) -> np.ndarray:
    """α αᵀ - K⁻¹, whose product with a change of K is twice the change of the log density."""
    solved = linalg.solve_lower(factor, white, transposed=True)
    return solved @ solved.T - linalg.inverse_from(factor)


def _homogeneous_rules(problem: Problem, equations: Sites, spacing: np.ndarray) -> list[int]:
    """The equations that the prior mean satisfies, once a suitable constant is added to it."""
    stencil = problem.stencil_at(equations, spacing, most_nodes=_MOST_NODES)
    targets, ones = problem.bounds(equations)[0] - problem.prior_mean(stencil, 0.0), stencil.of_constant()
    rules = []
    for rule in equations.groups():
        target, one = targets[equations.which == rule], ones[equations.which == rule]
        misfit = target - one * (one @ target) / max(one @ one, 1e-300)
        # With no data, boundary values are all that can set the size of f.
        if np.abs(misfit if len(problem.data) else target).max() <= 1e-9 * np.abs(target).max():
            rules.append(rule)
    return rules
