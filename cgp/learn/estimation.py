"""The most probable hyperparameters under Gaussian noise, and with them the points of the equations."""

import itertools

import attrs
import numpy as np
from scipy import spatial

from cgp import linalg
from cgp.kernels.warped import Warped
from cgp.learn.additive_sampler import sample_models, suits_the_sampler
from cgp.learn.brief import Brief
from cgp.learn.density import Density
from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import Optimum, ascend, distinct, fine_start, optima
from cgp.learn.scaled_likelihood import ScaledLikelihood
from cgp.learn.solving import solving_the_equations
from cgp.learn.space import Space
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Problem, Sites

_MOST_EQUATIONS_TO_AVERAGE = 20
"""The many points of a PDE make each θ too dear to average over unasked."""
_EQUATIONS_IN_THE_LIKELIHOOD = 100
_COST_OF_AN_INTEGRAL_ROW = 3
_FEWEST_ROWS_FOR_A_MAXIMUM = 3
"""With fewer, the likelihood grows without end as the variances shrink, so the priors are added."""
_FEWEST_ROWS_TO_SHOW_STRUCTURE = 30
_SUSPICIOUS_STRUCTURE, _PLAIN_STRUCTURE = 3.5, 6.0
"""Scores of the correlation of neighbouring residuals, at which a fit tries again, and at which it warns."""
_AS_GOOD = 2.0
"""In log density."""
_FEWEST_ROWS_FOR_A_FLARE = 10
_FLARES, _LOG_NOISES, _LOG_LENGTHS = (3.0, 6.0, 9.0), (-9.0, -5.0), (-1.5, -0.5)
"""The starts for a warp that flares."""
_FLARE_GAIN = 5.0
"""In log density. Few curves need such a warp, so it must be this much better."""
_GROWTH_ODDS = np.arange(-6.0, 7.0, 2.0)
_STRONG_GROWTH = 2.0
"""Where the noise grows this surely, in log odds, its pilot is made again under that noise."""


@attrs.frozen(eq=False)
class Estimate:
    """The maxima of a likelihood."""

    density: Density
    optima: list[Optimum]
    method: str
    """What "auto", or the user's choice, came to."""
    drawn: list[Model] | None = None
    """Equally likely models, where θ was sampled and not climbed to. The one optimum is then their median."""

    @property
    def model(self) -> Model:
        """The process at the best maximum."""
        return self.density.model(self.optima[0].coordinates)

    def conditional(self) -> Conditional:
        """That process given the data."""
        return Conditional.of_model(self.model, self.density.equations)

    def doubts(self) -> list[str]:
        """Sentences on whatever keeps this from being a true maximum that explains the data."""
        space, best, found = self.density.space, self.optima[0], []
        if not best.converged:
            found.append("The optimiser gave up before it found the best hyperparameters. Give some of them yourself.")
        at_low, at_high = np.isclose(best.coordinates, space.low), np.isclose(best.coordinates, space.high)
        # The other bounds are harmless: exact data, a straight line and an idle input all end on one.
        pinned = (at_low & np.isin(space.kinds, ["length", "period"])) | (at_high & np.isin(space.kinds, ["noise"]))
        for kind in dict.fromkeys(space.kinds[pinned & bool(len(self.density.problem.data))].tolist()):
            found.append(
                f"The estimate of {'the noise' if kind == 'noise' else f'a {kind}'} ended on its bound, so the fit may "
                "be poor. Give that value yourself, or look for a row that lies far from the rest."
            )
        density = self.density
        if isinstance(density, Likelihood) and len(space) and density.misjudges_integrals(self.model.theta.kernel):
            found.append(
                "The hyperparameters were estimated with too few quadrature nodes for the integrals, so they may be "
                "poor. Give the kernel's parameters, or integrate over a shorter range."
            )
        if "length" in space.kinds and residual_structure(self) > _PLAIN_STRUCTURE:
            found.append(
                "Neighbouring rows miss the fit on the same side, so it has overlooked some detail and its intervals "
                "are too narrow. Try a rougher kernel or a sum of two, or look for an input that is missing."
            )
        return found


