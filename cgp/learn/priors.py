"""The prior of main effects and pairs beside the radial one, and the share that the evidence gives each."""

import attrs
import numpy as np
from scipy import special

from cgp.kernels.base import Kernel
from cgp.kernels.effects import Effects
from cgp.kernels.grouped import Grouped
from cgp.kernels.separate import Separate
from cgp.kernels.warped import Warped, unwarped, warped
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate
from cgp.learn.likelihood import Likelihood
from cgp.learn.loop import Fit, fit_rows, parts_of
from cgp.learn.optimise import ascend

_TEMPERING = 0.6
"""Laplace's evidence in dozens of coordinates is only good to a few units, so its differences count for less."""
_ROWS_FOR_A_COORDINATE = 5
"""With fewer they count for less still: main effects then fit the rows too well, and their intervals are narrow."""
_CLEAR_GAP = 8.0
"""What the evidence has beyond this counts in full, however few the rows."""
_LEAST_SHARE = 0.06
"""A prior with less is left out, since its few members would cost a search of their own."""
_JAGGED, _FAR_SHORTER = np.log(0.04), np.log(5)
"""An effect with a lengthscale below that share of its range, and so much shorter than the radial kernel's, only tells
rows apart by their exact values, as it would the batches of a recipe. Between those values it is noise."""
_HOPELESS = 12.0
"""In log density, at the optima."""


@attrs.frozen(eq=False)
class Priors:
    """Estimates on the same rows, with their shares. That of the kernel that was asked for is always first."""

    fit: Fit
    """That of the likeliest."""
    estimates: list[Estimate]
    shares: list[float]

    @classmethod
    def of(cls, fit: Fit) -> "Priors":
        """With the rival of its kernel, if it has one."""
        alone = cls(fit, [fit.estimate], [1.0])
        if not fit.brief.scaling.effects or fit.estimate.method != "average":
            return alone
        brief = attrs.evolve(fit.brief, kernel=effects_kernel(fit.brief, as_asked(fit.estimate.model.theta.kernel)))
        rival = _climbed(brief, fit)
        plain = fit.estimate.likelihood.values(fit.estimate.best.coordinates[None])[0]
        if rival.best.value < plain - _HOPELESS or _is_jagged(rival, fit.estimate):
            return alone
        gap = rival.log_evidence - (fit.estimate.log_evidence - fit.estimate.best.value + plain)
        trust = min(rival.likelihood.rows / len(rival.space) / _ROWS_FOR_A_COORDINATE, 1)
        share = float(special.expit(_TEMPERING * max(trust * gap, gap - _CLEAR_GAP)))
        share = 0.0 if share < _LEAST_SHARE else 1.0 if share > 1 - _LEAST_SHARE else share
        if share < 1:
            return cls(
                fit if share < 0.5 else attrs.evolve(fit, brief=brief, estimate=rival),
                [fit.estimate, rival],
                [1 - share, share],
            )
        best = fit_rows(brief, fit.pilot, rival)
        return cls(best, [fit.estimate.with_parts(parts_of(fit.brief, best.pilot)), best.estimate], [0.0, 1.0])


def as_asked(kernel: Kernel) -> Kernel:
    """A model's kernel without what the fit added: its warps, its groups, its main effects, and all outputs but one."""
    while isinstance(kernel, Warped | Grouped | Effects | Separate):
        kernel = kernel.parts[0] if isinstance(kernel, Separate) else kernel.base
    return kernel


def effects_kernel(brief: Brief, profile: Kernel) -> Kernel:
    """Main effects and pairs with that profile, under the brief's groups and warps."""
    problem, (base, asked) = brief.problem, unwarped(brief.kernel)
    warps, ranges = {warp.axis: warp for warp in asked + brief.scaling.warps}, []
    for axis in (axis for axis in range(problem.inputs) if axis not in problem.group_axes):
        column = problem.data.points[:, axis]
        start, width = float(column.min()), float(np.ptp(column) or problem.scales.widths[axis])
        ranges.append((0.0, warps[axis].high - warps[axis].low) if axis in warps else (start, width))
    effects = Effects.over(profile, tuple(ranges))
    return warped(_in_place_of_the_base(base, effects), asked)


def _is_jagged(rival: Estimate, radial: Estimate) -> bool:
    own, other = (each.best.coordinates[each.space.kinds == "length"] for each in (rival, radial))
    return own.shape == other.shape and bool(np.any(own < np.minimum(_JAGGED, other - _FAR_SHORTER)))


def _in_place_of_the_base(kernel: Kernel, base: Kernel) -> Kernel:
    if isinstance(kernel, Separate):
        return attrs.evolve(kernel, parts=tuple(_in_place_of_the_base(part, base) for part in kernel.parts))
    return attrs.evolve(kernel, base=base) if isinstance(kernel, Grouped) else base


def _climbed(brief: Brief, fit: Fit) -> Estimate:
    """From the scales that the radial prior found. A product is a sum on a log scale, so that is tried too."""
    old, parts = fit.estimate, parts_of(brief, fit.pilot)
    likelihood = Likelihood.of(parts, old.likelihood.equations, prior=True, guess=old.model.theta.kernel)
    space = parts.space
    start = np.where(space.kinds == "length", space.centre, space.carried(old.space, old.best.coordinates))
    # An input that needed a short lengthscale matters.
    relevance = -2 * (old.best.coordinates - old.space.centre)[old.space.kinds == "length"]
    start[space.kinds == "effect"] += np.clip(relevance - np.median(relevance), -3, 2)
    starts = np.array([start, np.where(space.kinds == "power", 0, start), start - (space.kinds == "length")])
    return Estimate(likelihood, [ascend(likelihood, starts[likelihood.values(starts).argmax()])], "average")
