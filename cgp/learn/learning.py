"""The second stage of a fit: learn the scales, the noise and the kernel, without the inequalities."""

import functools

import attrs
import numpy as np

from cgp import limits, linalg
from cgp.kernels.base import Kernel
from cgp.kernels.warped import unwarped
from cgp.learn import compression
from cgp.learn.averaging import draw_coordinates
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate, estimate
from cgp.learn.noise_fit import NoiseFit, fit_noise
from cgp.learn.scaling import power_link, smeared
from cgp.solver.equations import EquationPlan
from cgp.solver.links import PowerLink
from cgp.solver.problem import Model, Problem, Sites

_ROWS_WORTH_COMPRESSING = 1000
_INPUTS_WORTH_COMPRESSING = 4
"""In more, so few rows would need nearly as many points, and half as many rows again stay exact."""
_ROWS_TO_KEEP_EXACT = 3000
"""A single θ is cheap enough to be exact up to here, and whoever gives it or asks for "mle" may check the result."""
_ROWS_FOR_A_POINT = 3
"""Where the exact fit is possible, compression must shrink the rows at least this much to be worth its error."""
_PILOT_ROWS = 500
_MOST_INDUCING_POINTS = 1500
_PASSES = 4
_ENOUGH_POINTS = 0.7
"""Another pass is made unless the last had this share of the points that the new θ asks for."""
_NEARLY_LOG = 0.25
_LARGE_ERROR = 0.5
_QUADRATURE_SEED = 0
"""The members are a quadrature rule over θ, and like the starts of the optimiser the same for every seed."""
_ROUGHEST_MEMBERS = 3
"""Equations take their points from this many members: what serves those serves the smoother ones."""


