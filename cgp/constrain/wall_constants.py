"""Constants that only inequalities hold, such as the place of a peak or the height of a ceiling.

p(Y) does not depend on them. Each unconstrained draw takes the values under which its projection is shortest, and
where many need the same move, as all ceilings above it do, it takes one of those from the prior.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from cgp.constrain.demands import Demands
from cgp.constrain.projection.programme import shortest_moves
from cgp.errors import InputError
from cgp.language.unknowns import Values
from cgp.solver.candidates import candidate_sites
from cgp.solver.conditional import Conditional, Forecast
from cgp.solver.latent_draws import Batch, LatentDraws
from cgp.solver.layout import LAYOUT_SEED
from cgp.solver.problem import Sites
from cgp.solver.search import searched_rules
from cgp.solver.statement import Statement, in_their_regions

_SITES_ON_A_LINE, _SITES_IN_MORE_INPUTS = 120, 200
"""For each rule."""
_TRIALS_FOR_A_CONSTANT = 16
"""In each round and for each member, whose trials are other ones."""
_MOST_ROUNDS = 6
_SHRINKAGE = 0.6
"""Rounds go on while the box about most of the choices shrinks to this share of its volume."""
_CORE = (0.05, 0.95)
_TIE = 0.05
"""Squared moves, in sd, that differ by less are equally short."""


def shortest_projections(
    demands: Demands, statement: Statement, members: Sequence[tuple[Values, Conditional]], count: int
) -> np.ndarray:
    """For `count` draws of each member, the share of its prior below each constant: (members, count, constants)."""
    rng, size = demands.options.rng, len(statement.in_the_walls)
    sites = _sites(demands, statement)
    if not members[0][1].problem.keeps_its_rules(sites):
        raise InputError(
            "An unknown constant in an inequality needs f on a linear scale, unless every inequality is a bound or "
            "the sign of a slope."
        )
    unmoved = LatentDraws.of([member for _, member in members], [np.empty((0, count))] * len(members))
    choosers = [
        _Chooser(statement, values, batch, sites)
        for (values, _), batch in zip(members, unmoved.anchored(rng).batches, strict=True)
    ]
    low, high = np.zeros(size), np.ones(size)
    shares, trials = np.full((len(members), count, size), 0.5), _TRIALS_FOR_A_CONSTANT * size
    for _ in range(_MOST_ROUNDS):
        for own, chooser in zip(shares, choosers, strict=True):
            # A draw whose choice lies outside the box keeps it.
            inside = np.flatnonzero(np.all((low <= own) & (own <= high), axis=1))
            strata = rng.permuted(np.tile(np.arange(trials), (size, 1)), axis=1).T
            options = low + (high - low) * (strata + rng.random(size)) / trials
            best = chooser.best_of(options, inside, rng)
            own[inside[best >= 0]] = options[best[best >= 0]]
        if not any(chooser.has_chosen for chooser in choosers):
            names = " and ".join(map(repr, statement.in_the_walls))
            raise InputError(f"No values of {names} were found under which the constraints can hold together.")
        ends, gap = np.quantile(shares, _CORE, axis=(0, 1)), (high - low) / trials ** (1 / size)
        ends = np.clip(ends + np.outer([-1, 1], gap), low, high)
        if np.prod(np.ptp(ends, axis=0) / (high - low)) > _SHRINKAGE:
            break
        low, high = ends
    return shares


def wall_values(statement: Statement, shares: np.ndarray) -> dict[str, np.ndarray]:
    """The constants at shares that lie along the last axis."""
    names = statement.in_the_walls
    return {name: statement.unknowns[name].quantile(shares[..., axis]) for axis, name in enumerate(names)}


def _sites(demands: Demands, statement: Statement) -> Sites:
    """Those of all the inequalities, wherever any values of the constants could put their regions."""
    problem = statement.in_any_region(demands.problem)
    count = _SITES_ON_A_LINE if problem.inputs == 1 else _SITES_IN_MORE_INPUTS
    return candidate_sites(problem.without_data(), searched_rules(problem), count, LAYOUT_SEED) + demands.layout.fixed


@attrs.define
class _Chooser:
    """The draws of one member."""

    statement: Statement
    values: Values
    batch: Batch
    sites: Sites
    has_chosen: bool = False
    _forecasts: dict[tuple, Forecast] = attrs.field(factory=dict)

    def best_of(self, options: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each of those draws, the option that moves it least; or -1 if none can be met."""
        walls = [self._walls(each, draws) for each in options]
        ties = _TIE * rng.random((len(options), len(draws)))
        # The worst single wall is a floor under the whole move, which spares most of the programmes.
        floors = ties + [np.inf * ties[0] if each is None else _worst_breach(*each) ** 2 for each in walls]
        least, best = np.full(len(draws), np.inf), np.full(len(draws), -1)
        for index in np.argsort(floors.sum(axis=1)):
            hopeful = np.flatnonzero(floors[index] < least)
            if len(hopeful) and (own := walls[index]):
                costs = ties[index, hopeful] + _squared_moves(own[0], own[1][:, hopeful], own[2][:, hopeful])
                better = costs < least[hopeful]
                least[hopeful[better]], best[hopeful[better]] = costs[better], index
        self.has_chosen |= bool(np.any(best >= 0))
        return best

    def _walls(self, shares: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The normals of the walls, and how far each draw may go along them. None if their bounds cross."""
        given = self.batch.conditional
        own = {name: float(value) for name, value in wall_values(self.statement, shares).items()}
        problem = self.statement.put({**self.values, **own}, given.problem)
        try:
            inside = in_their_regions(problem, self.sites)
            lower, upper = problem.bounds(self.sites[inside])
        except InputError:
            return None
        if (operators := tuple(problem.operators)) not in self._forecasts:
            self._forecasts = {operators: given.forecast(problem.stencil(self.sites, given.theta.kernel))}
        forecast = self._forecasts[operators]
        normals = forecast.loadings.T[inside]
        drawn = forecast.mean[inside, None] + normals @ self.batch.white[:, draws]
        return normals, lower[:, None] - drawn, upper[:, None] - drawn


def _worst_breach(normals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    lengths = np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-150)
    return np.minimum(np.max(np.maximum(lower, -upper) / lengths, axis=0, initial=0), 1e100)


def _squared_moves(normals: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    if not len(normals):
        return np.zeros(lower.shape[1])
    moves, solved = shortest_moves(normals, lower, upper)
    return np.where(solved, np.sum(moves**2, axis=0), np.inf)
