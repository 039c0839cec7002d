"""Many Gaussian rows as a few pseudo-observations of f at inducing points.

Between those points f is taken at its kriging value. The rows then enter only through sums, which add over chunks
and so over workers. The least-squares values at the points, with their joint error, say all that the rows do.
"""

import functools
import operator
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import linalg as banded

from cgp import linalg
from cgp.kernels import blocks
from cgp.operators.stencil import Stencil, values_at
from cgp.parallel import chunks, spread
from cgp.solver.conditional import Conditional, prior_covariance
from cgp.solver.problem import Model, Problem
from cgp.solver.scatter import Scatter

TARGET_ERROR = 0.15
"""The prior sd that the points leave out, as a share of the posterior sd. The mean's own error is far smaller."""

_FEWEST_POINTS = 24
_ROUNDING = 1e-11
"""The share of a prior variance below which what is left of it is rounding error."""
_FINEST_SD = 1e-4
"""As a share of the spread. Exact data would otherwise ask for points without end."""
_VALUES_IN_A_CHUNK = 500_000
_MOST_TASKS = 32
"""Each gives back a matrix of sums, so their number must not grow with the rows."""
_ROWS_IN_A_TASK = 20_000


@attrs.frozen(eq=False)
class GaussianRows:
    """Latent values with their precisions. Where neighbours share errors, they are in order."""

    points: np.ndarray
    values: np.ndarray
    precisions: np.ndarray

    def __getitem__(self, rows: slice | np.ndarray) -> "GaussianRows":
        return GaussianRows(self.points[rows], self.values[rows], self.precisions[rows])

    def __len__(self) -> int:
        return len(self.values)


@attrs.frozen(eq=False)
class _Sums:
    """What rows add up to. Features are the whitened covariances with the inducing points."""

    gram: np.ndarray
    moments: np.ndarray
    left_out: float
    """The weighted prior variance that the points do not explain."""
    cells: np.ndarray
    """For the rows nearest to each point: their weight, and the weighted sums of their values and their inputs."""

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(operator.add, attrs.astuple(self, recurse=False), attrs.astuple(other, recurse=False)))


@attrs.frozen(eq=False)
class Compression:
    """The rows at some inducing points."""

    problem: Problem
    """With the pseudo-observations as its readings."""
    cells: Problem
    """With the average of the rows near each point as its readings. Their errors are independent, as tests need."""
    rows: np.ndarray
    """The row that each of `cells` lies about."""
    error: float
    """To be compared with `TARGET_ERROR`."""

    def rescaled(self, noise: float) -> "Compression":
        """Under another noise variance, which all rows share."""
        problem, cells = (each.with_readings(noise=np.array(noise)) for each in (self.problem, self.cells))
        return attrs.evolve(self, problem=problem, cells=cells)


def choose_points(rows: GaussianRows, pool: np.ndarray, model: Model, most: int) -> tuple[np.ndarray, float]:
    """The rows of a pool to induce from, by a pivoted Cholesky factorisation, and the error that they would leave."""
    theta, points = model.theta, rows.points[pool]
    weights, stencil = rows.precisions[pool] * len(rows) / len(pool), values_at(points)
    prior = blocks.variances(theta.kernel, stencil) + theta.level_sd**2
    left, freedom, error, pivots = prior.copy(), 0.0, np.inf, []
    factor = np.empty((min(most, len(pool)), len(pool)))
    for step in range(len(factor)):
        pivot = int(np.argmax(left * (weights > 0)))
        if left[pivot] < _ROUNDING * prior[pivot] or (step >= _FEWEST_POINTS and error < TARGET_ERROR):
            break
        cov = prior_covariance(theta, values_at(points[pivot : pivot + 1]), stencil)[0]
        factor[step] = (cov - factor[:step, pivot] @ factor[:step]) / np.sqrt(left[pivot])
        left = np.maximum(left - factor[step] ** 2, 0)
        signal = weights @ factor[step] ** 2
        freedom += signal / (1 + signal)
        # The rows that are not in the pool lie further from the points than those that are.
        unseen = len(pool) / max(len(pool) - 2 * step, 1) if len(pool) < len(rows) else 1
        error = _error(unseen * weights @ left, freedom, weights, model.problem)
        pivots.append(pivot)
    return pool[pivots], error


def compress(rows: GaussianRows, inducing: np.ndarray, model: Model, n_jobs: int | None) -> Compression:
    """One pass over the rows."""
    problem, theta, points = model.problem, model.theta, rows.points[inducing]
    stencil = values_at(points)
    factor, _ = linalg.cholesky(prior_covariance(theta, stencil, stencil))
    sums = functools.reduce(
        operator.add, spread(_sums, [(rows[part], points, factor, model) for part in _tasks(len(rows))], n_jobs)
    )
    gram_factor, _ = linalg.cholesky(sums.gram)
    root = linalg.solve_lower(gram_factor, np.ascontiguousarray(factor.T)).T
    signals = np.maximum(np.linalg.eigvalsh(sums.gram), 0)
    error = _error(sums.left_out, float(np.sum(signals / (1 + signals))), rows.precisions, problem)
    # What the points leave out acts as noise, which matters where the given noise is next to none.
    noise = max(theta.noise[0], (_FINEST_SD**2 * problem.scales.spread) ** 2)
    relative = (1 + problem.noise_is_given * max(sums.left_out, 0) / len(rows)) / noise
    values = problem.prior_mean(stencil, theta.level) + root @ linalg.solve_lower(gram_factor, sums.moments)
    pseudo = problem.with_readings(
        points=points, values=values, noise=np.array(noise), relative_noise=relative * root @ root.T, is_latent=True
    )
    filled = sums.cells[:, 0] > 0
    averages = sums.cells[filled, 1:] / sums.cells[filled, :1]
    centroids = points[filled] + averages[:, 1:]
    centroids[:, problem.group_axes] = points[filled][:, problem.group_axes]
    cells = pseudo.with_readings(
        points=centroids, values=averages[:, 0], relative_noise=relative / sums.cells[filled, 0]
    )
    return Compression(pseudo, cells, inducing[filled], error)