def estimate(brief: Brief, problem: Problem, start: Estimate | None = None) -> Estimate:
    """Maximise the likelihood of `problem`, times the weak priors where the method calls for them.

    With `start`, the climb goes on from an estimate for data that were nearly the same.
    """
    equations = brief.equations.fixed + brief.equations.candidates
    if brief.hyperparameters in ("auto", "average") and suits_the_sampler(problem, brief.kernel):
        return _sampled(brief, problem)
    found = (
        _with_scales(brief, problem, equations, start)
        if brief.has_plain_rows
        else _on_given_scales(brief, problem, start)
    )
    if "length" in found.density.space.kinds and residual_structure(found) > _SUSPICIOUS_STRUCTURE:
        finer = ascend(found.density, fine_start(found.density))
        if finer.value > found.optima[0].value:
            found = attrs.evolve(found, optima=[finer])
    return found


def residual_structure(found: Estimate) -> float:
    """How far, in standard errors, each row's residual agrees with that of its nearest neighbour."""
    problem = found.density.problem
    series = problem.series[0]
    if len(series.values) < _FEWEST_ROWS_TO_SHOW_STRUCTURE or len(problem.data) > len(series.values):
        return 0.0
    if series.is_correlated or (series.noise is not None and not series.noise.all()):
        return 0.0
    given = found.conditional()
    solved = linalg.solve_lower(given.factor, given.white, transposed=True)[-len(series.values) :]
    points, place = np.unique(series.points, axis=0, return_inverse=True)
    residuals = np.bincount(place.ravel(), solved * np.sqrt(given.problem.noise(given.theta)))
    if len(points) < _FEWEST_ROWS_TO_SHOW_STRUCTURE:
        return 0.0
    kernel = given.theta.kernel
    points = (kernel.moved(points) if isinstance(kernel, Warped) else points - points[0]) / problem.scales.widths
    products = residuals * residuals[spatial.KDTree(points).query(points, k=2)[1][:, 1]]
    # Most rows are their neighbour's neighbour, so each product counts about twice.
    return float(products.sum() / np.sqrt(2 * products @ products + 1e-300))


def _sampled(brief: Brief, problem: Problem) -> Estimate:
    median, drawn = sample_models(problem, brief.kernel, brief.rng)
    likelihood = Likelihood.of(problem, Space.of(problem, brief.kernel), problem.nowhere, prior=True)
    return Estimate(likelihood, [Optimum(0.0, likelihood.space.encode(median.theta))], "average", drawn)


def _maxima(density: Density, start: Estimate | None, n_jobs: int | None) -> list[Optimum]:
    space = density.space
    shared = None if start is None else np.isin(start.density.space.kinds, space.kinds)
    if start is None or not len(space) or not np.array_equal(start.density.space.kinds[shared], space.kinds):
        found = optima(density, n_jobs)
        return _without_white_noise(found, space) if density.has_prior else found
    return [ascend(density, start.optima[0].coordinates[shared])]


def _without_white_noise(found: list[Optimum], space: Space) -> list[Optimum]:
    """A lengthscale within the gaps between the rows is noise by another name, unless it is clearly the best."""
    is_length = space.kinds == "length"
    smooth = [each for each in found if np.all(each.coordinates[is_length] > space.finest[is_length])]
    return smooth if smooth and smooth[0].value > found[0].value - _AS_GOOD else found


def _with_scales(brief: Brief, problem: Problem, equations: Sites, start: Estimate | None) -> Estimate:
    density = ScaledLikelihood(problem, brief.kernel, brief.scaling, equations)
    found = Estimate(density, _maxima(density, start, brief.n_jobs), "average")
    if (
        len(brief.scaling.warps) == 1
        and len(problem.data) >= _FEWEST_ROWS_FOR_A_FLARE
        and (flared := _flared(density, found))
    ):
        density, found = attrs.evolve(density, flares=True), flared
    if density.can_grow:
        found = _with_growth(density, found)
        if found.optima[0].coordinates[-1] > _STRONG_GROWTH:
            found = _with_growth(density, found)
    return found


