"""Weighted draws of the constants and θ together, by incremental mixture importance sampling (Raftery and Bao 2010).

The proposal starts as a Student's t on each peak. Each round adds one that fits the weighted draws so far, and one
about the draw of the greatest weight, which is how it follows a curved ridge. It ends when the draws are worth enough.
"""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import special
from scipy.spatial import distance

from cgp import linalg
from cgp.learn.averaging import Proposal
from cgp.learn.constants.joint import Joint
from cgp.learn.likelihood import IMPOSSIBLE
from cgp.learn.optimise import Optimum
from cgp.learn.space import CLIPPED
from cgp.sampling.weights import kish_size, normalised

ENOUGH = 400
"""Independent draws. They put the end of a 95% interval within about 0.13 sd."""
_BUDGET = 3e6
"""In the units of `Likelihood.cost`."""
_FEWEST_TRIALS, _MOST_TRIALS = 150, 6000
"""Where fewer are affordable the rows are so many that the Laplace approximation serves as it is."""
_TRIALS_IN_A_ROUND = 240
_WIDENING = 1.1
_ONE_PEAK = 2.0
"""Optima within this many sd of each other are one."""
_LEAST_SHARE = 0.1
"""Of the first round, for any peak: the mass of one that is not round may be far more than it seems."""
_FIRST_STEP, _STEP_IN_SD = 1e-3, 0.5
_NEIGHBOURS = 12
"""For each coordinate."""


class Weighted(NamedTuple):
    """Coordinates, with weights that sum to 1."""

    points: np.ndarray
    weights: np.ndarray


@attrs.frozen(eq=False)
class Peak:
    """An optimum, and the root of Laplace's covariance about it in the free coordinates."""

    optimum: Optimum
    free: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, joint: Joint, optimum: Optimum) -> "Peak":
        """Never wider than the prior. The steps of a constant are set by a first look at how sharp its peak is."""
        space, top = joint.space, optimum.coordinates
        free, slope = space.low < space.high, joint(top)[1]
        sd = joint.prior_sd[free]

        def curvature(axis: int, step: float) -> np.ndarray:
            step = step if top[axis] + step < space.high[axis] else -step
            return (slope - joint(top + step * (np.arange(len(top)) == axis))[1]) / step

        rows = []
        for axis in np.flatnonzero(free).tolist():
            step = joint.prior_sd[axis] / 20
            if joint.is_constant[axis]:
                step = min(step, _STEP_IN_SD / np.sqrt(abs(curvature(axis, _FIRST_STEP)[axis]) + 1e-300))
            rows.append(curvature(axis, step)[free])
        scaled = np.array(rows) * np.outer(sd, sd)
        values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
        root = sd[:, None] * vectors / np.sqrt(np.maximum(values, 1))
        return cls(optimum, free, linalg.cholesky(root @ root.T)[0])

    @property
    def log_mass(self) -> float:
        """Up to a constant that all peaks share."""
        return self.optimum.value + float(np.log(self.root.diagonal()).sum())

    def sds_to(self, coordinates: np.ndarray, among: np.ndarray) -> float:
        """How far some coordinates lie from the top, if only those `among` them count."""
        root = self.root[among[self.free]]
        offset = (coordinates - self.optimum.coordinates)[among & self.free]
        return float(np.linalg.norm(linalg.solve_lower(linalg.cholesky(root @ root.T)[0], offset)))


def distinct_peaks(joint: Joint, optima: list[Optimum]) -> list[Peak]:
    """The highest first."""
    peaks: list[Peak] = []
    for each in sorted(optima, key=lambda each: -each.value):
        if all(peak.sds_to(each.coordinates, joint.is_constant) > _ONE_PEAK for peak in peaks):
            peaks.append(Peak.of(joint, each))
    return peaks


