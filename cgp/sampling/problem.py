"""The truncated normal, and what a sampler for it must do."""

import functools
from typing import Any, Protocol

import attrs
import numpy as np

from cgp import limits, linalg, registry
from cgp.errors import InputError, SamplerError, warn
from cgp.parallel import single_threaded
from cgp.sampling import guided
from cgp.sampling.draws import Draws, verified
from cgp.sampling.ordering import Ordered, ordered
from cgp.sampling.vetting import needs_vetting, vet
from cgp.sampling.weights import resample
from cgp.validation import Seed, as_floats, check_at_least, checked, generator

_WEIGHED, _WEIGHED_IN_MANY, _MANY_DIMENSIONS = 10_000, 2_000, 200
"""Effective draws for a log probability. They put it within about 0.01, or 0.02 where draws are dear."""
_UNCERTAIN = 0.2
"""A larger error of a log probability rests on so few draws that it is itself uncertain."""


class Sampler(Protocol):
    """A function or object that draws from a truncated normal.

    An object may also have a method `weighted`, with the same signature, that returns `Draws` worth about n
    independent ones. A fit prefers it, since a fit has no need of independent draws.
    """

    def __call__(self, problem: Any, n: int, rng: np.random.Generator, /) -> np.ndarray | Draws:
        """n draws of shape (n, d) from the `TruncatedNormal` `problem`, using no randomness but `rng`."""


@attrs.frozen(eq=False, init=False, repr=False)
class TruncatedNormal:
    """The normal distribution N(mean, cov), restricted to the box lower <= x <= upper.

    A bound is one number or one for each dimension. An open side is infinite, or None.
    """

    mean: np.ndarray
    cov: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cholesky: np.ndarray
    """The lower Cholesky factor of `cov`."""

    def __init__(self, mean: Any, cov: Any, lower: Any, upper: Any) -> None:
        mean = np.atleast_1d(as_floats("mean", mean))
        limits.VIRTUAL_POINTS.check(mean.size)
        cov = np.atleast_2d(as_floats("cov", cov))
        if mean.ndim != 1 or not mean.size or cov.shape != mean.shape * 2:
            raise InputError(f"mean needs the shape (d,) and cov (d, d), not {mean.shape} and {cov.shape}.")
        lower, upper = _side("lower", lower, -np.inf, len(mean)), _side("upper", upper, np.inf, len(mean))
        if (lower >= upper).any():
            i = (lower >= upper).argmax()
            raise InputError(
                f"The box is empty in dimension {i}: lower, {lower[i]:g}, is not below upper, {upper[i]:g}."
            )
        cov, factor = _factored(cov)
        for array in (mean, cov, lower, upper, factor):
            array.flags.writeable = False
        self.__attrs_init__(mean, cov, lower, upper, factor)

    def __repr__(self) -> str:
        return f"TruncatedNormal(in {len(self.mean)} dimensions)"

    @checked
    def sample(self, n: int, sampler: str | Sampler = "auto", seed: Seed = None) -> np.ndarray:
        """n draws, of shape (n, d).

        `sampler` is "auto", "tilting", "guided_tilting", "hmc", "gibbs", "rejection", a plugin's name, or a `Sampler`.
        One that cannot do the problem raises a `CGPError`, and a chain that has not mixed warns. Any that is not built
        in is tested against the density, and warns if it fails.
        """
        check_at_least("n", n, 0)
        limits.LATENT_VALUES.check(n * len(self.mean))
        entry, rng = registry.resolve("sampler", sampler), generator(seed)
        if n == 0:
            return np.empty((0, len(self.mean)))
        with single_threaded():
            draws = self.run(entry, n, rng)
            size, doubt = draws.effective_size, None
            if needs_vetting(entry):
                size, doubt = vet(entry, [(self, draws)], size)
        if not draws.mixed:
            warn(f"The sampler {draws.sampler} has not mixed: its {n} draws are worth about {size:.0f}.")
        elif doubt:
            warn(doubt)
        if draws.weights is None:
            return draws.points[:n]
        return draws.points[rng.permutation(resample(draws.weights, n, rng))]

    @checked
    def log_probability(self, seed: Seed = None) -> float:
        """The log of the probability that the untruncated normal falls in the box, to about 0.01."""
        with single_threaded():
            draws = self.weigh(_WEIGHED if len(self.mean) <= _MANY_DIMENSIONS else _WEIGHED_IN_MANY, generator(seed))
        assert draws.log_probability is not None
        if draws.log_probability_error > _UNCERTAIN:
            warn(
                f"The log probability is uncertain: its Monte Carlo error is {draws.log_probability_error:.2g} or more."
            )
        return draws.log_probability

    def mode(self) -> np.ndarray:
        """The most probable point of the box."""
        z = linalg.least_norm(self.cholesky, self.lower - self.mean, self.upper - self.mean)
        return np.clip(self.mean + self.cholesky @ z, self.lower, self.upper)

    def weigh(self, n: int, rng: np.random.Generator) -> Draws:
        """Weighted draws worth about n independent ones, which always come with the log probability of the box."""
        return guided.sample(self, n, rng)

    def run(self, entry: registry.Entry, n: int, rng: np.random.Generator, *, weighted: bool = False) -> Draws:
        """Call a sampler, and check what it returns."""
        sampler = getattr(entry.implementation, "weighted" if weighted else "__call__", entry.implementation)
        try:
            with registry.blame(entry):
                return verified(entry, sampler(self, n, rng), n, self.lower, self.upper)
        except SamplerError as error:
            advice = "" if entry.name == "auto" else ' Try sampler="auto".'
            raise SamplerError(f"The sampler {entry.name} cannot do this problem: {error}.{advice}") from None

    @functools.cached_property
    def ordered(self) -> Ordered:
        """The problem as a chain of one-dimensional ones."""
        return ordered(self.mean, self.cov, self.lower, self.upper)


def _side(name: str, bounds: Any, open_end: float, size: int) -> np.ndarray:
    if isinstance(bounds, list | tuple):
        bounds = [open_end if bound is None else bound for bound in bounds]
    side = as_floats(name, open_end if bounds is None else bounds, infinite=True)
    if side.shape not in ((), (size,)):
        raise InputError(f"{name} needs the shape ({size},) of the mean, not {side.shape}.")
    return np.full(size, side)


def _factored(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance, with any jitter that rounding calls for, and its factor."""
    if (cov.diagonal() <= 0).any():
        raise InputError("cov is not positive definite: its diagonal must be positive.")
    spread = np.sqrt(cov.diagonal())
    if (np.abs(cov - cov.T) > 1e-8 * np.outer(spread, spread)).any():
        raise InputError("cov is not symmetric.")
    try:
        factor, jitter = linalg.cholesky(cov)
    except linalg.NotPositiveDefinite:
        raise InputError("cov is not positive definite.") from None
    return cov + np.diag(jitter * spread**2), factor
