"""Is an equation met between its points?"""

import numpy as np

from cgp.solver.holding import BoundedSites
from cgp.solver.problem import Sites
from cgp.solver.process import Process, Readings


def residual(process: Process, sites: Sites) -> tuple[float, bool]:
    """The largest root-mean-square residual of equations at `sites`, and whether it is within their tolerance."""
    largest, met = 0.0, True
    for rule, points in sites.groups().items():
        bounded = BoundedSites.of(process.members[:1], sites[sites.which == rule], 0.5)
        target = (bounded.upper + bounded.lower) / 2
        tolerance = (bounded.upper - bounded.lower) / 2 + 3 * np.sqrt(bounded.slack)
        operator = process.problem.rules[rule].relation.operator
        mean, sd = process.marginal(operator, points, Readings.exact(len(points))).moments()
        sizes = np.hypot(mean - target, sd)
        largest, met = max(largest, float(sizes.max())), met and bool(np.all(sizes <= tolerance))
    return largest, met
