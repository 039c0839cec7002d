"""The one model, reading ~ noise(L f) with f = link(g) and g ~ GP(mean, kernel ∘ warps), at some coordinates."""

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from cgp.kernels.base import Kernel
from cgp.kernels.warped import Warp, unwarped, warped
from cgp.learn.pilot import Pilot
from cgp.learn.scaling import Scaling
from cgp.learn.space import Range, Space
from cgp.solver.links import IDENTITY, Link, PowerLink
from cgp.solver.problem import Model, Problem
from cgp.solver.scatter import Scatter

LEVEL_PRIOR_SD = 2.0
"""Of the constant mean, in units of the data's spread."""
_BEND_SD = 1.5
"""About the bend that spaces the rows most evenly. One sd changes the slope from end to end by a factor of 4.5."""
_BEND_REACH = 4 * _BEND_SD
_FLARE = Range(0.0, 15.0, centre=5.0, sd=3.0)
_POWER = Range(0.0, 1.0, centre=0.8, sd=0.5)
_POWER_OF_A_SUM = Range(0.0, 1.0, centre=0.5, sd=0.9)
"""Under main effects. A product is a sum on a log scale, and is as likely as a plain sum."""
_GROWTH = Range(0.0, 1.0, centre=0.3, sd=0.7)
_GROWTH_ABOUT_ZERO = -0.6
"""Its centre where f may have either sign."""
_TILT = Range(-6.0, 6.0, centre=0.0, sd=0.8)
_TILT_OF_AN_OUTPUT = _TILT._replace(sd=1.5)
"""Outputs come from different instruments, so each one's noise is nearly its own."""
_EXTRA = Range(math.log(1e-7), math.log(30), centre=-5.0, sd=3.0)
_FRESH = Range(-8.0, 5.0, centre=-2.0, sd=2.0)
"""In log odds."""
_MEMORY = Range(-3.0, 8.0, centre=1.0, sd=1.5)
"""In the log of the usual gap between rows."""


class Scales(NamedTuple):
    """The parts beside the kernel. Each parameter in them is a number, or a column for many coordinates at once."""

    warps: tuple[Warp, ...]
    link: Link
    scatter: Scatter


@attrs.frozen(eq=False)
class Parts:
    """What coordinates stand for."""

    problem: Problem
    """With the pilot's Gaussian rows as its readings, if there is a pilot."""
    kernel: Kernel
    scaling: Scaling = Scaling()
    pilot: Pilot | None = None
    whole_kernel: bool = False
    """Whether even the parameters that the kernel gives are free."""

    @functools.cached_property
    def space(self) -> Space:
        """The kernel's slots, the noise variances, and then the scales."""
        scaling, added = self.scaling, []
        own = Space.of(self.problem, self.with_warps(self.kernel, scaling.warps), whole_kernel=self.whole_kernel)
        power = _POWER_OF_A_SUM if "effect" in own.columns else _POWER
        for warp in scaling.warps:
            sd = _FLARE.sd if scaling.flares else _BEND_SD
            added.append(("bend", Range(warp.bend - _BEND_REACH, warp.bend + _BEND_REACH, warp.bend, sd)))
        added += [("flare", _FLARE)] * len(scaling.warps) * scaling.flares
        added += [("power", power)] * scaling.power + [("growth", self._growth)] * scaling.growth
        for tilt in scaling.tilts:
            prior = _TILT_OF_AN_OUTPUT if tilt.warp.axis == self.problem.output_axis else _TILT
            added += [("tilt", prior)] * len(tilt.coefficients)
        added += [("extra", _EXTRA)] * scaling.extra + [("memory", _MEMORY), ("fresh", _FRESH)] * scaling.correlation
        return own.widened(added)

    def with_warps(self, kernel: Kernel, learned: tuple[Warp, ...]) -> Kernel:
        """A kernel under the warps that were asked for, and the `learned` ones."""
        return warped(unwarped(kernel)[0], unwarped(self.kernel)[1] + learned)

    def scales(self, coordinates: np.ndarray) -> Scales:
        """At one row of coordinates, or at many."""
        columns, scaling, is_many = self.space.columns, self.scaling, coordinates.ndim == 2

        def value(kind: str, index: int = 0) -> Any:
            column = columns[kind][index]
            return coordinates[:, column, None] if is_many else float(coordinates[column])

        def share(kind: str) -> Any:
            return np.minimum(np.maximum(value(kind), 0), 1) if is_many else min(max(value(kind), 0.0), 1.0)

        warps = tuple(
            Warp(warp.axis, warp.low, warp.high, value("bend", i), value("flare", i) if scaling.flares else 0.0)
            for i, warp in enumerate(scaling.warps)
        )
        link, changes = self.problem.link, {}
        if scaling.power and self.pilot:
            link = self.pilot.link(share("power")) if is_many or share("power") < 1 else IDENTITY
        if scaling.growth:
            changes["growth"] = share("growth")
        if scaling.tilts:
            ends = np.cumsum([len(tilt.coefficients) for tilt in scaling.tilts])[:-1]
            parts = zip(scaling.tilts, np.split(coordinates[..., columns["tilt"]], ends, axis=-1), strict=True)
            changes["tilts"] = tuple(attrs.evolve(tilt, coefficients=own) for tilt, own in parts)
        if scaling.extra:
            changes["extra"] = np.exp(value("extra"))
        if scaling.correlation:
            changes |= {"memory": self._gap * np.exp(value("memory")), "fresh": special.expit(value("fresh"))}
        return Scales(warps, link, attrs.evolve(self.problem.scatter, **changes) if changes else self.problem.scatter)

    def model(self, coordinates: np.ndarray) -> Model:
        """The process, with any free constant mean integrated out."""
        problem, (warps, link, scatter) = self.problem, self.scales(coordinates)
        theta = self.space.decode(coordinates)
        theta = attrs.evolve(theta, kernel=self.with_warps(theta.kernel, warps))
        if problem.mean is None:
            theta = attrs.evolve(theta, level=problem.scales.centre, level_sd=LEVEL_PRIOR_SD * problem.scales.spread)
        if self.pilot is None:
            return Model(problem, theta)
        return Model(
            self.pilot.on_the_latent_scale(attrs.evolve(problem, link=link, scatter=scatter), theta.noise[0]), theta
        )

    @property
    def _growth(self) -> Range:
        link, is_positive = self.problem.link, self.problem.series[0].values.min(initial=0) >= 0
        centre = _GROWTH.centre if is_positive else _GROWTH_ABOUT_ZERO
        # A power that is fixed moves it as a learned one would.
        return _GROWTH._replace(centre=centre + (_POWER.centre - link.power if isinstance(link, PowerLink) else 0))

    @functools.cached_property
    def _gap(self) -> float:
        gaps = np.diff(np.unique(self.problem.series[0].points[:, self.problem.scatter.along]))
        return float(np.median(gaps)) if len(gaps) else 1.0
