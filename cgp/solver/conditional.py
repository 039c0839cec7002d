"""The Gaussian part of the posterior: Lemmas 2 and 3, with one Cholesky factor that grows by appended rows.

The factor's first rows, for equations and data, are the paper's L. Each virtual row is a column of v1 followed by a
row of L1. A forecast's `whitened` is likewise v2 above v3.
"""

import attrs
import numpy as np

from cgp import linalg, registry
from cgp.kernels import blocks
from cgp.kernels.warped import spacing_of
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Stencil, expand_one
from cgp.sampling.problem import TruncatedNormal
from cgp.solver.problem import Hyperparameters, Model, Problem, Sites

FLOOR = 1e-12
"""The least noise that a row can have, as a share of its prior variance. Below it, rounding decides the result."""


@attrs.frozen(eq=False)
class Forecast:
    """What a conditional says about some functionals of f: given white latent values z, each is normal."""

    stencil: Stencil
    prior_variance: np.ndarray
    mean: np.ndarray
    """The mean where z = 0, which is the mean given the data alone."""
    variance: np.ndarray
    """The variance that is left, whatever z is."""
    whitened: np.ndarray
    observed: int

    @property
    def loadings(self) -> np.ndarray:
        """The mean moves by loadingsᵀ · z."""
        return self.whitened[self.observed :]

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation given z, kept above the rounding error."""
        return np.sqrt(np.maximum(self.variance, 1e-16 * self.prior_variance + 1e-300))


@attrs.frozen(eq=False)
class Conditional:
    """The process given equations and data, jointly with its noisy values at virtual sites."""

    problem: Problem
    theta: Hyperparameters
    sites: Sites
    stencil: Stencil
    factor: np.ndarray
    white: np.ndarray
    """The observed values, whitened."""
    latent_mean: np.ndarray
    jitter: float
    """The most that was added to any row's noise, as a share of its prior variance."""

    @classmethod
    def given(cls, problem: Problem, theta: Hyperparameters, equations: Sites) -> "Conditional":
        """Condition on the data, and on equations at their sites."""
        sites = equations + problem.data
        stencil = problem.stencil(sites, theta.kernel)
        noise = np.concatenate([problem.slack(equations), problem.noise(theta)])
        prior = prior_covariance(theta, stencil, stencil)
        problem.add_shared_noise(prior, theta, first_row=len(equations))
        factor, jitter = _factor(prior, prior.diagonal().copy(), noise, theta)
        white = linalg.solve_lower(factor, problem.observed(equations) - problem.prior_mean(stencil, theta.level))
        return cls(problem, theta, sites, stencil, factor, white, np.empty(0), jitter)

    @classmethod
    def of_model(cls, model: Model, equations: Sites | None = None) -> "Conditional":
        """Condition a model on its data, and on any equations."""
        return cls.given(model.problem, model.theta, model.problem.nowhere if equations is None else equations)

    @property
    def model(self) -> Model:
        """What was conditioned."""
        return Model(self.problem, self.theta)

    @property
    def observed(self) -> int:
        """The number of rows for equations and data."""
        return len(self.white)

    @property
    def equations(self) -> Sites:
        """The sites of the equations."""
        return self.sites[: self.observed - len(self.problem.data)]

    @property
    def virtual(self) -> Sites:
        """The sites of the inequalities."""
        return self.sites[self.observed :]

    @property
    def log_likelihood(self) -> float:
        """log p(Y), given the equations."""
        rows = slice(self.observed - len(self.problem.data), self.observed)
        return float(-np.sum(self.white[rows] ** 2 + np.log(2 * np.pi * self.factor.diagonal()[rows] ** 2)) / 2)

    @property
    def latent_factor(self) -> np.ndarray:
        """The paper's L1."""
        return np.ascontiguousarray(self.factor[self.observed :, self.observed :])

    def under(self, model: Model) -> "Conditional":
        """Another model on the same sites."""
        if model.theta is self.theta and model.problem is self.problem:
            return self
        return Conditional.of_model(model, self.equations).extended(self.virtual)

    def extended(self, sites: Sites, slack: np.ndarray | None = None) -> "Conditional":
        """With more virtual sites, under their rules' slack unless another is given. Nothing is factored again."""
        if not len(sites):
            return self
        new = self.at(sites)
        slack = self.problem.slack(sites) if slack is None else slack
        corner, jitter = _factor(self.covariance(new), new.prior_variance, slack, self.theta)
        return attrs.evolve(
            self,
            sites=self.sites + sites,
            stencil=self.problem.stencil(self.sites + sites, self.theta.kernel),
            factor=np.block([[self.factor, np.zeros_like(new.whitened)], [new.whitened.T, corner]]),
            latent_mean=np.concatenate([self.latent_mean, new.mean]),
            jitter=max(self.jitter, jitter),
        )

    def values_of(self, stencil: Stencil, white: np.ndarray) -> np.ndarray:
        """Draws of some functionals from `white` values: those of `extended` without slack, at less cost."""
        whitened = linalg.solve_lower(self.factor, prior_covariance(self.theta, self.stencil, stencil))
        cov = prior_covariance(self.theta, stencil, stencil)
        factor, _ = _factor(cov - whitened.T @ whitened, cov.diagonal(), np.zeros(stencil.size), self.theta)
        return (self.problem.prior_mean(stencil, self.theta.level) + self.white @ whitened)[:, None] + factor @ white

    def at(self, sites: Sites) -> Forecast:
        """The forecast for sites of the problem."""
        return self.forecast(self.problem.stencil(sites, self.theta.kernel))

    def of(self, operator: LinearOperator, points: np.ndarray) -> Forecast:
        """The forecast for any operator at some points."""
        return self.forecast(expand_one(operator, points, spacing_of(self.theta.kernel, self.problem.inputs)))

    def forecast(self, stencil: Stencil) -> Forecast:
        """The forecast for any functionals."""
        whitened = linalg.solve_lower(self.factor, prior_covariance(self.theta, self.stencil, stencil))
        prior = blocks.variances(self.theta.kernel, stencil) + (self.theta.level_sd * stencil.of_constant()) ** 2
        mean = self.problem.prior_mean(stencil, self.theta.level) + self.white @ whitened[: self.observed]
        return Forecast(stencil, prior, mean, prior - _squares(whitened), whitened, self.observed)

    def update(self, old: Forecast) -> Forecast:
        """Bring up to date a forecast that was made before this conditional was extended."""
        done = len(old.whitened)
        if done == len(self.sites):
            return old
        cross = prior_covariance(self.theta, self.problem.stencil(self.sites[done:], self.theta.kernel), old.stencil)
        cross -= self.factor[done:, :done] @ old.whitened
        rows = linalg.solve_lower(self.factor[done:, done:], cross)
        return attrs.evolve(old, variance=old.variance - _squares(rows), whitened=np.vstack([old.whitened, rows]))

    def covariance(self, forecast: Forecast) -> np.ndarray:
        """The joint covariance given z, the paper's Σ."""
        prior = prior_covariance(self.theta, forecast.stencil, forecast.stencil)
        return prior - forecast.whitened.T @ forecast.whitened

    def latent_problem(self) -> TruncatedNormal:
        """The law of the virtual observations given the data and the constraints, about their untruncated mean."""
        lower, upper = self.latent_bounds()
        factor = self.latent_factor
        return TruncatedNormal(np.zeros(len(lower)), factor @ factor.T, lower, upper)

    def latent_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on L1 · z. Where they touch, they are parted by a hair, so that the box has a volume."""
        lower, upper = (side - self.latent_mean for side in self.problem.bounds(self.virtual))
        hair = np.maximum(1e-3 * self.latent_factor.diagonal(), 1e-12 * np.nan_to_num(np.abs(lower), posinf=0))
        touching = upper - lower < hair
        return lower - hair * touching, upper + hair * touching


def prior_covariance(theta: Hyperparameters, left: Stencil, right: Stencil) -> np.ndarray:
    """The kernel's covariance, and that of the constant mean where it is integrated out."""
    cov = blocks.block(theta.kernel, left, right)
    if theta.level_sd:
        cov += np.outer(theta.level_sd**2 * left.of_constant(), right.of_constant())
    return cov


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", rows, rows)


def _factor(cov: np.ndarray, prior: np.ndarray, noise: np.ndarray, theta: Hyperparameters) -> tuple[np.ndarray, float]:
    """The factor of `cov` with its noise, and the jitter that was needed beyond that noise."""
    prior = np.maximum(prior, 1e-280)
    lifted = np.maximum(noise, FLOOR * prior)
    cov[np.diag_indices_from(cov)] += lifted
    try:
        factor, jitter = linalg.cholesky(cov, prior)
    except linalg.NotPositiveDefinite:
        entry = registry.resolve("kernel", theta.kernel)
        raise registry.misbehaved(entry, f"gave a covariance that is not positive definite: {theta.kernel}") from None
    return factor, jitter + float(np.max((lifted - noise) / prior, initial=0))
