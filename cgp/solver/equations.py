"""Points for equations, which are Gaussian conditioning and need no truncation."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cgp import limits, linalg
from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.operators.stencil import Stencil
from cgp.solver.problem import Problem, Sites

RESIDUAL_SHARE = 0.01
"""An equation counts as met where its residual is below this share of its scale."""
_TOLERANCE = 1e-4
"""The share that the choice of points aims for."""
_ROUNDING = 1e-11
"""The share of a prior variance below which what is left of it is rounding error."""
_VALUES_FOR_A_CALL = 5000
"""The fixed cost of a call of a kernel, in the values that it computes in that time."""


@attrs.frozen(eq=False)
class EquationPlan:
    """The points that the user fixed for equations, and the candidates for at most `most` more."""

    fixed: Sites
    candidates: Sites
    most: int
    budget: int = 0
    """How many there may be in the end, if those leave an error."""

    def sites(self, problem: Problem, kernels: Sequence[Kernel]) -> Sites:
        """Points that serve all of `kernels`: those for the first, and then any more that the next needs."""
        sites = self.fixed
        for kernel in kernels:
            sites = _pivots(problem, kernel, sites, self.candidates, max(self.most + len(self.fixed) - len(sites), 0))
        return sites


def _pivots(problem: Problem, kernel: Kernel, fixed: Sites, candidates: Sites, most: int) -> Sites:
    """`fixed`, and up to `most` candidates: each where the prior is least sure of an equation, given those before.

    This is a pivoted Cholesky factorisation. It does not look at the data, which keeps the likelihood honest.
    """
    if not len(candidates) or (not most and np.isin(candidates.which, fixed.which).all()):
        return fixed
    sites = fixed + candidates
    limits.TRACKED_COVARIANCES.check((len(fixed) + most) * len(sites))
    stencil = problem.stencil(sites, kernel)
    variance = blocks.variances(kernel, stencil)
    noise = problem.slack(sites) + _ROUNDING * variance + linalg.TINY
    enough = np.maximum((_TOLERANCE * residual_scales(problem, kernel, sites, variance)) ** 2, 2 * noise)
    # Every equation gets a point, however sure of it the prior is, and whatever the budget.
    without_points = [rule for rule in candidates.groups() if rule not in fixed.which]
    firsts = [int(np.argmax(np.where(sites.which == rule, variance, -1))) for rule in without_points]
    chosen = list(dict.fromkeys([*range(len(fixed)), *firsts]))
    factor = np.empty((max(len(fixed) + most, len(chosen)), len(sites)))
    covariances = _covariance_rows(problem, kernel, sites, stencil, len(factor))
    for step in range(len(factor)):
        if step == len(chosen):
            if (variance < enough).all():
                break
            chosen.append(int(np.argmax(variance / enough)))
        pivot = chosen[step]
        unexplained = covariances(pivot) - factor[:step, pivot] @ factor[:step]
        factor[step] = unexplained / np.sqrt(max(variance[pivot], 0) + noise[pivot])
        variance -= factor[step] ** 2
    by_rule = np.argsort(sites.which[chosen], kind="stable")
    return sites[np.array(chosen)[by_rule]]


def _covariance_rows(
    problem: Problem, kernel: Kernel, sites: Sites, stencil: Stencil, wanted: int
) -> Callable[[int], np.ndarray]:
    """A function that gives any row of the prior covariance of `sites`, of which about `wanted` will be asked for."""
    nodes = sum(tap.weights.size for tap in stencil.taps)
    if nodes**2 < wanted * (len(stencil.taps) * _VALUES_FOR_A_CALL + nodes):
        return blocks.block(kernel, stencil, stencil).__getitem__
    return lambda row: blocks.block(kernel, problem.stencil(sites[[row]], kernel), stencil)[0]


def residual_scales(problem: Problem, kernel: Kernel, sites: Sites, prior_variance: np.ndarray) -> np.ndarray:
    """For each site, the size that its equation's left side would have if nothing held it."""
    centre, no_derivative = problem.scales.origin[None], (0,) * problem.inputs
    # A long lengthscale comes with a variance far above that of the data, which is no measure of f.
    overshoot = max(kernel.derivative(centre, centre, no_derivative, no_derivative)[0] / problem.scales.spread**2, 1)
    scales = np.empty(len(sites))
    for rule in sites.groups():
        rows = sites.which == rule
        scales[rows] = max(problem.rules[rule].scale, np.sqrt(max(prior_variance[rows].mean(), 0) / overshoot))
    return scales
