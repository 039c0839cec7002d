"""Draws as functions, completed where a question looks.

A draw that is a sum of kernels has all of its variance only near its anchors, and those are spread over the domain.
In many inputs, or a vast domain, they are too few. Draws of any other kind are whole already.
"""

import attrs
import numpy as np
from scipy.linalg import lapack

from cgp.operators.normal_form import LinearOperator
from cgp.solver.conditional import Conditional, Forecast
from cgp.solver.latent_draws import Batch, LatentDraws
from cgp.solver.problem import Sites
from cgp.solver.process import Paths

_MOST_ANCHORS, _PROBES = 600, 128
_HARMLESS, _LEFT = 0.05, 0.01
"""Shares of a point's variance: with no more missing no anchor is added, and otherwise until this is left."""
_ROUNDING = 1e-9
"""A variance below this share of the prior's is too uncertain to count as missing."""


def focused(paths: Paths, operator: LinearOperator, points: np.ndarray, rng: np.random.Generator) -> Paths:
    """The same draws with f drawn at some of the points too, if they lack variance there. Otherwise `paths` itself."""
    if not isinstance(paths, LatentDraws):
        return paths
    given = _rather_rough(paths)
    problem, points = given.problem, _thinned(points, _MOST_ANCHORS)
    own = [problem.on_output(points, code) for code in problem.outputs_in(operator) or [0]]
    pool = Sites.of([(len(problem.rules), np.vstack(own))], problem.inputs)
    forecast = given.at(pool)
    total = _total_variance(forecast)
    if np.all(forecast.sd**2 <= _HARMLESS * total):
        return paths
    _, order, rank, _ = lapack.dpstrf(given.covariance(forecast) / np.sqrt(np.outer(total, total)), tol=_LEFT)
    anchors, batches = pool[order[:rank] - 1], []
    for batch in paths.batches:
        white = np.vstack([batch.white, rng.standard_normal((rank, len(batch.scores)))])
        batches.append(Batch(batch.conditional.extended(anchors, slack=np.zeros(rank)), white, batch.scores))
    return attrs.evolve(paths, batches=tuple(batches))


def missing_share(paths: Paths, operator: LinearOperator, points: np.ndarray) -> float:
    """The share of an operator's variance that the draws lack, on average over the points."""
    if not isinstance(paths, LatentDraws) or not len(points):
        return 0.0
    forecast = _rather_rough(paths).of(operator, _thinned(points, _PROBES))
    return float(np.mean(np.maximum(forecast.variance, 0) / _total_variance(forecast)))


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(int)]


def _total_variance(forecast: Forecast) -> np.ndarray:
    return forecast.sd**2 + np.sum(forecast.loadings**2, axis=0) + _ROUNDING * forecast.prior_variance


def _rather_rough(paths: LatentDraws) -> Conditional:
    members = [batch.conditional for batch in paths.batches]
    members.sort(key=lambda each: np.log(np.minimum(each.theta.kernel.node_spacing(each.problem.inputs), 1e300)).sum())
    return members[len(members) // 4]