@attrs.frozen(eq=False)
class Learned:
    """What the data say without the inequalities."""

    estimate: Estimate
    readings: np.ndarray
    """Some values of y, which tell a link how the mean of a reading exceeds its median."""
    testable: Problem
    """The central problem, with rows whose errors are independent."""
    origins: np.ndarray
    """The user's row behind each of those."""
    outliers: np.ndarray
    doubts: list[str]
    """Sentences on whatever went less than well."""
    kernel: Kernel
    """As it was asked for."""
    equations: EquationPlan
    """Those that the models can be conditioned on."""
    compression_error: float | None = None

    @functools.cached_property
    def central(self) -> Model:
        """The most probable model, with the fitted value of its constant mean."""
        given = self.estimate.conditional()
        ones = linalg.solve_lower(given.factor, given.stencil.of_constant())
        level = given.theta.level + given.theta.level_sd**2 * float(ones @ given.white)
        return smeared(Model(given.problem, attrs.evolve(given.theta, level=level)), self.readings)

    def members(self, count: int) -> list[Model]:
        """Equally likely models, from the least noisy to the most; or the one model, where θ is not averaged over."""
        found = self.estimate
        if found.method != "average" or count == 1:
            return [smeared(found.model, self.readings)]
        if found.drawn:
            return [smeared(model, self.readings) for model in found.drawn[:: max(len(found.drawn) // count, 1)]]
        drawn = draw_coordinates(found.density, found.optima, count, np.random.default_rng(_QUADRATURE_SEED))
        return [smeared(found.density.model(coordinates), self.readings) for coordinates in drawn]

    def equation_sites(self, members: list[Model]) -> Sites:
        """Points for the equations that serve all the members."""
        problem = self.central.problem
        kernels = sorted((each.theta.kernel for each in members), key=lambda kernel: smoothness_of(kernel, problem))
        return self.equations.sites(problem, kernels[:_ROUGHEST_MEMBERS])


def learn(brief: Brief) -> Learned:
    """The unconstrained models."""
    brief = attrs.evolve(brief, equations=conditioned_equations(brief))
    rows, problem = len(brief.readings.values), brief.latent_problem
    is_plugged_in = brief.hyperparameters in ("mle", "constrained_mle") or brief.kernel_is_given
    few = _ROWS_WORTH_COMPRESSING * (1 if problem.inputs <= _INPUTS_WORTH_COMPRESSING else 1.5)
    if rows > (_ROWS_TO_KEEP_EXACT if is_plugged_in else few) and (learned := _compressed(brief)):
        return learned
    fit = fit_noise(brief, problem, brief.trials)
    origins = np.concatenate([fit.kept, rows + np.arange(len(problem.data) - rows)])
    readings = problem.series[0].values[fit.kept]
    return Learned(
        fit.estimate,
        readings,
        fit.estimate.model.problem,
        origins,
        fit.outliers,
        fit.estimate.doubts(),
        brief.kernel,
        brief.equations,
    )


def conditioned_equations(brief: Brief) -> EquationPlan:
    """The equations that a Gaussian process can be conditioned on. Under a link none is linear in the process."""
    nowhere = brief.problem.nowhere
    return brief.equations if brief.latent_problem.link.is_identity else EquationPlan(nowhere, nowhere, 0)


def smoothness_of(kernel: Kernel, problem: Problem) -> float:
    """A figure that orders kernels from the shortest lengthscales to the longest."""
    spacing = unwarped(kernel)[0].node_spacing(problem.inputs)
    return float(np.sum(np.log(spacing[np.isfinite(spacing)])))


def _compressed(brief: Brief) -> Learned | None:
    """The fit to compressed rows; or None where that would not pay, and the exact fit is possible."""
    series, n_jobs = brief.readings, brief.n_jobs
    count = len(series.values)
    can_be_exact = count <= limits.EXACT_ROWS.most
    most = min(_MOST_INDUCING_POINTS, count // _ROWS_FOR_A_POINT) if can_be_exact else _MOST_INDUCING_POINTS
    fit, readings = _pilot(brief)
    found, result = fit.estimate, None
    # The link and the noise's shape are settled: pseudo-observations say nothing of them.
    fixed = attrs.evolve(brief, scaling=attrs.evolve(brief.scaling, power=False, growth=False))
    reweighs = brief.problem.family is not None or found.model.problem.growth.share > 0.5
    for turn in range(_PASSES):
        rows = compression.Rows(series, brief.trials, found.conditional())
        inducing, expected_error = compression.choose_points(rows, most)
        if can_be_exact and expected_error > 2 * compression.TARGET_ERROR:
            return None
        if result and len(result.problem.series[0].values) >= _ENOUGH_POINTS * len(inducing) and turn > reweighs:
            break
        brief.on_stage(f"compressing {count:,} rows onto {len(inducing)} points")
        result = compression.compress(rows, inducing, n_jobs)
        found = estimate(fixed, result.problem, found if result and turn else None)
    assert result is not None
    doubts = found.doubts()
    if result.error > _LARGE_ERROR:
        doubts.append(
            f"{len(inducing):,} inducing points are too few for these rows: what they leave out is {result.error:.2g} "
            "times the posterior's standard deviation. Fit parts of the domain by themselves, or try cgp.Additive."
        )
    others = count + np.arange(len(brief.problem.data) - len(brief.problem.series[0].values))
    far = compression.far_rows(compression.Rows(series, brief.trials, found.conditional()), n_jobs)
    return Learned(
        found,
        readings,
        result.cells,
        np.concatenate([result.rows, others]),
        far,
        doubts,
        brief.kernel,
        brief.equations,
        result.error,
    )


def _pilot(brief: Brief) -> tuple[NoiseFit, np.ndarray]:
    """A fit to a sample of the rows, and its readings."""
    chosen = np.random.default_rng(0).choice(len(brief.readings.values), _PILOT_ROWS, replace=False)
    problem = brief.latent_problem
    problem = attrs.evolve(problem, series=(brief.readings[chosen], *problem.series[1:]))
    fit = fit_noise(brief, problem, brief.trials[chosen], names_outliers=False)
    link = fit.estimate.model.problem.link
    if brief.scaling.power and brief.scaling.learns_power(fit.estimate.density.problem.series[0]):
        # Only a log and no transform at all give the mean of y without a bias, which so many rows would show.
        is_log = isinstance(link, PowerLink) and link.power < _NEARLY_LOG and brief.readings.values.min() > 0
        problem = problem.with_link(power_link(problem, 0.0, 2 * brief.readings.values.max())) if is_log else problem
        settled = attrs.evolve(brief.scaling, power=False, growth=brief.scaling.growth and not is_log)
        fit = fit_noise(attrs.evolve(brief, scaling=settled), problem, brief.trials[chosen], names_outliers=False)
    return fit, problem.series[0].values[fit.kept]
