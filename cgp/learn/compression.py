"""Many rows as a few pseudo-observations of f at inducing points.

Between those points f is taken at its kriging value. The rows then enter only through sums, which add over chunks
and so over workers. The least-squares values at the points, with their joint error, say all that the rows do.
"""

import functools
import operator
from collections.abc import Iterator

import attrs
import numpy as np

from cgp import linalg
from cgp.kernels import blocks
from cgp.learn import outliers, pseudo_data
from cgp.learn.noise_fit import noise_of_rows
from cgp.operators.stencil import Stencil, expand_one
from cgp.parallel import chunks, spread
from cgp.solver.conditional import Conditional, prior_covariance
from cgp.solver.problem import Hyperparameters, Problem, Series

TARGET_ERROR = 0.15
"""The prior sd that the points leave out, as a share of the posterior sd. The mean's own error is far smaller."""
_POOL = 4000
"""The points are chosen among this many rows, and those at the ends of each input."""
_ROWS_AT_AN_END = 8
_FEWEST_POINTS = 24
_ROUNDING = 1e-11
"""The share of a prior variance below which what is left of it is rounding error."""
_FINEST_SD = 1e-4
"""As a share of the spread. Exact data would otherwise ask for points without end."""
_VALUES_IN_A_CHUNK = 500_000
_MOST_TASKS = 32
"""Each gives back a matrix of sums, so their number must not grow with the rows."""
_ROWS_IN_A_TASK = 20_000
_MOST_OUTLIERS = 1000


