"""Draws of the hyperparameters from p(θ | Y): adaptive importance sampling about the optima, then Metropolis moves."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from cgp import linalg
from cgp.learn.likelihood import IMPOSSIBLE, Likelihood
from cgp.learn.optimise import Optimum
from cgp.learn.space import CLIPPED, Space
from cgp.sampling.weights import normalised

_BUDGET = 1e6
"""The work of all proposals together, in the units of `Likelihood.cost`."""
_PROPOSALS_FOR_A_DRAW = 14
_FEWEST_PROPOSALS = 60
"""Where fewer are affordable the rows are so many that the Laplace approximation serves as it is."""
_WIDENING = 1.25
_TAIL_FREEDOM = 8
"""The proposals are Student's t, so that they reach wherever the posterior does."""
_MOVES = 12
_ACCEPTANCE = 0.3
"""The share of accepted moves that their size is steered towards."""
_CURVATURE_STEP = 0.02
_PAST_THE_BOUND = 0.6
"""The spread, in prior sd, proposed for a power whose optimum is on a bound, past which the likelihood is flat."""


@attrs.frozen(eq=False)
class Proposal:
    """A multivariate Student's t."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, cov: np.ndarray) -> "Proposal":
        return cls(centre, linalg.cholesky(cov)[0])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        radii = np.sqrt(_TAIL_FREEDOM / rng.chisquare(_TAIL_FREEDOM, (count, 1)))
        return self.centre + radii * _mirrored_normals(count, len(self.centre), rng) @ self.root.T

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant that all proposals share."""
        squares = np.sum(linalg.solve_lower(self.root, np.ascontiguousarray((points - self.centre).T)) ** 2, axis=0)
        return (
            -(_TAIL_FREEDOM + len(self.centre)) / 2 * np.log1p(squares / _TAIL_FREEDOM)
            - np.log(self.root.diagonal()).sum()
        )


