"""Draws of f under several models, each draw a function that can be asked about any operator at any point."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy import special
from scipy.linalg import lapack
from sympy.utilities.iterables import multiset_partitions

from cgp import linalg
from cgp.errors import COARSE_QUADRATURE, warn
from cgp.operators.normal_form import LinearOperator, Order
from cgp.operators.stencil import Stencil, Tap, expand_one
from cgp.parallel import chunks
from cgp.solver.conditional import Conditional, prior_covariance
from cgp.solver.links import IDENTITY
from cgp.solver.problem import Problem, Sites
from cgp.solver.sampled import even_scores

_POOL = 800
_MOST_ANCHORS = 300
_LEFT_BY_ANCHORS = 2e-3
"""Anchors are added until they leave no more than this share of any point's variance."""
_CELLS = 2_000_000
"""Numbers held at once for one derivative at the nodes of an integral."""
_MEMBERS_OF_PATHS, _PATHS_OF_A_MEMBER = 16, 64
"""Each costs a kernel evaluation for every site and every point that the paths are asked about. Many paths are asked
for to see far into the tails, which the rarer members make, so those get more members."""
_PROBES_OF_WIDTH = 24
_JOINT_WORK = 3e10
_FEWEST_JOINT_MEMBERS = 8
"""Each member that a joint draw uses costs the cube of the points, so on many points only some are used."""


@attrs.frozen(eq=False)
class Batch:
    """Draws under one model, given by their white latent values at its virtual sites."""

    conditional: Conditional
    white: np.ndarray
    """Of shape (virtual sites, draws)."""
    scores: np.ndarray
    """For each draw, how many standard deviations it lies off what those values forecast."""

    def __getitem__(self, draws: np.ndarray) -> "Batch":
        return Batch(self.conditional, self.white[:, draws], self.scores[draws])

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Of each draw on the covariances with the conditional's sites."""
        given = self.conditional
        observed = np.repeat(given.white[:, None], len(self.scores), axis=1)
        return linalg.solve_lower(given.factor, np.vstack([observed, self.white]), transposed=True)


