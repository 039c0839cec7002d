"""Draw one coordinate at a time, each tilted by a Gaussian look ahead at the walls still to come."""

import attrs
import numpy as np

from cgp import linalg
from cgp.parallel import chunks
from cgp.sampling.draws import Draws
from cgp.sampling.ordering import Ordered
from cgp.sampling.univariate import draw
from cgp.sampling.weights import family_size, kish_size, log_mean_exp, normalised, resample

_BLOCK = 24
"""Coordinates that one matrix product serves, and between which the weights are looked at."""
_WORN = 1 / 4
"""Particles are resampled once their weights leave this share of them. Doing so sooner only loses families."""


@attrs.frozen(eq=False)
class Particles:
    """Weighted points, of shape (n, d). The mean weight estimates the probability of the box."""

    points: np.ndarray
    log_weights: np.ndarray
    families: np.ndarray
    """The particle that each descends from. Only different families are independent."""


@attrs.frozen(eq=False)
class Proposal:
    """Stands in for the wall on each y = (unit · z)_k with the factor exp(pull_k · y - stiffness_k · y² / 2).

    With no stiffness this is Botev's exponential tilt.
    """

    problem: Ordered
    stiffness: np.ndarray
    pull: np.ndarray
    root: np.ndarray = attrs.field(init=False)
    """Lower triangular, with rootᵀ · root the precision of z under the factors: row k gives z_k from earlier ones."""

    @root.default
    def _root(self) -> np.ndarray:
        return linalg.cholesky(precision(self.problem, self.stiffness)[::-1, ::-1])[0][::-1, ::-1].T.copy()

    def particles(self, count: int, rng: np.random.Generator, *, resampling: bool = False) -> Particles:
        """Draw `count` particles. Without `resampling`, they are independent and smooth in the problem's numbers."""
        problem, steep = self.problem, self.root.diagonal()
        centre = linalg.solve_lower(self.root, problem.unit.T @ self.pull, transposed=True)
        z, families = np.empty((len(centre), count)), np.arange(count)
        log_weights = np.full(count, centre @ centre / 2 - np.log(steep).sum())
        rows = np.stack([problem.unit, self.root], axis=1)
        for part in chunks(len(centre), _BLOCK):
            earlier = np.tensordot(rows[part, :, : part.start], z[: part.start], axes=1)
            for k in range(part.start, part.stop):
                offset, lead = earlier[k - part.start] + rows[k, :, part.start : k] @ z[part.start : k]
                z[k], gain = self._step(k, offset, centre[k] - lead, rng.random(count))
                log_weights += gain
            weights = normalised(log_weights)
            if resampling and part.stop < len(centre) and kish_size(weights) < _WORN * count:
                chosen = resample(weights, count, rng)
                z[: part.stop], families = z[: part.stop, chosen], families[chosen]
                log_weights[:] = log_mean_exp(log_weights)
        return Particles(problem.points(z), log_weights, families)

    def _step(
        self, k: int, offset: np.ndarray, target: np.ndarray, uniforms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw z_k with its own factor swapped for the true wall, and give the log weight of that swap."""
        steep, stiffness, pull = self.root[k, k], self.stiffness[k], self.pull[k]
        sharp = np.sqrt(max(steep**2 - stiffness, 1))
        push = pull - stiffness * offset
        tilt = (steep * target - push) / sharp
        shift = offset * sharp + tilt
        step, log_mass = draw(self.problem.lower[k] * sharp - shift, self.problem.upper[k] * sharp - shift, uniforms)
        exponent = tilt**2 - target**2 - offset * (pull + push)
        return (tilt + step) / sharp, log_mass + np.log(steep / sharp) + exponent / 2


def pooled(runs: list[Particles]) -> Draws:
    """Independent runs as one set of draws."""
    points = np.vstack([run.points for run in runs])
    log_weights = np.concatenate([run.log_weights for run in runs])
    offsets = np.cumsum([0] + [len(run.families) for run in runs])
    families = np.concatenate([run.families + offset for run, offset in zip(runs, offsets, strict=False)])
    weights = normalised(log_weights)
    error = np.sqrt(max(np.sum(np.bincount(families, weights) ** 2) - 1 / len(weights), 0))
    return Draws(points, weights, family_size(points, weights, families), log_mean_exp(log_weights), float(error))


def precision(problem: Ordered, stiffness: np.ndarray) -> np.ndarray:
    """The precision of z when each wall is a spring of that stiffness."""
    springs = problem.unit * np.sqrt(stiffness)[:, None]
    return np.eye(len(stiffness)) + springs.T @ springs