@attrs.frozen(eq=False)
class Rows:
    """All the readings of f, and the fit so far, which sets their weights."""

    series: Series
    trials: np.ndarray
    pilot: Conditional

    def __getitem__(self, rows: slice | np.ndarray) -> "Rows":
        return Rows(self.series[rows], self.trials[rows], self.pilot)

    def __len__(self) -> int:
        return len(self.trials)

    def stencil(self) -> Stencil:
        """f at each row."""
        return _values_at(self.series, self.series.points)

    def fitted(self) -> np.ndarray:
        """The pilot's latent mean at each row."""
        pilot, stencil = self.pilot, self.stencil()
        solved = linalg.solve_lower(pilot.factor, pilot.white, transposed=True)
        return pilot.problem.prior_mean(stencil, pilot.theta.level) + solved @ prior_covariance(
            pilot.theta, pilot.stencil, stencil
        )

    def as_gaussian(self, fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's latent value, and its precision over that of the pilot's noise, where f is about `fitted`."""
        problem, y = self.pilot.problem, self.series.values
        family, link = problem.family, problem.link
        if family and family.link:
            return pseudo_data.newton_rows(family, link, y, self.trials, fitted)
        latent, noise = link.to_latent(y * link.smearing), noise_of_rows(self.pilot, self.series, fitted)
        weights = pseudo_data.weight_of(family, (latent - fitted) / np.sqrt(noise)) if family else np.ones(len(y))
        return latent, np.where(weights < pseudo_data.LEAST_WEIGHT, 0, weights) * _unit_noise(self.pilot) / noise

    def outliers(self, total: int) -> np.ndarray:
        """Which rows miss the pilot by too much for any of `total`."""
        problem, y, fitted = self.pilot.problem, self.series.values, self.fitted()
        if problem.family and problem.family.link:
            cavity = pseudo_data.Cavities(fitted, np.zeros(len(y)))
            return outliers.are_improbable(problem.family, problem.link, y, self.trials, cavity, total)
        misses = problem.link.to_latent(y * problem.link.smearing) - fitted
        least = (_FINEST_SD * problem.scales.spread) ** 2
        misses /= np.sqrt(np.maximum(noise_of_rows(self.pilot, self.series, fitted), least))
        # The fit's own error and that of the noise's shape count for something too.
        return outliers.are_far_off(misses, np.full(len(y), 0.25), total)


@attrs.frozen(eq=False)
class _Basis:
    """The inducing points, with the Cholesky factor of their prior covariance."""

    points: np.ndarray
    factor: np.ndarray
    pilot_weights: np.ndarray
    """The pilot's mean as a sum of features. It only sets the rows' weights, and so costs no kernel values."""


@attrs.frozen(eq=False)
class _Sums:
    """What rows add up to. Features are the whitened covariances with the inducing points."""

    gram: np.ndarray
    moments: np.ndarray
    squares: float
    rows: int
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


def choose_points(rows: Rows, most: int) -> tuple[np.ndarray, float]:
    """The rows to induce from, by a pivoted Cholesky factorisation, and the error that they are expected to leave."""
    theta, chosen = rows.pilot.theta, _pool(rows.series.points)
    pool = rows[chosen]
    weights = pool.as_gaussian(pool.fitted())[1] * len(rows) / len(pool) / _unit_noise(rows.pilot)
    stencil = pool.stencil()
    prior = blocks.variances(theta.kernel, stencil) + theta.level_sd**2
    left, freedom, error, pivots = prior.copy(), 0.0, np.inf, []
    factor = np.empty((min(most, len(pool)), len(pool)))
    for step in range(len(factor)):
        pivot = int(np.argmax(left * (weights > 0)))
        if left[pivot] < _ROUNDING * prior[pivot] or (step >= _FEWEST_POINTS and error < TARGET_ERROR):
            break
        cov = prior_covariance(theta, pool[pivot : pivot + 1].stencil(), stencil)[0]
        factor[step] = (cov - factor[:step, pivot] @ factor[:step]) / np.sqrt(left[pivot])
        left = np.maximum(left - factor[step] ** 2, 0)
        signal = weights @ factor[step] ** 2
        freedom += signal / (1 + signal)
        # The rows that are not in the pool lie further from the points than those that are.
        unseen = len(pool) / max(len(pool) - 2 * step, 1) if len(pool) < len(rows) else 1
        error = _error(unseen * weights @ left, freedom, weights.sum(), rows.pilot.problem)
        pivots.append(pivot)
    return chosen[pivots], error


def compress(rows: Rows, inducing: np.ndarray, n_jobs: int | None) -> Compression:
    """One pass over the rows."""
    pilot, points = rows.pilot, rows.series.points[inducing]
    problem, theta, stencil = pilot.problem, pilot.theta, _values_at(rows.series, points)
    factor, _ = linalg.cholesky(prior_covariance(theta, stencil, stencil))
    prior_mean = problem.prior_mean(stencil, theta.level)
    basis = _Basis(points, factor, linalg.solve_lower(factor, rows[inducing].fitted() - prior_mean))
    sums = functools.reduce(operator.add, spread(_sums, [(part, basis) for part in _tasks(rows)], n_jobs))

    gram_factor, _ = linalg.cholesky(sums.gram)
    white = linalg.solve_lower(gram_factor, sums.moments)
    root = linalg.solve_lower(gram_factor, np.ascontiguousarray(factor.T)).T
    noise = _unit_noise(pilot)
    signals = np.maximum(np.linalg.eigvalsh(sums.gram), 0) / noise
    weight = sums.cells[:, 0].sum()
    error = _error(sums.left_out / noise, float(np.sum(signals / (1 + signals))), weight / noise, problem)

    # What the points leave out acts as noise, which matters where the given noise is next to none.
    is_estimated = problem.series[0].noise is None
    given = None if is_estimated else np.array(noise + sums.left_out / weight)
    scatter = max(sums.squares - white @ white, 0.0)
    pseudo = Series(
        operator=rows.series.operator,
        points=points,
        values=prior_mean + root @ white,
        noise=given,
        scale=problem.series[0].scale,
        relative_noise=root @ root.T,
        is_latent=True,
        surplus=(scatter, sums.rows - len(points)) if is_estimated else (0.0, 0),
    )
    filled = sums.cells[:, 0] > 0
    averages = sums.cells[filled, 1:] / sums.cells[filled, :1]
    centroids = points[filled] + averages[:, 1:]
    centroids[:, problem.group_axes] = points[filled][:, problem.group_axes]
    cells = attrs.evolve(
        pseudo, points=centroids, values=averages[:, 0], relative_noise=1 / sums.cells[filled, 0], surplus=(0.0, 0)
    )
    compressed, averaged = (attrs.evolve(problem, series=(each, *problem.series[1:])) for each in (pseudo, cells))
    return Compression(compressed, averaged, inducing[filled], error)


def far_rows(rows: Rows, n_jobs: int | None) -> np.ndarray:
    """The first of the rows that do not fit the rest."""
    masks = spread(_outliers, [(part, len(rows)) for part in _tasks(rows)], n_jobs)
    return np.flatnonzero(np.concatenate(masks))[:_MOST_OUTLIERS]


def _sums(rows: Rows, basis: _Basis) -> _Sums:
    return functools.reduce(operator.add, (_chunk_sums(part, basis) for part in _chunks(rows, len(basis.points))))


def _chunk_sums(rows: Rows, basis: _Basis) -> _Sums:
    theta, stencil, points = rows.pilot.theta, rows.stencil(), basis.points
    cov = prior_covariance(theta, _values_at(rows.series, points), stencil)
    nearest = cov.argmax(axis=0)
    features = linalg.solve_lower(basis.factor, cov)
    prior_mean = rows.pilot.problem.prior_mean(stencil, theta.level)
    values, weights = rows.as_gaussian(prior_mean + basis.pilot_weights @ features)
    residuals = (values - prior_mean) * np.sqrt(weights)
    features *= np.sqrt(weights)
    gram = features @ features.T
    left_out = weights @ _prior_variances(theta, stencil) - np.trace(gram)
    columns = [np.ones(len(rows)), values, *(rows.series.points - points[nearest]).T]
    cells = np.column_stack([np.bincount(nearest, weights * column, len(points)) for column in columns])
    return _Sums(gram, features @ residuals, residuals @ residuals, int(np.count_nonzero(weights)), left_out, cells)


def _outliers(rows: Rows, total: int) -> np.ndarray:
    return np.concatenate([part.outliers(total) for part in _chunks(rows, len(rows.pilot.sites))])


def _error(left_out: float, freedom: float, precision: float, problem: Problem) -> float:
    """Summed over the rows and in units of their noise, the posterior variance is the fit's degrees of freedom."""
    posterior = max(freedom, precision * (_FINEST_SD * problem.scales.spread) ** 2, 1e-300)
    return float(np.sqrt(max(left_out, 0) / posterior))


def _pool(points: np.ndarray) -> np.ndarray:
    drawn = np.random.default_rng(0).choice(len(points), min(_POOL, len(points)), replace=False)
    ends = [*range(_ROWS_AT_AN_END), *range(-_ROWS_AT_AN_END, 0)]
    return np.unique(np.concatenate([drawn, *(np.argpartition(column, ends)[ends] for column in points.T)]))


def _tasks(rows: Rows) -> list[Rows]:
    return [rows[part] for part in chunks(len(rows), max(_ROWS_IN_A_TASK, -(-len(rows) // _MOST_TASKS)))]


def _chunks(rows: Rows, points: int) -> Iterator[Rows]:
    return (rows[part] for part in chunks(len(rows), max(_VALUES_IN_A_CHUNK // points, 2 * points)))


def _unit_noise(pilot: Conditional) -> float:
    """The noise variance that the weights are relative to."""
    return max(pilot.theta.noise[0], (_FINEST_SD**2 * pilot.problem.scales.spread) ** 2)


def _prior_variances(theta: Hyperparameters, stencil: Stencil) -> np.ndarray:
    return blocks.variances(theta.kernel, stencil) + theta.level_sd**2


def _values_at(series: Series, points: np.ndarray) -> Stencil:
    return expand_one(series.operator, points, np.ones(points.shape[1]))
