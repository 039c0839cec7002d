"""Is an equation met between its points?

The prior's scale cannot say: a prior that is far too wide would excuse any residual. So a residual is held against
the terms of the fitted solution, and against what it does to that solution, since small residuals can add up.
"""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from cgp import linalg
from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional
from cgp.solver.equations import RESIDUAL_SHARE
from cgp.solver.problem import Problem, Sites
from cgp.solver.process import Process, Readings

Values = Callable[[LinearOperator, np.ndarray], np.ndarray]
"""An operator of each draw at some points, of shape (draws, points)."""
Moments = Callable[[LinearOperator, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The mean and standard deviation of an operator of f at some points."""

COMFORTABLE_MISFIT = 0.5
"""A misfit below this share of the tolerance will pass the audit too, whose points are others."""
_SLACKS = 3
"""An equation is only asked to hold to within this many σ_v."""
_HONEST_SHIFT = 3
"""A correction of this many posterior sd is one that the intervals have allowed for."""
_CORRECTED_SITES = 100
"""The correction is made at this many sites, which is enough to see its size and costs a few milliseconds."""
_PROBES = 200
"""Points of the domain at which the size of f is measured."""


def residual(process: Process, sites: Sites) -> tuple[float, bool]:
    """The largest root-mean-square residual of equations at `sites`, and whether it is within their tolerance.

    Where there are no sites nothing was checked, which is never a pass.
    """

    def moments(operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return process.marginal(operator, points, Readings.exact(len(points))).moments()

    if not len(sites):
        return np.inf, False
    largest, worst = _Solution(process.problem, moments, process.members[0]).judged_at(sites)
    return largest, worst <= 1


def misfit(conditional: Conditional, sites: Sites) -> float:
    """How far equations are from being met at `sites` under one θ, as a multiple of their tolerance."""

    def moments(operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        forecast = conditional.of(operator, points)
        return forecast.mean, forecast.sd

    return _Solution(conditional.problem, moments, conditional).judged_at(sites)[1]


def misfit_of_draws(values: Values, conditional: Conditional, sites: Sites) -> float:
    """The same for functions that stand in for a conditional's draws, and have the `values` of any operator."""

    def moments(operator: LinearOperator, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        drawn = values(operator, points)
        return drawn.mean(axis=0), drawn.std(axis=0)

    return _Solution(conditional.problem, moments, conditional).judged_at(sites)[1]


@attrs.frozen(eq=False)
class _Solution:
    """A fitted f, and one of the models that it comes from."""

    problem: Problem
    moments: Moments
    member: Conditional

    def judged_at(self, sites: Sites) -> tuple[float, float]:
        """The largest residual, and the worst ratio of a residual, or of its effect, to its tolerance."""
        largest, worst = 0.0, 0.0
        for index, points in sites.groups().items():
            own, rule = sites[sites.which == index], self.problem.rules[index]
            mean, sd = self.moments(rule.relation.operator, points)
            size = float(np.hypot(mean - self.problem.bounds(own)[0], sd).max())
            tolerance = RESIDUAL_SHARE * self._size_of_terms(own) + _SLACKS * np.sqrt(rule.slack)
            largest, worst = max(largest, size), max(worst, size / max(tolerance, np.finfo(float).tiny))
            # A soft equation is meant to give way, and one with a single site has nowhere to slip through.
            if not rule.soft and len(own) > 1:
                worst = max(worst, self._effect(own[:_CORRECTED_SITES]))
        return largest, float(worst)

    def _size_of_terms(self, sites: Sites) -> float:
        """How much an equation's terms vary in the solution; at least what they would for a plain f of its size."""
        problem = self.problem
        operator, target = problem.operators[sites.which[0]], problem.bounds(sites)[0]
        if len(sites) == 1 and target.any() and not len(problem.data):
            # An initial value sets the whole solution, however much larger that grows.
            return float(abs(target[0]))
        lengths = problem.scales.widths / np.pi  # those of half a sine wave across the domain
        plain = self._size_of_f * float(problem.stencil_at(sites, lengths).magnitude(lengths).mean())
        terms = [attrs.evolve(operator, terms=(term,)) for term in operator.terms]
        return max(plain, *(_variation(*self.moments(term, sites.points)) for term in terms))

    def _effect(self, sites: Sites) -> float:
        """How far f would move if the equation were imposed at `sites` too, as a multiple of what is harmless."""
        member = self.member
        corrected = member.extended(sites)
        new = slice(len(member.sites), None)
        defect = member.problem.bounds(sites)[0] - corrected.latent_mean[-len(sites) :]
        white = linalg.solve_lower(corrected.factor[new, new], defect)
        f = corrected.of(LinearOperator.identity(self.problem.inputs), self._probes)
        sd = np.sqrt(f.sd**2 + np.sum(f.loadings**2, axis=0))
        harmless = RESIDUAL_SHARE * self._size_of_f + _HONEST_SHIFT * sd
        return float(np.max(np.abs(white @ f.whitened[new]) / harmless))

    @functools.cached_property
    def _probes(self) -> np.ndarray:
        low, high = self.problem.domain.T
        return np.random.default_rng(0).uniform(low, high, (_PROBES, len(low)))

    @functools.cached_property
    def _size_of_f(self) -> float:
        """That of the data. Without data it is that of the solution, unless nothing asks for more than f = 0."""
        problem, equations = self.problem, self.member.equations
        if len(problem.data) or not problem.bounds(equations)[0].any():
            return problem.scales.spread
        points = np.vstack([self._probes, equations.points])
        return float(np.hypot(*self.moments(LinearOperator.identity(problem.inputs), points)).max())


def _variation(mean: np.ndarray, sd: np.ndarray) -> float:
    """The largest root-mean-square distance from the average, which an offset of f does not change."""
    return float(np.hypot(mean - mean.mean(), sd).max())
