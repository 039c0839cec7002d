"""The likelihood of the default model, whose scales are unknown too: a warp of each input, and a power of y.

Its rows are plain values of f under a radial kernel. So many θ can be evaluated in one sweep, which is what makes
it affordable to average over so many unknowns.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special
from scipy.linalg import lapack
from scipy.spatial import distance

from cgp import linalg
from cgp.kernels.base import Kernel
from cgp.kernels.grouped import Grouped
from cgp.kernels.radial import RadialKernel, compiled_profile
from cgp.kernels.warped import Warp, bent, unwarped, warped
from cgp.learn.density import IMPOSSIBLE, LEVEL_PRIOR_SD, factoring_cost, surplus_density
from cgp.learn.scaling import Scaling, power_link
from cgp.learn.space import Range, Space
from cgp.parallel import chunks
from cgp.solver.conditional import FLOOR
from cgp.solver.problem import Growth, Model, Problem, Sites

_BEND_SD = 1.5
"""About the bend that spaces the rows most evenly. One sd changes the slope from end to end by a factor of 4.5."""
_BEND_REACH = 4 * _BEND_SD
_FLARE = Range(0.0, 15.0, centre=5.0, sd=3.0)
_POWER = Range(0.0, 1.0, centre=0.7, sd=0.7)
"""What lies past a bound counts as that bound, so a third of the prior is at exactly 1: no transform."""
_GROWTH = Range(-10.0, 8.0, centre=-3.0, sd=3.0)
"""The log odds of the share of the noise that is proportional to f."""
_CACHED_VALUES = 2**15
"""Covariances computed at once: few enough to stay in the processor's cache."""
_STEP = 1e-6


class _Rows(NamedTuple):
    """The rows as they are under each of several θ, which lie along the first axis."""

    points: np.ndarray
    """Warped, and in lengthscales."""
    residuals: np.ndarray
    noise: np.ndarray
    log_jacobian: np.ndarray


