"""Choose the hyperparameters, and with them the points of the equations."""

import itertools

import attrs
import numpy as np

from cgp.inference.averaging import draw_hyperparameters
from cgp.inference.conflicts import Strain
from cgp.inference.likelihood import Likelihood
from cgp.inference.optimise import climb, maximise
from cgp.inference.space import Space
from cgp.kernels.base import Kernel
from cgp.solver.conditional import Conditional
from cgp.solver.equations import equation_sites
from cgp.solver.problem import Hyperparameters, Problem, Sites
from cgp.solver.search import fixed_sites

COMPONENTS = 24
_ROWS_PER_PARAMETER = 15
_MOST_ROWS_TO_AVERAGE = 150
_EQUATIONS_IN_THE_LIKELIHOOD = 100


@attrs.frozen(eq=False)
class Estimate:
    """The most likely, or most probable, hyperparameters."""

    likelihood: Likelihood
    coordinates: np.ndarray
    theta: Hyperparameters

    def draw(self, walls: Sites, rng: np.random.Generator) -> list[Hyperparameters]:
        """Equally weighted draws from p(θ | Y), less those under which the data would refute the constraints.

        Weighting by p(C | Y, θ) instead would favour the θ that the points were chosen for, and narrow the intervals.
        """
        problem, kept, refuted = self.likelihood.problem, [], []
        for theta in itertools.islice(draw_hyperparameters(self.likelihood, self.coordinates, rng), 2 * COMPONENTS):
            strain = Strain.at(problem, theta, walls, walls[:0])
            if strain.is_slight():
                kept.append(theta)
            else:
                refuted.append((strain.mode.cost, theta))
            if len(kept) == COMPONENTS:
                break
        refuted.sort(key=lambda pair: pair[0])
        return kept + [theta for _, theta in refuted[: max(COMPONENTS // 2 - len(kept), 0)]]


def has_few_rows(problem: Problem, kernel: Kernel) -> bool:
    """Whether the data leave the hyperparameters so uncertain that it matters."""
    unknowns = len(Space.of(problem, kernel)) + (problem.mean is None)
    return unknowns > 0 and len(problem.data) <= min(_ROWS_PER_PARAMETER * unknowns, _MOST_ROWS_TO_AVERAGE)


def estimate(
    problem: Problem, kernel: Kernel, equations: Sites, most: int, *, prior: bool, n_jobs: int | None
) -> Estimate:
    """Maximise the likelihood, times the weak priors if `prior`. `equations` are the candidates for their points."""
    space, fixed = Space.of(problem, kernel), fixed_sites(problem, equations=True)
    most = min(most, _EQUATIONS_IN_THE_LIKELIHOOD)
    if not len(space) and problem.mean is not None:
        return Estimate(Likelihood.of(problem, space, fixed, prior=prior), space.centre, space.decode(space.centre))
    guess = space.decode(space.centre).kernel
    likelihood = Likelihood.of(problem, space, equation_sites(problem, guess, fixed, equations, most), prior=prior)
    best = maximise(likelihood, n_jobs)
    operators = [each.operator for each in (*problem.series, *(rule.relation for rule in problem.rules))]
    if len(space) and (len(equations) or any(term.integrals for each in operators for term in each.terms)):
        # The points and the quadrature were chosen for a guess.
        found = space.decode(best).kernel
        sites = equation_sites(problem, found, fixed, equations, most)
        spacing = np.minimum(problem.scales.widths / 20, 2 * found.node_spacing(problem.inputs))
        likelihood = Likelihood.of(problem, space, sites, prior=prior, spacing=spacing)
        best = climb(likelihood, space, best)[1]
    return Estimate(likelihood, best, likelihood.evaluate(best).theta)


def condition(problem: Problem, theta: Hyperparameters, equations: Sites, most: int) -> Conditional:
    """Condition on the data, and on the equations at points chosen among `equations` for this θ."""
    sites = equation_sites(problem, theta.kernel, fixed_sites(problem, equations=True), equations, most)
    return Conditional.given(problem, theta, sites)
