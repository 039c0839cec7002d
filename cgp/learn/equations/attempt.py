"""One solution of the equations, and an estimate of its error: the correction that fresh points would make."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from cgp import linalg
from cgp.learn.equations.field import Field
from cgp.learn.likelihood import Likelihood
from cgp.linalg import rms
from cgp.solver.conditional import Conditional, prior_covariance
from cgp.solver.problem import Sites
from cgp.solver.residuals import misfit

_FINER = -0.35
"""In the log of the lengthscales. What a kernel has left over is finer than it, and it may be blind to that."""
_FEWEST_FRESH_SITES, _MOST_FRESH_SITES = 30, 500
_MOST_NODES = 6000
"""Of the integrals at all sites together. Their covariances take about half a second."""
_COVERED_SHARE = 0.9
_SAFETY = 2.0
"""The sd over the correction. Beside a corner or a kink, twice the points remove only a part of the error."""


class Error(NamedTuple):
    """Each is an array over the probes."""

    correction: np.ndarray
    sd: np.ndarray
    removable: np.ndarray
    """The part of the sd that fresh points would take away."""
    solution: np.ndarray

    @property
    def size(self) -> float:
        """That of the solution about its mean, with what the equations leave open of it."""
        left_open = np.sqrt(np.maximum(self.sd**2 - self.removable**2, 0)) * (rms(self.removable) < rms(self.sd) / 3)
        return float(np.hypot(self.solution.std(), rms(left_open))) + linalg.TINY

    @property
    def share(self) -> float:
        """The correction over that size."""
        return rms(self.correction) / self.size

    @property
    def shortfall(self) -> float:
        """The factor by which the sd must grow to hold the error. Below 1, it may shrink."""
        ratios = self.correction / self.sd
        return _SAFETY * float(max(np.quantile(ratios, _COVERED_SHARE), rms(self.correction) / rms(self.sd)))


@attrs.frozen(eq=False)
class Attempt:
    """The process at some coordinates of a likelihood, given the data and the equations at `sites`."""

    field: Field
    likelihood: Likelihood
    coordinates: np.ndarray
    sites: Sites

    @functools.cached_property
    def given(self) -> Conditional:
        """That process."""
        return Conditional.of_model(self.likelihood.model(self.coordinates), self.sites)

    @property
    def is_affordable(self) -> bool:
        """Whether its integrals are, which a short lengthscale gives many nodes."""
        if self.field.affordable(_MOST_NODES) == _MOST_NODES:
            return True
        kernel = self.likelihood.parts.model(self.coordinates).theta.kernel
        return bool(self.field.problem.stencil(self.sites, kernel).node_counts.sum() <= _MOST_NODES)

    def moved(self, columns: np.ndarray, step: float) -> "Attempt":
        """With a step added to some coordinates."""
        return attrs.evolve(self, coordinates=self.coordinates + step * columns)

    @property
    def size(self) -> float:
        """How much the solution varies."""
        return float(self.given.of(self.field.f, self.field.probes).mean.std()) + linalg.TINY

    def of_kind(self, kind: str) -> np.ndarray:
        """Which coordinates are."""
        return self.likelihood.space.kinds == kind

    def defects(self, sites: Sites) -> np.ndarray:
        """What the mean lacks of meeting the equations at other sites."""
        given = self.given
        stencil = given.problem.stencil(sites, given.theta.kernel)
        shift = self._weights @ prior_covariance(given.theta, given.stencil, stencil)
        return given.problem.bounds(sites)[0] - given.problem.prior_mean(stencil, given.theta.level) - shift

    def residual(self, sites: Sites) -> float:
        """The mean size of each equation's defects, in the units of f, summed over the equations."""
        sizes = np.abs(self.defects(sites)) / self.field.units(sites)
        return float(np.sum(sizes / np.bincount(sites.which)[sites.which]))

    @functools.cached_property
    def fresh(self) -> Sites:
        """About as many sites again."""
        count = int(np.clip(len(self.sites), _FEWEST_FRESH_SITES, _MOST_FRESH_SITES))
        rng = np.random.default_rng(len(self.sites))
        return self.field.fresh_sites(count, rng) + self.field.between(self.sites, count // 3, rng)

    @functools.cached_property
    def error(self) -> Error:
        """By the greater correction of this kernel and of a finer one."""
        field, fresh, defects = self.field, self.fresh, self.defects(self.fresh)
        extended = self.given.extended(fresh)
        f = extended.of(field.f, field.probes)
        own = linalg.solve_lower(extended.latent_factor, defects) @ f.loadings
        removable = np.linalg.norm(f.loadings, axis=0)

        finer = attrs.evolve(self.moved(self.of_kind("length"), _FINER), sites=self.sites + fresh).given
        wanted = np.concatenate([self.defects(self.sites), defects, np.zeros(len(finer.problem.data))])
        other = linalg.solve_lower(finer.factor, wanted) @ finer.of(field.f, field.probes).whitened
        return Error(np.maximum(np.abs(own), np.abs(other)), np.hypot(f.sd, removable), removable, f.mean)

    @functools.cached_property
    def misfit(self) -> float:
        """The worst residual as a multiple of its tolerance. It shows a failure that no correction would mend."""
        return misfit(self.given, self.fresh)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return linalg.solve_lower(self.given.factor, self.given.white, transposed=True)
