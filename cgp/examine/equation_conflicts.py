"""Do the data contradict an equation? A true one makes the data more probable, not less."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from cgp.examine.objections import FALSE_ALARMS, Objection, rows_at_odds
from cgp.kernels.base import Kernel
from cgp.learn.likelihood import Likelihood
from cgp.learn.optimise import climb, maximise
from cgp.learn.parts import Parts
from cgp.solver.candidates import unseen_sites
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters, Problem, Sites
from cgp.solver.residuals import misfit

_STEPS_IN_A_REFIT = 40
"""A refit need only come near its optimum."""
_CHECK_POINTS = 100
"""Enough to see a fit that breaks its equation between most of its points."""
_SUSPICIOUSLY_SHORT = np.log(4)
"""A lengthscale this far below both the free fit's and the centre of its prior may be evading the points."""
_ON_THE_BOUND = 1e-6
"""Rounding, between coordinates and hyperparameters."""


def examine_equations(problem: Problem, kernel: Kernel, theta: Hyperparameters, sites: Sites) -> list[Objection]:
    """The equations under which p(Y) falls further than chance allows, even with θ fitted afresh."""
    if not len(sites) or not len(problem.data):
        return []
    test = _EquationTest.of(problem, kernel, theta)
    if test.accepts(sites):
        return []
    alone = {rule: sites[sites.which == rule] for rule in sites.groups()}
    rejected = {rule: own for rule, own in alone.items() if len(alone) == 1 or not test.accepts(own)}
    # If none is wrong by itself, all are named.
    return [test.objection(rule, chosen) for rule, chosen in (rejected or dict.fromkeys(alone, sites)).items()]


@attrs.frozen(eq=False)
class _EquationTest:
    """The best fit without equations, against which fits under them are measured."""

    free: Conditional
    parts: Parts
    theta: Hyperparameters
    """As estimated under all equations."""

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, theta: Hyperparameters) -> "_EquationTest":
        parts = Parts(problem, kernel)
        plain = Likelihood.of(parts, problem.nowhere, prior=False)
        return cls(Conditional.given(problem, plain.evaluate(maximise(plain)).theta, problem.nowhere), parts, theta)

    def accepts(self, sites: Sites) -> bool:
        """Whether some θ explains the data nearly as well under the equations at `sites`."""
        enough = self.free.log_likelihood - special.chdtri(len(self.parts.space) + 2, FALSE_ALARMS) / 2
        fits = (Conditional.given(self.free.problem, theta, sites) for theta in self._thetas(sites))
        return any(fit.log_likelihood >= enough and not self._evades(fit) for fit in fits)

    def objection(self, rule: int, sites: Sites) -> Objection:
        problem = self.free.problem
        fit = Conditional.given(problem, self.theta, sites)
        if self._evades(fit):
            *_, smooth = self._thetas(sites)
            fit = Conditional.given(problem, smooth, sites)
        rows = rows_at_odds(self.free, fit.at(problem.data).mean)
        return Objection(rule, problem.data.points[rows[0]], rows)

    def _thetas(self, sites: Sites) -> Iterator[Hyperparameters]:
        """The estimate, a refit from there, and a refit that is kept smooth."""
        yield self.theta
        space = self.parts.space
        likelihood = attrs.evolve(Likelihood.of(self.parts, sites, prior=False), conditioned=len(sites))
        smooth = attrs.evolve(space, low=self._shortest)
        for bounds, start in ((space, space.encode(self.theta)), (smooth, space.centre)):
            best = climb(likelihood, bounds, start, _STEPS_IN_A_REFIT)[1] if len(space) else start
            yield likelihood.evaluate(best).theta

    def _evades(self, fit: Conditional) -> bool:
        """Whether the fit reaches the data by breaking its equations between their points, as a rough one can."""
        if (self.parts.space.encode(fit.theta) >= self._shortest - _ON_THE_BOUND).all():
            return False
        unseen = unseen_sites(fit.problem, _CHECK_POINTS, np.random.default_rng(0))
        searched = [rule for rule in fit.equations.groups() if fit.problem.rules[rule].at is None]
        return misfit(fit, unseen[np.isin(unseen.which, searched)]) > 1

    @property
    def _shortest(self) -> np.ndarray:
        """The lower bounds of the coordinates, with the lengthscales kept above suspicion."""
        space = self.parts.space
        usual = np.minimum(space.encode(self.free.theta), space.centre)
        return np.where(space.kinds == "length", np.maximum(usual - _SUSPICIOUSLY_SHORT, space.low), space.low)
