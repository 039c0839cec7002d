"""Joint draws of many groups, at a cost in proportion to their number.

A `Grouped` kernel is a sum of independent parts: a shared curve, and for each group a curve and a level. Each curve is
written as a few kernels at anchor points with normal weights, so a row touches only the shared weights and those of its
own groups. A draw of the weights from the prior is then corrected for the data by Matheron's rule.
"""

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from cgp import linalg
from cgp.kernels import blocks
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import unwarped
from cgp.operators.stencil import Stencil, values_at
from cgp.solver.conditional import Conditional
from cgp.solver.latent_draws import Batch, LatentDraws, stable_normals

_NO_GROUP = np.nan
"""It equals no group, not even itself, so f there is the shared curve."""
_LEFT_BY_ANCHORS = 1e-10
"""The share of the prior variance that the anchors may leave out."""
_ROWS_FOR_ANCHORS = 400


@attrs.frozen(eq=False)
class Features:
    """The functions whose weights are independent standard normals under the prior of one model."""

    given: Conditional
    anchors: Stencil
    factor: np.ndarray
    """Of the shared curve's covariance at the anchors."""

    @classmethod
    def of(cls, given: Conditional, points: np.ndarray) -> "Features":
        """Those that describe the prior at the data and at these points, in any group."""
        rows = _in_no_group(given.problem.data.points, given.problem.group_axes)
        pool = np.vstack([_in_no_group(points, given.problem.group_axes), rows[:: 1 + len(rows) // _ROWS_FOR_ANCHORS]])
        stencil = values_at(pool)
        cov = blocks.block(given.theta.kernel, stencil, stencil)
        upper, order, rank, _ = lapack.dpstrf(cov, tol=_LEFT_BY_ANCHORS * cov.diagonal().max())
        return cls(given, values_at(pool[order[:rank] - 1]), np.ascontiguousarray(np.triu(upper[:rank, :rank]).T))

    def at(self, stencil: Stencil) -> sparse.csr_array:
        """Of shape (rows, features)."""
        theta, domain = self.given.theta, self.given.problem.domain
        kernel = unwarped(theta.kernel)[0]
        assert isinstance(kernel, Grouped)
        result = 0
        for tap in stencil.taps:
            own = Stencil(stencil.size, (tap,))
            curve = linalg.solve_lower(self.factor, blocks.block(theta.kernel, self.anchors, own)).T
            constant, groups = own.of_constant()[:, None], np.zeros((stencil.size, len(domain)))
            groups[tap.rows] = tap.nodes[:, 0]
            parts = [sparse.csr_array(np.hstack([curve, theta.level_sd * constant]))]
            for axis, deviation, offset in zip(kernel.axes, kernel.deviations, kernel.offsets, strict=True):
                values = np.hstack([np.sqrt(deviation or 0) * curve, np.sqrt(offset or 0) * constant])
                parts.append(_in_blocks(values, groups[:, axis].astype(int), int(domain[axis, 1]) + 1))
            result = result + sparse.hstack(parts, format="csr")
        return sparse.csr_array(result)

    def weights(self, count: int, seed: int | None) -> np.ndarray:
        """Draws from their posterior, as columns; or without a seed their mean."""
        given, design = self.given, self.at(self.given.stencil)
        shape = sum(design.shape), count
        errors, prior = np.vsplit(np.zeros(shape) if seed is None else stable_normals(seed, shape), [design.shape[0]])
        imagined = linalg.solve_lower(given.factor, design @ prior + _noise_root(given) @ errors)
        return prior + design.T @ linalg.solve_lower(given.factor, given.white[:, None] - imagined, transposed=True)

    def latent(self, stencil: Stencil, weights: np.ndarray) -> np.ndarray:
        """Each functional of the function that each column of weights makes."""
        return self.given.problem.prior_mean(stencil, self.given.theta.level)[:, None] + self.at(stencil) @ weights

    def left_open(self, stencil: Stencil) -> np.ndarray:
        """The prior sd that they do not describe, as happens far from the anchors."""
        theta = self.given.theta
        prior = blocks.variances(theta.kernel, stencil) + (theta.level_sd * stencil.of_constant()) ** 2
        return np.sqrt(np.maximum(prior - self.at(stencil).power(2).sum(axis=1), 0))


@attrs.frozen(eq=False)
class WeightedBatch(Batch):
    """Draws under one model, whose white values are the weights of its features."""

    features: Features

    def __getitem__(self, draws: np.ndarray) -> "WeightedBatch":
        return attrs.evolve(self, white=self.white[:, draws], scores=self.scores[draws])


@attrs.frozen(eq=False)
class GroupDraws(LatentDraws):
    """Draws that are explicit sums of features."""

    batches: tuple[WeightedBatch, ...]
    is_explicit: bool = True

    def _latent(self, stencil: Stencil, rng: np.random.Generator | None = None, turn: int = 0) -> np.ndarray:
        return np.hstack(
            [
                each.features.latent(stencil, each.white)
                + np.outer(each.features.left_open(stencil), np.roll(each.scores, turn))
                for each in self.batches
            ]
        )


def _in_no_group(points: np.ndarray, group_axes: list[int]) -> np.ndarray:
    """The points that differ in more than their groups."""
    is_group = np.isin(np.arange(points.shape[1]), group_axes)
    return np.where(is_group, _NO_GROUP, np.unique(points * ~is_group, axis=0))


def _in_blocks(values: np.ndarray, block: np.ndarray, count: int) -> sparse.csr_array:
    """Each row's values in its own `block` of columns."""
    rows, width = values.shape
    columns = block[:, None] * width + np.arange(width)
    return sparse.csr_array((values.ravel(), columns.ravel(), np.arange(rows + 1) * width), shape=(rows, count * width))


def _noise_root(given: Conditional) -> np.ndarray | sparse.dia_array:
    variances = given.problem.noise(given.theta)
    if not given.problem.series[0].is_correlated:
        return sparse.diags_array(np.sqrt(variances))
    cov = np.diag(variances)
    given.problem.add_shared_noise(cov, given.theta, first_row=0)
    return linalg.cholesky(cov)[0]
