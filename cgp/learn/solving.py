"""Hyperparameters for equations without data.

The likelihood only sees an equation at its points. So it cannot tell a θ that solves the equation from one whose
draws slip between the points, and a few boundary values leave it nearly flat. The residual can tell them apart.
"""

import attrs
import numpy as np

from cgp.learn.likelihood import Likelihood
from cgp.solver.candidates import unseen_sites
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.residuals import COMFORTABLE_MISFIT, misfit

_LOG_LENGTHS = np.arange(1.5, -5.5, -0.5)
"""About the centre of their prior: from twice the domain, to the shortest that the default points resolve."""
_CHECK_POINTS = 200
_LOG_VARIANCES = (0.0, -4.0, -8.0)
"""Below their upper bound. Boundary values say little of the variance, since a solution may far outgrow them."""


def solving_the_equations(
    likelihood: Likelihood, best: np.ndarray, plan: EquationPlan
) -> tuple[Likelihood, np.ndarray]:
    """The likelihood and its `best` coordinates; or, if those leave a residual, the θ of a grid that leaves least."""
    problem, space = likelihood.problem, likelihood.space
    if len(problem.data) or not len(plan.candidates) or "length" not in space.kinds:
        return likelihood, best
    unseen = unseen_sites(problem, _CHECK_POINTS, np.random.default_rng(0))
    unseen = unseen[problem.is_equation(unseen)]

    def tried(coordinates: np.ndarray) -> _Solution:
        sites = plan.sites(problem, [space.decode(coordinates).kernel])
        at_sites = Likelihood.of(likelihood.parts, sites, prior=likelihood.prior)
        conditional = Conditional.given(problem, at_sites.evaluate(coordinates).theta, sites)
        return _Solution(misfit(conditional, unseen), at_sites, coordinates)

    chosen = attrs.evolve(tried(best), likelihood=likelihood)
    if chosen.misfit < COMFORTABLE_MISFIT:
        return likelihood, best
    kinds = [space.kinds == "length", space.kinds == "variance"]
    for log_length in _LOG_LENGTHS:
        grid = [np.select(kinds, [space.centre + log_length, space.high + each], best) for each in _LOG_VARIANCES]
        solutions = [tried(coordinates) for coordinates in grid]
        found = min(solutions, key=lambda solution: solution.misfit)
        if found.misfit < chosen.misfit:
            chosen = found
        elif chosen.misfit < COMFORTABLE_MISFIT:
            break
        if all(len(each.likelihood.equations) >= plan.most for each in solutions):
            break  # a shorter lengthscale would need still more points
    return chosen.likelihood, chosen.coordinates


@attrs.frozen(eq=False)
class _Solution:
    """How well the equations are met at one θ."""

    misfit: float
    likelihood: Likelihood
    coordinates: np.ndarray