@attrs.frozen(eq=False)
class ScaledLikelihood:
    """A `Density`, with the weak priors, and with a free constant mean integrated out."""

    problem: Problem
    kernel: Kernel
    """Radial or grouped, with nothing given, and under any warps that the user asked for."""
    scaling: Scaling
    equations: Sites
    """Each states one value of f, and counts as a row without noise."""
    pilot: np.ndarray | None = None
    """A first estimate of f at each row, which the noise may grow with."""
    flares: bool = False
    """Whether the warps are steep at both ends."""

    @functools.cached_property
    def space(self) -> Space:
        bends = [Range(w.bend - _BEND_REACH, w.bend + _BEND_REACH, w.bend, _BEND_SD) for w in self.scaling.warps]
        added = [("bend", each._replace(sd=_FLARE.sd) if self.flares else each) for each in bends]
        added += [("flare", _FLARE)] * len(bends) * self.flares + [("power", _POWER)] * self._learns_power
        added += [("growth", _GROWTH)] * (self.pilot is not None)
        return Space.of(self.problem, self._with_warps(self.kernel, self.scaling.warps)).widened(added)

    @property
    def rows(self) -> int:
        return len(self._points)

    @property
    def has_prior(self) -> bool:
        return True

    @property
    def cost(self) -> float:
        return factoring_cost(self.rows)

    @property
    def can_grow(self) -> bool:
        """Whether the noise should get a pilot. A power of y makes the noise grow already."""
        series = self.problem.series[0]
        return self.scaling.growth and not self._learns_power and series.noise is None and not series.is_latent

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        result = self.space.log_prior(coordinates)[0] + surplus_density(self.problem, self._noise(coordinates))[0]
        rows = self._rows(coordinates)
        for part in chunks(len(coordinates), _CACHED_VALUES // self.rows**2):
            correlations = _in_tiles(self._profile[0], _distances(rows.points[part]))
            for index, cov in enumerate(
                self._covariances(coordinates[part], correlations, rows.noise[part]), part.start
            ):
                upper, failed = lapack.dpotrf(cov.T, overwrite_a=True, clean=False)
                white = lapack.dtrtrs(upper, rows.residuals[index], trans=1)[0]
                result[index] += IMPOSSIBLE if failed else -np.log(upper.diagonal()).sum() - white @ white / 2
        return np.maximum(result + rows.log_jacobian, IMPOSSIBLE)

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        # What is linear in the rows is differenced, inwards at a bound; the costly part is analytic.
        steps = np.where(coordinates + _STEP > self.space.high, -_STEP, _STEP)
        shifted = self._rows(np.vstack([coordinates, coordinates + np.diag(steps)]))
        here = _Rows(*(part[0] for part in shifted))
        distances = _distances(here.points[None])
        correlation = _in_tiles(self._profile[0], distances)
        factor, _ = linalg.cholesky(self._covariances(coordinates[None], correlation.copy(), here.noise[None])[0])
        white = linalg.solve_lower(factor, here.residuals)
        solved = linalg.solve_lower(factor, white, transposed=True)
        weights = np.outer(solved, solved) - linalg.inverse_from(factor)

        amplitude = self._amplitudes(coordinates[None])[0]
        pull = weights * amplitude * _in_tiles(self._profile[1], distances)[0] / np.maximum(distances[0], 1e-100)
        pull[distances[0] == 0] = 0
        forces = here.points * pull.sum(axis=1)[:, None] - pull @ here.points
        changes = np.tensordot(shifted.points[1:] - here.points, forces) + shifted.log_jacobian[1:] - here.log_jacobian
        changes += (shifted.noise[1:] - here.noise) @ weights.diagonal() / 2
        changes -= (shifted.residuals[1:] - here.residuals) @ solved
        prior, slope = self.space.log_prior(coordinates)
        slope += changes / steps + self._slope_of_sizes(coordinates, weights, correlation[0], amplitude)
        surplus = surplus_density(self.problem, self._noise(coordinates[None]))[0][0]
        return float(prior + surplus + here.log_jacobian - np.log(factor.diagonal()).sum() - white @ white / 2), slope

    def model(self, coordinates: np.ndarray) -> Model:
        problem, space = self.problem, self.space
        theta = space.decode(coordinates, level=problem.scales.centre if problem.mean is None else 0.0)
        bends = coordinates[space.kinds == "bend"].tolist()
        flares = coordinates[space.kinds == "flare"].tolist() or [0.0] * len(bends)
        shapes = zip(self.scaling.warps, bends, flares, strict=True)
        warps = tuple(attrs.evolve(warp, bend=bend, flare=flare) for warp, bend, flare in shapes)
        kernel = self._with_warps(warped(unwarped(theta.kernel)[0], unwarped(self.kernel)[1]), warps)
        if self._learns_power:
            problem = attrs.evolve(problem, link=power_link(problem, float(self._powers(coordinates[None])[0, 0])))
        if self.pilot is not None:
            growth = Growth(float(special.expit(coordinates[-1])), self._pilot_unit)
            relative = problem.series[0].relative_variances() * growth(self.pilot)
            problem = attrs.evolve(problem.with_readings(relative_noise=relative), growth=growth)
        return Model(problem, attrs.evolve(theta, kernel=kernel, level_sd=self._level_sd))

    def on_rows(self, rows: int) -> "ScaledLikelihood":
        chosen = np.random.default_rng(0).permutation(len(self.problem.data))[:rows]
        smaller = attrs.evolve(self.problem, series=(self.problem.series[0][chosen],))
        scaling = attrs.evolve(self.scaling, power=self._learns_power, least_ratio=1.0)
        return attrs.evolve(
            self, problem=smaller, scaling=scaling, pilot=None if self.pilot is None else self.pilot[chosen]
        )

    def _rows(self, coordinates: np.ndarray) -> _Rows:
        count, stated, kinds = len(coordinates), len(self.equations), self.space.kinds
        points = np.repeat(self._points[None], count, axis=0)
        if self.scaling.warps:
            columns, units, widths = self._to_warp
            flares = coordinates[:, None, kinds == "flare"] if self.flares else 0.0
            points[..., columns] = widths * bent(units, coordinates[:, None, kinds == "bend"], flares)
        points /= self._sizes(coordinates, "length")[:, None]

        noise = np.empty((count, self.rows))
        noise[:, :stated], noise[:, stated:] = self._slack, self._noise(coordinates)[:, None] * self._relative_noise
        if self.pilot is not None:
            share = special.expit(coordinates[:, -1:])
            noise[:, stated:] *= 1 - share + share * (self.pilot / self._pilot_unit) ** 2
        if not self._learns_power:
            return _Rows(points, np.broadcast_to(self._residuals, noise.shape), noise, np.zeros(count))
        ratios, powers = self._ratios, self._powers(coordinates)
        transformed = special.boxcox(ratios, powers)
        stretch = self.problem.scales.spread / transformed.std(axis=1, keepdims=True)
        log_jacobian = self.rows * np.log(stretch) + (powers - 1) * np.log(ratios).sum()
        return _Rows(
            points, stretch * (transformed - transformed.mean(axis=1, keepdims=True)), noise, log_jacobian[:, 0]
        )

    def _covariances(self, coordinates: np.ndarray, correlations: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """For each θ. They take the place of `correlations`."""
        cov, stated = correlations, len(self.equations)
        cov *= self._amplitudes(coordinates)
        cov += self._level_sd**2
        if len(self._same):
            cov += np.tensordot(self._sizes(coordinates, "offset"), self._same, axes=1)
        diagonals = np.einsum("bii->bi", cov)
        diagonals += FLOOR * diagonals + noise
        if self.problem.series[0].is_correlated:
            cov[:, stated:, stated:] += self._noise(coordinates)[:, None, None] * self._shared_noise
        return cov

    def _slope_of_sizes(
        self, coordinates: np.ndarray, weights: np.ndarray, correlation: np.ndarray, amplitude: np.ndarray
    ) -> np.ndarray:
        """The part of the gradient that comes from variances."""
        kinds, at, stated = self.space.kinds, coordinates[None], len(self.equations)
        slope, weighted = np.zeros(len(kinds)), weights * correlation
        slope[kinds == "variance"] = np.sum(weighted * amplitude) + FLOOR * np.trace(weights * amplitude)
        if len(self._same):
            own_variances = (self._sizes(at, "variance") * self._sizes(at, "deviation"))[0]
            slope[kinds == "deviation"] = own_variances * np.tensordot(self._same, weighted)
            slope[kinds == "offset"] = self._sizes(at, "offset")[0] * np.tensordot(self._same, weights)
        if self.problem.series[0].is_correlated:
            noise = self._noise(at)
            shared = np.sum(weights[stated:, stated:] * self._shared_noise)
            slope[kinds == "noise"] = noise * (shared + 2 * surplus_density(self.problem, noise)[1])
        return slope / 2

    def _sizes(self, coordinates: np.ndarray, kind: str) -> np.ndarray:
        columns = np.flatnonzero(self.space.kinds == kind)
        return self.space.units[columns] * np.exp(coordinates[:, columns])

    def _amplitudes(self, coordinates: np.ndarray) -> np.ndarray:
        variances = self._sizes(coordinates, "variance")[..., None]
        if not len(self._same):
            return variances
        return variances * (1 + np.tensordot(self._sizes(coordinates, "deviation"), self._same, axes=1))

    def _noise(self, coordinates: np.ndarray) -> np.ndarray:
        is_given = self.problem.series[0].noise is not None
        return np.full(len(coordinates), self.space.values[-1]) if is_given else self._sizes(coordinates, "noise")[:, 0]

    def _powers(self, coordinates: np.ndarray) -> np.ndarray:
        return np.clip(coordinates[:, self.space.kinds == "power"], _POWER.low, _POWER.high)

    @staticmethod
    def _with_warps(kernel: Kernel, warps: tuple[Warp, ...]) -> Kernel:
        base, given = unwarped(kernel)
        return warped(base, given + warps)

    @functools.cached_property
    def _learns_power(self) -> bool:
        return self.scaling.learns_power(self.problem.series[0])

    @property
    def _profile(self) -> tuple:
        base = unwarped(self.kernel)[0]
        radial = base.base if isinstance(base, Grouped) else base
        assert isinstance(radial, RadialKernel)
        return compiled_profile(radial)

    @functools.cached_property
    def _axes(self) -> list[int]:
        """The inputs that are numbers."""
        base, inputs = unwarped(self.kernel)[0], self.problem.inputs
        return base.numeric_axes(inputs) if isinstance(base, Grouped) else list(range(inputs))

    @functools.cached_property
    def _nodes(self) -> np.ndarray:
        """Where f is evaluated, for each row."""
        nodes = np.vstack([self.equations.points, self.problem.data.points])
        for tap in self.problem.stencil_at(self.equations, self.problem.scales.widths).taps:
            nodes[tap.rows] = tap.nodes[:, 0]
        return nodes

    @functools.cached_property
    def _points(self) -> np.ndarray:
        points = self._nodes.copy()
        for warp in unwarped(self.kernel)[1]:
            points[:, warp.axis] = warp(points[:, warp.axis])
        return (points - points[0])[:, self._axes]

    @functools.cached_property
    def _to_warp(self) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The columns whose warps are learned, their values on the unit interval, and their widths."""
        axes, low, high = np.transpose([(warp.axis, warp.low, warp.high) for warp in self.scaling.warps])
        axes = axes.astype(int).tolist()
        return [self._axes.index(axis) for axis in axes], (self._nodes[:, axes] - low) / (high - low), high - low

    @functools.cached_property
    def _same(self) -> np.ndarray:
        """For each input that names groups, which rows share theirs."""
        groups = np.delete(self._nodes, self._axes, axis=1).T
        return (groups[:, :, None] == groups[:, None]).astype(float)

    @functools.cached_property
    def _residuals(self) -> np.ndarray:
        problem = self.problem
        stencil = problem.stencil_at(self.equations + problem.data, problem.scales.widths)
        level = problem.scales.centre if problem.mean is None else 0.0
        return (problem.observed(self.equations) - problem.prior_mean(stencil, level)) / stencil.of_constant()

    @functools.cached_property
    def _slack(self) -> np.ndarray:
        factors = np.array([rule.factor_of_f for rule in self.problem.rules])[self.equations.which]
        return self.problem.slack(self.equations) / factors**2

    @functools.cached_property
    def _relative_noise(self) -> np.ndarray:
        series = self.problem.series[0]
        given = 1.0 if series.noise is None or not series.noise.any() else series.noise / self.space.values[-1]
        return series.relative_variances() * given

    @functools.cached_property
    def _shared_noise(self) -> np.ndarray:
        series = self.problem.series[0]
        return series.relative_noise - np.diag(series.relative_variances())

    @functools.cached_property
    def _ratios(self) -> np.ndarray:
        values = self.problem.series[0].values
        return values / values.max()

    @functools.cached_property
    def _pilot_unit(self) -> float:
        assert self.pilot is not None
        return math.hypot(math.sqrt(np.mean(self.pilot**2)), 1e-3 * self.problem.scales.spread)

    @property
    def _level_sd(self) -> float:
        return LEVEL_PRIOR_SD * self.problem.scales.spread if self.problem.mean is None else 0.0


def _distances(points: np.ndarray) -> np.ndarray:
    result = np.empty((len(points), points.shape[1], points.shape[1]))
    for each, out in zip(points, result, strict=True):
        distance.cdist(each, each, out=out)
    return result


def _in_tiles(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    flat = values.ravel()
    result = np.empty(len(flat))
    for part in chunks(len(flat), _CACHED_VALUES):
        result[part] = function(flat[part])
    return result.reshape(values.shape)