def weighted_draws(joint: Joint, peaks: list[Peak], rng: np.random.Generator) -> Weighted:
    """From p(constants, θ | Y)."""
    most, free = min(_BUDGET / joint.cost, _MOST_TRIALS), peaks[0].free
    shares = normalised(np.array([peak.log_mass for peak in peaks]))
    if most < _FEWEST_TRIALS:
        return _of_laplace(joint, peaks, shares, rng)
    size = int(min(_TRIALS_IN_A_ROUND, most / 2))
    new = [Proposal(peak.optimum.coordinates[free], _WIDENING * peak.root) for peak in peaks]
    counts = np.ceil(size * np.maximum(shares, _LEAST_SHARE)).astype(int).tolist()
    proposals: list[Proposal] = []
    sizes: list[int] = []
    points, heights = np.empty((0, len(free))), np.empty(0)
    while True:
        more = np.tile(peaks[0].optimum.coordinates, (sum(counts), 1))
        more[:, free] = np.vstack([each.draw(count, rng) for each, count in zip(new, counts, strict=True)])
        proposals, sizes = proposals + new, sizes + counts
        points, heights = np.vstack([points, more]), np.append(heights, _heights(joint, more))
        densities = np.array([each.log_density(points[:, free]) for each in proposals])
        weights = normalised(heights - special.logsumexp(densities, axis=0, b=np.c_[sizes]))
        if kish_size(weights) >= ENOUGH or np.sum(heights > IMPOSSIBLE) >= most or len(points) >= 4 * most:
            return Weighted(points[heights > IMPOSSIBLE], weights[heights > IMPOSSIBLE])
        owners = densities[: len(peaks)].argmax(axis=0)
        masses = np.bincount(owners, weights, len(peaks))
        heavy = np.flatnonzero(masses >= min(_LEAST_SHARE, masses.max()))
        new = [_fitted(proposals[index], points[:, free], weights * (owners == index)) for index in heavy]
        new.append(_about_the_heaviest(new[masses[heavy].argmax()], points[:, free], weights))
        counts = np.ceil(size * np.append(2 * masses[heavy], 1) / 3).astype(int).tolist()


def representatives(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Rows of which any first few, equally weighted, are near the weighted points in energy distance: herding."""
    distances = distance.cdist(points, points)
    attraction, repulsion, chosen = distances @ weights, np.zeros(len(points)), []
    for taken in range(count):
        chosen.append(int(np.argmin(attraction - repulsion / (taken + 1))))
        repulsion += distances[chosen[-1]]
    return np.array(chosen)


def _heights(joint: Joint, points: np.ndarray) -> np.ndarray:
    space, heights = joint.space, np.full(len(points), IMPOSSIBLE)
    inside = np.all(((points >= space.low) & (points <= space.high)) | np.isin(space.kinds, CLIPPED), axis=1)
    if inside.any():
        heights[inside] = joint.values(points[inside])
    return heights


def _fitted(old: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """Moved towards the weighted points, as far as their effective number can be trusted."""
    weights = weights / weights.sum()
    mean, trust = weights @ points, 1 / (1 + len(old.centre) / kish_size(weights))
    cov = (points - mean).T * weights @ (points - mean)
    return Proposal.of(old.centre + trust * (mean - old.centre), trust * cov + (1 - trust) * old.root @ old.root.T)


def _about_the_heaviest(whole: Proposal, points: np.ndarray, weights: np.ndarray) -> Proposal:
    """With the scatter of its neighbours, by the distances that the `whole` proposal measures."""
    offsets = points - points[weights.argmax()]
    distances = np.linalg.norm(linalg.solve_lower(whole.root, np.ascontiguousarray(offsets.T)), axis=0)
    near = np.argsort(distances)[: _NEIGHBOURS * points.shape[1]]
    shares = weights[near] + 1 / len(points)
    return Proposal.of(points[weights.argmax()], offsets[near].T * (shares / shares.sum()) @ offsets[near])


def _of_laplace(joint: Joint, peaks: list[Peak], shares: np.ndarray, rng: np.random.Generator) -> Weighted:
    runs = []
    for peak, count in zip(peaks, rng.multinomial(4 * ENOUGH, shares), strict=True):
        runs.append(np.tile(peak.optimum.coordinates, (count, 1)))
        runs[-1][:, peak.free] += rng.standard_normal((count, len(peak.root))) @ peak.root.T
    points = np.vstack(runs)
    return Weighted(np.clip(points, joint.space.low, joint.space.high), np.full(len(points), 1 / len(points)))
