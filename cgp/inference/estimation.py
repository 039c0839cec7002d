"""Choose the hyperparameters, and with them the points of the equations."""

import attrs
import numpy as np

from cgp.inference.averaging import representatives
from cgp.inference.examination import is_compatible
from cgp.inference.likelihood import Likelihood
from cgp.inference.optimise import climb, maximise
from cgp.inference.space import Space
from cgp.kernels.base import Kernel
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Hyperparameters, Problem, Sites

_ROWS_PER_PARAMETER = 15
_MOST_ROWS_TO_AVERAGE = 150
_MOST_EQUATIONS_TO_AVERAGE = 20
"""The many points of a PDE make each θ too dear to average over unasked."""
_EQUATIONS_IN_THE_LIKELIHOOD = 100
_AS_GOOD = 2.0
"""A very short lengthscale can pass for noise. "auto" takes the smooth, noisy optimum if it is this close in log p."""


@attrs.frozen(eq=False)
class Estimate:
    """The most likely, or most probable, hyperparameters."""

    likelihood: Likelihood
    coordinates: np.ndarray
    theta: Hyperparameters
    method: str
    """What "auto", or the user's choice, came to."""

    def plugged_in(self) -> "Estimate":
        """The estimate to use in a conflict, where no θ fits both the data and the constraints."""
        return attrs.evolve(self, method={"average": "map", "constrained_mle": "mle"}.get(self.method, self.method))

    def draw(self, walls: Sites, rng: np.random.Generator) -> list[Hyperparameters]:
        """Equally weighted draws from p(θ | Y), less those under which the data would refute the constraints.

        Weighting by p(C | Y, θ) instead would favour the θ that the points were chosen for, and narrow the intervals.
        """
        problem = self.likelihood.problem
        return representatives(
            self.likelihood,
            self.coordinates,
            lambda theta: is_compatible(problem, theta, walls),
            rng,
        )


def estimate(problem: Problem, kernel: Kernel, equations: EquationPlan, method: str, n_jobs: int | None) -> Estimate:
    """Maximise the likelihood, times the weak priors where the method calls for them."""
    space = Space.of(problem, kernel)
    unknowns = len(space) + (problem.mean is None)
    few_rows = len(space) > 0 and len(problem.data) <= min(_ROWS_PER_PARAMETER * unknowns, _MOST_ROWS_TO_AVERAGE)
    # One or two rows have no likeliest θ: the likelihood grows without end as the variances shrink.
    prior = (method == "average" and unknowns > 0) or (few_rows and (method == "auto" or len(problem.data) < 3))
    # A row of an integral equation costs as much as its quadrature nodes.
    most = _EQUATIONS_IN_THE_LIKELIHOOD // (3 if _integrates(problem, equations.candidates) else 1)
    plan = attrs.evolve(equations, most=most)  # whatever max_points is: a short lengthscale slips between few points
    likelihood = Likelihood.of(problem, space, plan.sites(problem, [space.decode(space.centre).kernel]), prior=prior)
    best = maximise(likelihood, n_jobs, _AS_GOOD if method == "auto" and not prior else 1e-3)
    if len(space) and (len(plan.candidates) or _integrates(problem, equations.fixed + problem.data)):
        # The points and the quadrature were chosen for a guess.
        found = space.decode(best).kernel
        spacing = 1.5 * found.node_spacing(problem.inputs)
        likelihood = Likelihood.of(problem, space, plan.sites(problem, [found]), prior=prior, spacing=spacing)
        best = climb(likelihood, space, best)[1]
    affordable = method == "auto" and len(likelihood.equations) <= _MOST_EQUATIONS_TO_AVERAGE
    if prior:
        method = "average" if method == "average" or affordable else "map"
    elif method != "constrained_mle":
        method = "mle"
    return Estimate(likelihood, best, likelihood.evaluate(best).theta if unknowns else space.decode(best), method)


def _integrates(problem: Problem, sites: Sites) -> bool:
    return any(term.integrals for index in sites.groups() for term in problem.operators[index].terms)
