"""Choose points by Algorithm 3, and move each draw the least that makes it obey at them.

Distance is measured by the posterior under a shorter lengthscale. That keeps exact data and equations as they are,
and keeps a correction local: a global one would push the whole draw away from its bounds, as truncation does.
"""

import attrs
import numpy as np
from scipy import special

from cgp import limits, linalg
from cgp.inference.task import Task
from cgp.parallel import spread
from cgp.projection.points import AtPoints, local_process
from cgp.projection.process import tolerances, worst_unlike
from cgp.projection.programme import mended, shortest_moves
from cgp.solver.conditional import Conditional, Forecast
from cgp.solver.latent_draws import stable_normals
from cgp.solver.problem import Model, Sites
from cgp.solver.process import SearchOutcome

_PILOT_MEMBERS, _PILOT_DRAWS = 4, 24
_POINTS = 320
"""The default budget. A draw's programme takes a few milliseconds at this size."""
_FIRST_POINTS = 24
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


def fit_at_points(task: Task, members: list[Conditional], central: Model, count: int) -> PointFit:
    """The posterior of `count` draws."""
    equations, options = members[0].equations, task.options
    local = local_process(central, equations)
    sites, search = _choose_points(task, members, local)
    if not len(sites):
        return PointFit(AtPoints.of_members(task.problem, central, members, count), search, 1.0)
    local, members = local.extended(sites), [member.extended(sites) for member in members]
    whites = np.hsplit(stable_normals(int(options.rng.integers(2**63)), (len(sites), count)), len(members))
    tasks = [(local.latent_factor, *_gaps(member, white)) for member, white in zip(members, whites, strict=True)]
    moves, solved = (np.hstack(parts) for parts in zip(*spread(shortest_moves, tasks, options.n_jobs), strict=True))
    whites, moves = (
        np.hsplit(mended(np.hstack(whites), solved, len(members)), len(members)),
        mended(moves, solved, len(members)),
    )

    mean = Conditional.of_model(central, equations).extended(sites)
    mode = mended(*shortest_moves(local.latent_factor, *_gaps(mean, np.zeros((len(sites), 1)))))
    process = AtPoints.moved(task.problem, central, members, whites, moves, mode)
    return PointFit(process, search, float(np.mean(~moves.any(axis=0))))


def _gaps(member: Conditional, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each draw may be moved by at each virtual site."""
    (lower, upper), values = member.latent_bounds(), member.latent_factor @ white
    return lower[:, None] - values, upper[:, None] - values


def _choose_points(task: Task, members: list[Conditional], local: Conditional) -> tuple[Sites, SearchOutcome]:
    """Round after round, add the candidates at which a few of the draws are least likely to obey."""
    options, candidates, sites = task.options, task.candidates, task.fixed + task.inherited
    if not len(candidates):
        return sites, SearchOutcome({}, ((len(sites), 1.0),), budget_spent=False)
    remaining = _POINTS if options.max_points is None else options.max_points
    limits.TRACKED_COVARIANCES.check((_PILOT_MEMBERS + 1) * len(candidates) * (len(local.sites) + remaining))
    pilots = members[len(members) // (2 * _PILOT_MEMBERS) :: max(len(members) // _PILOT_MEMBERS, 1)]
    models = [each.extended(sites) for each in (local, *pilots)]
    forecasts = [model.at(candidates) for model in models]
    normals = options.rng.standard_normal(
        (len(pilots), len(sites) + remaining, _PILOT_DRAWS * _PILOT_MEMBERS // len(pilots))
    )
    history: dict[int, float] = {}
    while True:
        holds, risks = _assess(models, forecasts, normals[:, : len(sites)], candidates)
        history[len(sites)] = float(holds.min())
        options.on_round(len(sites), history[len(sites)])
        if holds.min() >= options.p_target or not remaining:
            break
        most = min(max(_FIRST_POINTS, int(_GROWTH * len(sites))), remaining)
        # Aim past the target, since the next walls move some draws again.
        new = _next_points(models[0], candidates, risks * (holds < (1 + options.p_target) / 2), most)
        if not len(new):
            break
        sites, remaining, models = sites + new, remaining - len(new), [model.extended(new) for model in models]
        forecasts = list(map(Conditional.update, models, forecasts))
    least = {rule: float(holds[candidates.which == rule].min()) for rule in candidates.groups()}
    return sites[np.argsort(sites.which, kind="stable")], SearchOutcome(least, tuple(history.items()), not remaining)


def _assess(
    models: list[Conditional], forecasts: list[Forecast], whites: np.ndarray, candidates: Sites
) -> tuple[np.ndarray, np.ndarray]:
    """p̂ at each candidate under the moved draws, and their expected breach there over its tolerance."""
    (local, *pilots), (corrections, *own) = models, forecasts
    holds, risks = [], []
    for pilot, forecast, white in zip(pilots, own, whites, strict=True):
        moves = shortest_moves(local.latent_factor, *_gaps(pilot, white))[0] if len(white) else white
        means = forecast.mean[:, None] + forecast.loadings.T @ white + corrections.loadings.T @ moves
        (lower, upper), sd = pilot.problem.bounds(candidates), forecast.sd[:, None]
        allowed = tolerances(pilot.problem, candidates)[:, None]
        scores = np.clip((np.maximum(lower[:, None] - means, means - upper[:, None]) - allowed) / sd, -9, 1e9)
        broken = special.ndtr(scores)
        holds.append(1 - broken.mean(axis=1))
        risks.append(np.mean(sd / allowed * (scores * broken + np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)), axis=1))
    return np.mean(holds, axis=0), np.mean(risks, axis=0)


def _next_points(local: Conditional, candidates: Sites, risks: np.ndarray, most: int) -> Sites:
    shortlist = np.sort(np.argsort(-risks, kind="stable")[: min(_SHORTLIST, 6 * most)])
    forecast = local.at(candidates[shortlist])
    profiles = linalg.low_rank_root(local.covariance(forecast), forecast.sd**2) / forecast.sd[:, None]
    return candidates[shortlist[np.sort(worst_unlike(risks[shortlist], profiles, most, _LIKENESS)).astype(int)]]
