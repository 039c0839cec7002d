"""Points for equations, which are Gaussian conditioning and need no truncation."""

from collections.abc import Sequence

import attrs
import numpy as np

from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.solver.problem import Problem, Sites

RESIDUAL_SHARE = 0.01
"""An equation counts as met where its residual is below this share of its scale."""
_TOLERANCE = 1e-4
"""The share that the choice of points aims for."""


@attrs.frozen(eq=False)
class EquationPlan:
    """The points that the user fixed for equations, and the candidates for at most `most` more."""

    fixed: Sites
    candidates: Sites
    most: int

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
    if not len(candidates):
        return fixed
    sites = fixed + candidates
    stencil = problem.stencil(sites, kernel)
    variance = blocks.variances(kernel, stencil)
    noise = problem.slack(sites) + 1e-11 * variance + 1e-290
    enough = np.maximum((_TOLERANCE * residual_scales(problem, kernel, sites, variance)) ** 2, 2 * noise)
    # Every equation gets a point, however sure of it the prior is, and whatever the budget.
    firsts = [
        np.argmax(np.where(sites.which == rule, variance, -1))
        for rule in candidates.groups()
        if rule not in fixed.which
    ]
    chosen = list(dict.fromkeys([*range(len(fixed)), *map(int, firsts)]))
    rows = np.empty((max(len(fixed) + most, len(chosen)), len(sites)))
    for step in range(len(rows)):
        if step == len(chosen):
            if (variance < enough).all():
                break
            chosen.append(int(np.argmax(variance / enough)))
        pivot = chosen[step]
        cross = (
            blocks.block(kernel, problem.stencil(sites[[pivot]], kernel), stencil)[0] - rows[:step, pivot] @ rows[:step]
        )
        rows[step] = cross / np.sqrt(max(variance[pivot], 0) + noise[pivot])
        variance -= rows[step] ** 2
    return sites[np.array(chosen)[np.argsort(sites.which[chosen], kind="stable")]]


def residual_scales(problem: Problem, kernel: Kernel, sites: Sites, prior_variance: np.ndarray) -> np.ndarray:
    """For each site, the size that its equation's left side would have if nothing held it."""
    centre, none = problem.scales.origin[None], (0,) * problem.inputs
    overshoot = max(kernel.derivative(centre, centre, none, none)[0] / problem.scales.spread**2, 1)
    scales = np.empty(len(sites))
    for rule in sites.groups():
        rows = sites.which == rule
        scales[rows] = max(problem.rules[rule].scale, np.sqrt(max(prior_variance[rows].mean(), 0) / overshoot))
    return scales