def _flared(density: ScaledLikelihood, plain: Estimate) -> Estimate | None:
    """The fit with a warp that is steep at both ends, if that is far better. Else one of the ends passes for noise."""
    density, best = attrs.evolve(density, flares=True), plain.optima[0]
    space = density.space
    start = np.insert(best.coordinates, np.flatnonzero(space.kinds == "flare")[0], 0)
    kinds = [space.kinds == kind for kind in ("flare", "noise", "length", "bend")]
    grid = itertools.product(_FLARES, _LOG_NOISES, _LOG_LENGTHS, [density.scaling.warps[0].bend])
    starts = np.array([np.select(kinds, values, start) for values in grid])
    values = density.values(starts)
    if values.max() < best.value - _FLARE_GAIN:
        return None
    found = ascend(density, starts[values.argmax()])
    return Estimate(density, [found], "average") if found.value > best.value + _FLARE_GAIN else None


def _with_growth(density: ScaledLikelihood, pilot: Estimate) -> Estimate:
    """With noise that may grow with the values that `pilot` gives f."""
    fitted = pilot.conditional().at(density.problem.data)
    # Where the pilot passes through 0, f itself need not.
    density = attrs.evolve(density, pilot=np.hypot(fitted.mean, fitted.sd))
    kinds, found = density.space.kinds, []
    for optimum in pilot.optima:
        starts = np.tile(np.append(optimum.coordinates[: len(kinds) - 1], 0), (len(_GROWTH_ODDS), 1))
        starts[:, -1] = _GROWTH_ODDS
        found.append(ascend(density, starts[density.values(starts).argmax()]))
    return Estimate(density, distinct(sorted(found, key=lambda each: -each.value), density.space), "average")


def _on_given_scales(brief: Brief, problem: Problem, start: Estimate | None) -> Estimate:
    space, asked = Space.of(problem, brief.kernel), brief.hyperparameters
    has_unknowns = len(space) > 0 or (asked == "average" and problem.mean is None)
    prior = has_unknowns and (asked in ("auto", "average") or len(problem.data) < _FEWEST_ROWS_FOR_A_MAXIMUM)
    # Whatever max_points is: a short lengthscale slips between few points.
    most = _EQUATIONS_IN_THE_LIKELIHOOD
    most //= _COST_OF_AN_INTEGRAL_ROW if _integrates(problem, brief.equations.candidates) else 1
    plan = attrs.evolve(brief.equations, most=most)
    likelihood = Likelihood.of(problem, space, plan.sites(problem, [space.decode(space.centre).kernel]), prior=prior)
    found = _maxima(likelihood, start, brief.n_jobs)
    if len(space) and (len(plan.candidates) or _integrates(problem, plan.fixed + problem.data)):
        # The points and the quadrature were chosen for a guess.
        kernel = space.decode(found[0].coordinates).kernel
        spacing = 1.5 * kernel.node_spacing(problem.inputs)
        likelihood = Likelihood.of(problem, space, plan.sites(problem, [kernel]), prior=prior, spacing=spacing)
        found = [ascend(likelihood, found[0].coordinates)]
    likelihood, solving = solving_the_equations(likelihood, found[0].coordinates, brief.equations)
    if solving is not found[0].coordinates:
        return Estimate(likelihood, [Optimum(0.0, solving)], "map")
    if not prior:
        return Estimate(likelihood, found, "constrained_mle" if asked == "constrained_mle" else "mle")
    affordable = asked == "auto" and len(likelihood.equations) <= _MOST_EQUATIONS_TO_AVERAGE
    return Estimate(likelihood, found, "average" if asked == "average" or affordable else "map")


def _integrates(problem: Problem, sites: Sites) -> bool:
    return any(term.integrals for index in sites.groups() for term in problem.operators[index].terms)
