"""Choose points by Algorithm 3, and move each draw the least that makes it obey at them.

Distance is measured by the draw's own posterior covariance (Astfalck et al. 2018). That keeps exact data and
equations as they are, and carries a correction to the places between the points, as far as the data allow.
"""

import attrs
import numpy as np
from scipy import special

from cgp import limits, linalg
from cgp.constrain.demands import Demands
from cgp.constrain.projection.active_sets import shortest_moves
from cgp.constrain.projection.points import AtPoints
from cgp.constrain.projection.process import sds_given_the_data, tolerances, worst_unlike
from cgp.constrain.projection.programme import Projection
from cgp.parallel import spread
from cgp.solver.conditional import Conditional, Forecast
from cgp.solver.latent_draws import stable_normals
from cgp.solver.layout import LAYOUT_SEED
from cgp.solver.problem import Model, Sites
from cgp.solver.process import SearchOutcome

_PILOT_MEMBERS, _PILOT_DRAWS = 4, 24
_POINTS = 160
"""The default budget. Each further point pushes flat stretches upwards, as it does under truncation, though less."""
_CANDIDATES = 2000
"""Over all rules, unless the user set a target."""
_FIRST_POINTS = 20
_GROWTH = 0.5
"""Each later round adds this share of the points so far."""
_SHORTLIST = 600
_LIKENESS = 0.6


@attrs.frozen(eq=False)
class PointFit:
    """The process, and how it was reached."""

    process: AtPoints
    search: SearchOutcome
    unmoved_share: float
    doubts: tuple[str, ...]


def fit_at_points(demands: Demands, members: list[Conditional], central: Model, count: int) -> PointFit:
    """The posterior of `count` draws."""
    options = demands.options
    sites, search = _choose_points(demands, members)
    limits.check_factors(len(members), len(members[0].sites) + len(sites))
    members = [member.extended(sites) for member in members]
    free = np.hsplit(stable_normals(int(options.rng.integers(2**63)), (len(sites), count)), len(members))
    moved = spread(_moved, zip(members, free, strict=True), options.n_jobs)
    whites, errors = (np.hstack(parts) for parts in zip(*moved, strict=True))
    unmoved_share = float(np.mean(np.all(whites == np.hstack(free), axis=0)))
    whites, doubts = Projection(whites, errors).mended(runs=len(members))

    mode = _moved(members[0].under(central), np.zeros((len(sites), 1))).mended()[0][:, 0]
    runs = [np.ascontiguousarray(run) for run in np.hsplit(whites, len(members))]
    return PointFit(AtPoints.moved(demands.problem, central, members, runs, mode), search, unmoved_share, doubts)


def _moved(member: Conditional, white: np.ndarray) -> Projection:
    """The nearest white values within the bounds at the virtual sites."""
    if not len(white):
        return Projection(white, np.zeros(white.shape[1]))
    (lower, upper), factor = member.latent_bounds(), member.latent_factor
    moves, solved = shortest_moves(factor, lower[:, None] - factor @ white, upper[:, None] - factor @ white)
    return Projection(white + moves, np.where(solved, 0, np.inf))


def _choose_points(demands: Demands, members: list[Conditional]) -> tuple[Sites, SearchOutcome]:
    """Round after round, add the candidates at which a few of the draws are least likely to obey."""
    options, candidates, sites = (
        demands.options,
        demands.layout.candidates,
        demands.layout.fixed + demands.layout.inherited,
    )
    if not len(candidates):
        return sites, SearchOutcome({}, ((len(sites), 1.0),) * bool(len(sites)), budget_spent=False)
    rng = np.random.default_rng(LAYOUT_SEED)
    if options.refine and not options.target_was_set:
        # The first of each rule stays, since it may be the only one.
        is_first = np.diff(candidates.which, prepend=-1) > 0
        candidates = candidates[is_first | (rng.random(len(candidates)) < _CANDIDATES / len(candidates))]
    remaining = _POINTS if options.max_points is None else options.max_points
    pilots = members[len(members) // (2 * _PILOT_MEMBERS) :: max(len(members) // _PILOT_MEMBERS, 1)]
    limits.TRACKED_COVARIANCES.check(len(pilots) * len(candidates) * (len(pilots[0].sites) + remaining))
    pilots = [pilot.extended(sites) for pilot in pilots]
    forecasts = [pilot.at(candidates) for pilot in pilots]
    draws = _PILOT_DRAWS * _PILOT_MEMBERS // len(pilots)
    normals = rng.standard_normal((len(pilots), len(sites) + remaining, draws))
    history: dict[int, float] = {}
    while True:
        holds, risks = _assess(pilots, forecasts, normals[:, : len(sites)], candidates)
        history[len(sites)] = float(holds.min())
        options.on_round(len(sites), history[len(sites)])
        if holds.min() >= options.p_target or not remaining:
            break
        most = min(max(_FIRST_POINTS, int(_GROWTH * len(sites))), remaining)
        # Aim past the target, since the next walls move some draws again.
        new = _next_points(pilots[len(pilots) // 2], candidates, risks * (holds < (1 + options.p_target) / 2), most)
        if not len(new):
            break
        sites, remaining, pilots = sites + new, remaining - len(new), [pilot.extended(new) for pilot in pilots]
        forecasts = list(map(Conditional.update, pilots, forecasts))
    least = {rule: float(holds[candidates.which == rule].min()) for rule in candidates.groups()}
    return sites[np.argsort(sites.which, kind="stable")], SearchOutcome(least, tuple(history.items()), not remaining)


def _assess(
    pilots: list[Conditional], forecasts: list[Forecast], whites: np.ndarray, candidates: Sites
) -> tuple[np.ndarray, np.ndarray]:
    """p̂ at each candidate under the moved draws, and their expected breach there over its tolerance."""
    holds, risks = [], []
    for pilot, forecast, white in zip(pilots, forecasts, whites, strict=True):
        means = forecast.mean[:, None] + forecast.loadings.T @ _moved(pilot, white)[0]
        (lower, upper), sd = pilot.problem.bounds(candidates), forecast.sd[:, None]
        allowed = tolerances(pilot.problem, candidates, sds_given_the_data(forecast))[:, None]
        scores = np.clip((np.maximum(lower[:, None] - means, means - upper[:, None]) - allowed) / sd, -9, 1e9)
        broken = special.ndtr(scores)
        holds.append(1 - broken.mean(axis=1))
        risks.append(np.mean(sd / allowed * (scores * broken + np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)), axis=1))
    # Where a warp is steep, a wrong slope is steep too, but lasts only a short way.
    steepness = np.sqrt(np.mean([forecast.prior_variance for forecast in forecasts], axis=0)) + linalg.TINY
    for rule in candidates.groups():
        steepness[candidates.which == rule] /= np.median(steepness[candidates.which == rule])
    return np.mean(holds, axis=0), np.mean(risks, axis=0) / np.maximum(steepness, 1)


def _next_points(pilot: Conditional, candidates: Sites, risks: np.ndarray, most: int) -> Sites:
    shortlist = np.sort(np.argsort(-risks, kind="stable")[: min(_SHORTLIST, 6 * most)])
    forecast = pilot.at(candidates[shortlist])
    profiles = linalg.low_rank_root(pilot.covariance(forecast), forecast.sd**2) / forecast.sd[:, None]
    return candidates[shortlist[np.sort(worst_unlike(risks[shortlist], profiles, most, _LIKENESS)).astype(int)]]