def fitted(given: Conditional, points: np.ndarray, n_jobs: int | None, *, with_variance: bool) -> np.ndarray:
    """The latent mean at each point, and its variance or else 0."""
    return np.hstack(spread(_fitted, [(given, points[part], with_variance) for part in _tasks(len(points))], n_jobs))


def whitened(
    columns: np.ndarray, points: np.ndarray, scatter: Scatter, group_axes: list[int]
) -> tuple[np.ndarray, float]:
    """Errors of sd 1 that neighbours share, made independent; and the log determinant of that map's inverse.

    Each row less its share of the one before has a tridiagonal covariance, whose factor takes linear time.
    """
    is_related = np.all(points[1:, group_axes] == points[:-1, group_axes], axis=1)
    kept = np.append(0, np.exp(-np.abs(np.diff(points[:, scatter.along])) / scatter.memory) * is_related)
    bands = np.array(
        [(1 - scatter.fresh) * (1 - kept**2) + scatter.fresh * (1 + kept**2), -scatter.fresh * np.roll(kept, -1)]
    )
    factor = banded.cholesky_banded(bands, lower=True)
    innovations = columns - (kept * np.roll(columns, 1, axis=0).T).T
    return banded.solve_banded((1, 0), factor, innovations), float(np.log(factor[0]).sum())


def _fitted(given: Conditional, points: np.ndarray, with_variance: bool) -> np.ndarray:
    result, theta = np.zeros((2, len(points))), given.theta
    solved = linalg.solve_lower(given.factor, given.white, transposed=True)
    for part in _chunks(len(points), len(given.sites)):
        stencil = values_at(points[part])
        if with_variance:
            forecast = given.forecast(stencil)
            result[:, part] = forecast.mean, forecast.sd**2
        else:
            result[0, part] = given.problem.prior_mean(stencil, theta.level) + solved @ prior_covariance(
                theta, given.stencil, stencil
            )
    return result


def _sums(rows: GaussianRows, points: np.ndarray, factor: np.ndarray, model: Model) -> _Sums:
    return functools.reduce(
        operator.add, (_chunk_sums(rows[part], points, factor, model) for part in _chunks(len(rows), len(points)))
    )


def _chunk_sums(rows: GaussianRows, points: np.ndarray, factor: np.ndarray, model: Model) -> _Sums:
    problem, theta, stencil, weights = model.problem, model.theta, values_at(rows.points), rows.precisions
    cov = prior_covariance(theta, values_at(points), stencil)
    nearest, features, roots = _nearest(cov, factor), linalg.solve_lower(factor, cov), np.sqrt(weights)
    residuals = (rows.values - problem.prior_mean(stencil, theta.level)) * roots
    features *= roots
    left_out = weights @ _prior_variances(model, stencil) - np.einsum("ij,ij", features, features)
    if problem.scatter.along is not None:
        table = whitened(
            np.column_stack([features.T, residuals, roots]), rows.points, problem.scatter, problem.group_axes
        )[0]
        features, residuals, weights = (
            table[:, :-2].T,
            table[:, -2],
            weights * (table[:, -1] @ table[:, -1]) / weights.sum(),
        )
    columns = [np.ones(len(rows)), rows.values, *(rows.points - points[nearest]).T]
    cells = np.column_stack([np.bincount(nearest, weights * column, len(points)) for column in columns])
    return _Sums(features @ features.T, features @ residuals, left_out, cells)


def _nearest(cov: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """For each row, the inducing point whose f differs least from its own."""
    return np.argmax(cov - np.einsum("ij,ij->i", factor, factor)[:, None] / 2, axis=0)


def _error(left_out: float, freedom: float, precisions: np.ndarray, problem: Problem) -> float:
    """Summed over the rows and in units of their noise, the posterior variance is the fit's degrees of freedom."""
    posterior = max(freedom, precisions.sum() * (_FINEST_SD * problem.scales.spread) ** 2, 1e-300)
    return float(np.sqrt(max(left_out, 0) / posterior))


def _tasks(rows: int) -> list[slice]:
    return chunks(rows, max(_ROWS_IN_A_TASK, -(-rows // _MOST_TASKS)))


def _chunks(rows: int, points: int) -> Iterator[slice]:
    return iter(chunks(rows, max(_VALUES_IN_A_CHUNK // points, 2 * points)))


def _prior_variances(model: Model, stencil: Stencil) -> np.ndarray:
    return blocks.variances(model.theta.kernel, stencil) + model.theta.level_sd**2