@attrs.frozen(eq=False)
class LatentDraws:
    """f = link(a conditional's forecast + what that leaves open), for each draw of each batch."""

    batches: tuple[Batch, ...]
    is_explicit: bool = False
    """Whether what the sites leave open is left out, which makes each draw a plain sum of kernels."""

    @classmethod
    def of(cls, conditionals: Sequence[Conditional], whites: Sequence[np.ndarray]) -> "LatentDraws":
        """From equally many white values for each conditional."""
        scores = np.split(even_scores(sum(white.shape[1] for white in whites)), len(conditionals))
        return cls(tuple(map(Batch, conditionals, whites, scores)))

    @classmethod
    def of_mean(cls, given: Conditional, white: np.ndarray | None = None) -> "LatentDraws":
        """The one function that a conditional forecasts from the `white` values at its virtual sites, if it has any."""
        white = np.zeros(0) if white is None else white
        return cls((Batch(given, white[:, None], np.zeros(1)),), is_explicit=True)

    @property
    def count(self) -> int:
        """The number of draws."""
        return sum(len(batch.scores) for batch in self.batches)

    def __getitem__(self, draws: np.ndarray) -> "LatentDraws":
        """The draws at these positions, which are in rising order. Models that have none of them are dropped."""
        starts = np.cumsum([0, *(len(batch.scores) for batch in self.batches)])
        runs = np.split(draws, np.searchsorted(draws, starts[1:-1]))
        parts = zip(self.batches, runs, starts[:-1], strict=True)
        return attrs.evolve(self, batches=tuple(batch[run - start] for batch, run, start in parts if len(run)))

    def stencil(self, operator: LinearOperator, points: np.ndarray) -> Stencil:
        """With a quadrature that serves all but the very roughest of the models."""
        return expand_one(operator, points, self._spacing)

    def values(self, operator: LinearOperator, points: np.ndarray) -> np.ndarray:
        """Of shape (draws, points): this makes explicit draws `Paths`."""
        return self.of_stencil(self.stencil(operator, points)).T

    def sample(self, operator: LinearOperator, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Joint draws of shape (count, points), in each of which what the sites leave open is drawn afresh."""
        stencil = self.stencil(operator, points)
        if stencil.coarse:
            warn(COARSE_QUADRATURE)
        members = max(int(_JOINT_WORK / max(len(points), 1) ** 3), _FEWEST_JOINT_MEMBERS)
        chosen = self.chosen(count, rng, members)
        if not self._is_direct(stencil):
            chosen = chosen.anchored(rng)
        return rng.permutation(chosen.of_stencil(stencil, rng).T) if count else np.empty((0, len(points)))

    def chosen(self, count: int, rng: np.random.Generator, most_members: int) -> "LatentDraws":
        """`count` of the draws, repeated only if there are too few, from models that are spread over all of them."""
        members = min(len(self.batches), most_members, max(count, 1))
        picks = ((np.arange(members) + rng.random()) * len(self.batches) / members).astype(int)
        batches = []
        for index, share in zip(rng.permutation(picks), np.array_split(np.arange(count), members), strict=True):
            batch = self.batches[index]
            batches.append(batch[np.resize(rng.permutation(len(batch.scores)), len(share))])
        return LatentDraws(tuple(batches), self.is_explicit)

    def anchored(self, rng: np.random.Generator) -> "LatentDraws":
        """The same draws, with values of f drawn at enough points that little is left open in the domain."""
        roughness = [np.log(each).sum() for each in self._spacings]
        rough = self.batches[np.argsort(roughness)[len(roughness) // 4]].conditional
        anchors, batches = _anchors(rough), []
        for batch in self.batches:
            white = np.vstack([batch.white, rng.standard_normal((len(anchors), len(batch.scores)))])
            conditional = batch.conditional.extended(anchors, slack=np.zeros(len(anchors)))
            batches.append(Batch(conditional, white, batch.scores))
        return _Anchored(tuple(batches), self.is_explicit)

    def paths(self, count: int, rng: np.random.Generator) -> "LatentDraws":
        """`count` explicit functions."""
        members = max(_MEMBERS_OF_PATHS, count // _PATHS_OF_A_MEMBER)
        return attrs.evolve(self._by_width.chosen(count, rng, members).anchored(rng), is_explicit=True)

    def of_stencil(self, stencil: Stencil, rng: np.random.Generator | None = None) -> np.ndarray:
        """Each functional of each draw, of shape (rows, draws). With `rng`, what is left open is drawn jointly."""
        if self._is_direct(stencil):
            return self._linked(self._latent(stencil, rng))
        result = np.zeros((stencil.size, self.count))
        for tap in stencil.taps:
            for part in chunks(len(tap.rows), _CELLS // self.count // tap.weights.shape[1]):
                weights = tap.weights[part]
                values = self._settled._through_the_link(tap.order, tap.nodes[part].reshape(weights.size, -1))
                result[tap.rows[part]] += np.einsum("iq,iqj->ij", weights, values.reshape(*weights.shape, -1))
        return result

    def excess(self, sites: Sites) -> np.ndarray:
        """How far each draw lies beyond the bounds at each site, to first order in the user's units."""
        problem = self.batches[0].conditional.problem.with_link(IDENTITY)
        is_linear = all(batch.conditional.problem.link.is_identity for batch in self.batches)
        is_plain, result = problem.is_equation(sites) | is_linear, np.empty((len(sites), self.count))
        if is_plain.any():
            values = self.of_stencil(problem.stencil_at(sites[is_plain], self._spacing))
            result[is_plain] = _beyond(values, *problem.bounds(sites[is_plain]))
        if not is_plain.all():
            result[~is_plain] = self._latent_excess(sites[~is_plain])
        return result

    def _latent_excess(self, sites: Sites) -> np.ndarray:
        """For rules that pass through the link: their excess on the latent scale, times the link's slope."""
        problems = [batch.conditional.problem for batch in self.batches]
        runs = self._runs(self._latent(problems[0].stencil_at(sites, self._spacing)))
        excesses = [_beyond(run, *problem.bounds(sites)) for problem, run in zip(problems, runs, strict=True)]
        values = self._latent(self.stencil(problems[0].series[0].operator, sites.points))
        return np.hstack(excesses) * self._linked(values, derivative=1)

    def _runs(self, values: np.ndarray) -> list[np.ndarray]:
        """The columns of each batch."""
        return np.hsplit(values, np.cumsum([len(batch.scores) for batch in self.batches])[:-1])

    def _is_direct(self, stencil: Stencil) -> bool:
        """Whether the link can be applied last."""
        if all(batch.conditional.problem.link.is_identity for batch in self.batches) or not stencil.taps:
            return True
        first = stencil.taps[0]
        is_a_value = not any(first.order) and first.weights.shape[1] == 1 and bool(np.all(first.weights == 1))
        return len(stencil.taps) == 1 and is_a_value

    def _latent(self, stencil: Stencil, rng: np.random.Generator | None = None, turn: int = 0) -> np.ndarray:
        """`turn` rotates the scores, so that two derivatives of one draw do not share theirs."""
        columns = []
        for batch in self.batches:
            given = batch.conditional
            if self.is_explicit:
                mean = given.problem.prior_mean(stencil, given.theta.level)
                columns.append(mean[:, None] + prior_covariance(given.theta, stencil, given.stencil) @ batch.weights)
                continue
            forecast = given.forecast(stencil)
            if rng is None:
                left_open = np.outer(forecast.sd, np.roll(batch.scores, turn))
            else:
                root = linalg.low_rank_root(given.covariance(forecast), forecast.prior_variance)
                left_open = root @ rng.standard_normal((root.shape[1], len(batch.scores)))
            columns.append(forecast.mean[:, None] + forecast.loadings.T @ batch.white + left_open)
        return np.hstack(columns)

    def _linked(self, latent: np.ndarray, derivative: int = 0) -> np.ndarray:
        runs = zip(self.batches, self._runs(latent), strict=True)
        return np.hstack([batch.conditional.problem.link.from_latent(run, derivative) for batch, run in runs])

    def _through_the_link(self, order: Order, nodes: np.ndarray) -> np.ndarray:
        """A derivative of f at each node, from those of the latent process: Faà di Bruno's formula."""

        @functools.cache
        def latent(axes: tuple[int, ...]) -> np.ndarray:
            counts = tuple(axes.count(axis) for axis in range(len(order)))
            tap = Tap(np.arange(len(nodes)), counts, np.ones((len(nodes), 1)), nodes[:, None])
            return self._latent(Stencil(len(nodes), (tap,)), turn=len(axes) + sum(axes))

        terms = (self._linked(latent(()), len(blocks)) * math.prod(map(latent, blocks)) for blocks in partitions(order))
        return functools.reduce(np.add, terms)

    @functools.cached_property
    def _settled(self) -> "LatentDraws":
        """Draws whose derivatives agree with their values, as a link needs. The seed keeps them the same."""
        return self if isinstance(self, _Anchored) or self.is_explicit else self.anchored(np.random.default_rng(0))

    @functools.cached_property
    def _by_width(self) -> "LatentDraws":
        """The batches from the narrowest to the widest, so that a few evenly spaced ones have the spread of all."""
        if len(self.batches) <= _MEMBERS_OF_PATHS:
            return self
        problem = self.batches[0].conditional.problem
        stencil = self.stencil(problem.series[0].operator, _spread_points(problem)[:_PROBES_OF_WIDTH])
        widths = [np.log(run.std(axis=1) + 1e-300).mean() for run in self._runs(self.of_stencil(stencil))]
        return attrs.evolve(self, batches=tuple(self.batches[index] for index in np.argsort(widths)))

    @functools.cached_property
    def _spacings(self) -> list[np.ndarray]:
        inputs = self.batches[0].conditional.problem.inputs
        return [np.minimum(batch.conditional.theta.kernel.node_spacing(inputs), 1e300) for batch in self.batches]

    @functools.cached_property
    def _spacing(self) -> np.ndarray:
        return np.sort(self._spacings, axis=0)[len(self.batches) // 8]


@attrs.frozen(eq=False)
class _Anchored(LatentDraws):
    """Draws that have their anchors already."""


def stable_normals(seed: int, shape: tuple[int, int]) -> np.ndarray:
    """Normal values in mirrored pairs of columns, from bits that NumPy promises never to change for a seed."""
    rows, columns = shape
    bits = np.random.PCG64(seed).random_raw((rows, (columns + 1) // 2))
    half = special.ndtri(((bits >> np.uint64(11)) + 0.5) / 2**53)
    return np.stack([half, -half], axis=-1).reshape(rows, 2 * half.shape[1])[:, :columns]


def partitions(order: Order) -> Iterator[list[tuple[int, ...]]]:
    """Each way to split the single derivatives of `order` into blocks."""
    axes = [axis for axis, count in enumerate(order) for _ in range(count)]
    for partition in multiset_partitions(len(axes)) if axes else [[]]:
        yield [tuple(axes[index] for index in block) for block in partition]


def _anchors(given: Conditional) -> Sites:
    """Values of f that leave little of its variance anywhere, by a pivoted Cholesky factorisation."""
    problem = given.problem
    pool = Sites.of([(len(problem.rules), _spread_points(problem))], problem.inputs)
    forecast = given.at(pool)
    sd = np.sqrt(forecast.sd**2 + np.sum(forecast.loadings**2, axis=0) + 1e-9 * forecast.prior_variance)
    _, order, rank, _ = lapack.dpstrf(given.covariance(forecast) / np.outer(sd, sd), tol=_LEFT_BY_ANCHORS)
    return pool[order[: min(rank, _MOST_ANCHORS)] - 1]


def _spread_points(problem: Problem) -> np.ndarray:
    """Half of them even over the domain and its faces, and half as dense along each input as the data are."""
    rng, (low, high) = np.random.default_rng(0), problem.domain.T
    unit = np.clip(rng.uniform(-0.05, 1.05, (_POOL, problem.inputs)), 0, 1)
    points = low + unit * (high - low)
    for axis, column in enumerate(problem.data.points.T):
        if len(column):
            points[::2, axis] = np.quantile(np.unique(column), unit[::2, axis])
    return problem.on_levels(points)


def _beyond(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(lower[:, None] - values, values - upper[:, None]), -1e200)