def draw_coordinates(
    likelihood: Likelihood, about: Sequence[Proposal], count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` equally weighted draws, each from its own part of the posterior, in the order of `_sort_key`."""
    space = likelihood.space
    if not len(space):
        return np.empty((1, 0))
    proposals = list(about)
    affordable = int(min(_BUDGET / likelihood.cost, _PROPOSALS_FOR_A_DRAW * max(count, 24)))
    if affordable < _FEWEST_PROPOSALS:
        points = proposals[0].centre + _mirrored_normals(count, len(space), rng) @ proposals[0].root.T / _WIDENING
        points = np.clip(points, space.low, space.high)
        return points[np.argsort(_sort_key(space, points))]

    sizes = [affordable // (3 * len(proposals))] * len(proposals)
    points = np.vstack([proposal.draw(size, rng) for proposal, size in zip(proposals, sizes, strict=True)])
    heights = _heights(likelihood, points)
    proposals.append(_adapted(proposals[0], points, _weights(points, heights, proposals, sizes)))
    sizes.append(affordable - len(points))
    more = proposals[-1].draw(sizes[-1], rng)
    points, heights = np.vstack([points, more]), np.append(heights, _heights(likelihood, more))
    weights = _weights(points, heights, proposals, sizes)

    chosen = np.array(_strata(_keys(space, points), np.arange(len(points)), weights, count, rng))
    chosen = chosen[np.argsort(_sort_key(space, points[chosen]), kind="stable")]
    if 1 / np.sum(weights**2) >= count:
        return points[chosen]
    moves = min(_MOVES, affordable // count)
    points = _moved(likelihood, points[chosen], heights[chosen], _adapted(proposals[-1], points, weights), moves, rng)
    return points[np.argsort(_sort_key(space, points), kind="stable")]


def _heights(likelihood: Likelihood, points: np.ndarray) -> np.ndarray:
    space = likelihood.space
    inside = np.all(((points >= space.low) & (points <= space.high)) | np.isin(space.kinds, CLIPPED), axis=1)
    heights = np.full(len(points), IMPOSSIBLE)
    heights[inside] = likelihood.values(points[inside])
    return heights


def _weights(points: np.ndarray, heights: np.ndarray, proposals: list[Proposal], sizes: list[int]) -> np.ndarray:
    """Each point is weighed against all proposals together, which is steadier than against its own."""
    proposed = special.logsumexp([each.log_density(points) for each in proposals], axis=0, b=np.c_[sizes])
    return normalised(heights - proposed)


def _adapted(old: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """Moved towards the weighted points, as far as their effective number can be trusted."""
    effective, size = 1 / np.sum(weights**2), len(old.centre)
    mean = weights @ points
    cov = (points - mean).T * weights @ (points - mean)
    trust_in_mean, trust_in_cov = effective / (effective + size / 2), effective / (effective + 2 * size)
    centre = old.centre + trust_in_mean * (mean - old.centre)
    return Proposal.of(centre, trust_in_cov * cov + (1 - trust_in_cov) * old.root @ old.root.T)


def _moved(
    likelihood: Likelihood,
    points: np.ndarray,
    heights: np.ndarray,
    about: Proposal,
    moves: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Crank-Nicolson steps about a Gaussian. They keep the posterior, and part the copies that resampling made."""
    white = linalg.solve_lower(about.root, np.ascontiguousarray((points - about.centre).T)).T
    excess, angle = heights + np.sum(white**2, axis=1) / 2, np.pi / 4
    for _ in range(moves):
        trial = np.cos(angle) * white + np.sin(angle) * rng.standard_normal(white.shape)
        trial_excess = _heights(likelihood, about.centre + trial @ about.root.T) + np.sum(trial**2, axis=1) / 2
        accepted = trial_excess > excess - rng.exponential(size=len(white))
        white[accepted], excess[accepted] = trial[accepted], trial_excess[accepted]
        angle = min(angle * np.exp(2 * (accepted.mean() - _ACCEPTANCE)), np.pi / 2)
    return about.centre + white @ about.root.T


def log_evidence(likelihood: Likelihood, optimum: Optimum, about: Proposal) -> float:
    """log p(Y) by Laplace's approximation, up to a constant that priors with the same scales and noise share."""
    space = likelihood.space
    return optimum.value + float(np.log(about.root.diagonal() / (_WIDENING * space.sd)).sum()) - space.log_prior_mass


def laplace(likelihood: Likelihood, mode: np.ndarray) -> Proposal:
    """The widened Laplace approximation, never wider than the widened prior."""
    space = likelihood.space
    if not likelihood.rows or not len(space):
        return Proposal(mode, _WIDENING * np.diag(space.sd))
    steps = np.where(mode + _CURVATURE_STEP * space.sd > space.high, -_CURVATURE_STEP, _CURVATURE_STEP)
    slope = likelihood(mode)[1]
    curvature = np.array([slope - likelihood(mode + shift)[1] for shift in np.diag(steps * space.sd)])
    curvature *= space.sd / steps[:, None]
    outwards = np.isin(space.kinds, CLIPPED) * ((mode >= space.high).astype(float) - (mode <= space.low))
    flat = np.flatnonzero(outwards)
    curvature[flat], curvature[:, flat] = 0, 0
    curvature[flat, flat] = _PAST_THE_BOUND**-2
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = _WIDENING * space.sd[:, None] * vectors / np.sqrt(np.maximum(values, 1))
    return Proposal.of(mode + outwards * space.sd * _PAST_THE_BOUND / 2, root @ root.T)


def _strata(keys: np.ndarray, rows: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """One row from each of `count` cells of equal weight, made by halving along one key after the other."""
    order = np.argsort(keys[0, rows], kind="stable")
    rows, weights = rows[order], weights[order]
    totals = np.cumsum(weights)
    if count == 1:
        return [int(rows[np.searchsorted(totals, rng.random() * totals[-1])])]
    # A row that straddles the cut is shared between both sides.
    first = np.clip(totals[-1] * (count // 2) / count - (totals - weights), 0, weights)
    sides = (first, count // 2), (weights - first, count - count // 2)
    keys = np.roll(keys, -1, axis=0)
    return [row for share, cells in sides for row in _strata(keys, rows[share > 0], share[share > 0], cells, rng)]


def _keys(space: Space, points: np.ndarray) -> np.ndarray:
    """What the width of an interval depends on, in the order of its weight."""

    def mean_of(*kinds: str) -> np.ndarray:
        return points[:, np.isin(space.kinds, kinds)].sum(axis=1) / max(np.isin(space.kinds, kinds).sum(), 1)

    # Variance and lengthscale trade off, and their difference is how much f bends between the rows.
    roughness, noise = mean_of("variance", "effect") - 3 * mean_of("length"), _sort_key(space, points)
    keys = [noise, roughness, mean_of("power", "growth"), noise, mean_of("bend"), roughness]
    return np.array([key for key in keys if np.ptp(key)] or [points[:, 0]])


def _sort_key(space: Space, points: np.ndarray) -> np.ndarray:
    """The noise, or else the lengthscales: what the width of an interval depends on most."""
    return points[:, space.kinds == ("noise" if "noise" in space.kinds else "length")].sum(axis=1)


def _mirrored_normals(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    half = rng.standard_normal(((count + 1) // 2, size))
    return np.vstack([half, -half])[:count]
