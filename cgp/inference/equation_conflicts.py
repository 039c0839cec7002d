"""Do the data contradict an equation? A true one makes the data more probable, not less."""

import attrs
from scipy import special

from cgp.inference.likelihood import Likelihood
from cgp.inference.objections import FALSE_ALARMS, Objection, rows_at_odds
from cgp.inference.optimise import climb, maximise
from cgp.inference.space import Space
from cgp.kernels.base import Kernel
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters, Problem, Sites


def examine_equations(problem: Problem, kernel: Kernel, theta: Hyperparameters, sites: Sites) -> list[Objection]:
    """The equations under which p(Y) falls further than chance allows, even with θ fitted afresh."""
    if not len(sites) or not len(problem.data):
        return []
    space = Space.of(problem, kernel)
    plain = Likelihood.of(problem, space, problem.nowhere, prior=False)
    free = Conditional.given(problem, plain.evaluate(maximise(plain)).theta, problem.nowhere)
    enough = free.log_likelihood - special.chdtri(len(space) + 2, FALSE_ALARMS) / 2

    def refutes(chosen: Sites) -> bool:
        if Conditional.given(problem, theta, chosen).log_likelihood >= enough:
            return False
        given_all = attrs.evolve(Likelihood.of(problem, space, chosen, prior=False), conditioned=len(chosen))
        for start in (space.encode(theta), space.centre):
            refit = given_all.evaluate(climb(given_all, space, start, 40)[1] if len(space) else start).theta
            if Conditional.given(problem, refit, chosen).log_likelihood >= enough:
                return False
        return True

    if not refutes(sites):
        return []
    alone = {rule: sites[sites.which == rule] for rule in sites.groups()}
    rejected = {rule: own for rule, own in alone.items() if len(alone) == 1 or refutes(own)} or dict.fromkeys(
        alone, sites
    )
    objections = []
    for rule, chosen in rejected.items():
        rows = rows_at_odds(free, Conditional.given(problem, theta, chosen).at(problem.data).mean)
        objections.append(Objection(rule, problem.data.points[rows[0]], rows))
    return objections
