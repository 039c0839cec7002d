"""How far each constraint holds on points that no search has seen."""

import attrs
import numpy as np

from cgp.audit.report import Status, is_serious
from cgp.constrain.demands import Demands
from cgp.kernels.warped import Warp, unwarped
from cgp.learn.learning import Learned
from cgp.solver.candidates import default_count, unchecked_rules, unseen_sites
from cgp.solver.equations import RESIDUAL_SHARE
from cgp.solver.problem import Problem, Sites
from cgp.solver.process import Effort, Process
from cgp.solver.residuals import residual

_UNSEEN_POINTS = {"truncation": 500, "projection": 250}
"""For each rule. Projection averages more members, each of which must forecast them."""
_UNSEEN_IN_ALL, _FEWEST_UNSEEN = 800, 100
_LINES, _STEPS = 6, 16
"""A breach is measured on lines through the worst few of the unseen points."""


@attrs.frozen(eq=False)
class _Unseen:
    """Fresh sites, and how the inequalities among them fare."""

    equations: Sites
    inequalities: Sites
    holds: np.ndarray
    breaches: dict[int, np.ndarray]
    """For each rule, that of the mean and that of a draw."""
    unchecked: list[int]
    is_solved: bool
    """Whether the error of the equations is known to be small. A residual at a kink or a corner then does no harm."""


def statuses(
    demands: Demands, process: Process, effort: Effort, texts: list[str], learned: Learned
) -> tuple[Status, ...]:
    """One for each of the user's constraints."""
    problem = demands.problem
    if len(effort.guaranteed) == len(problem.rules):
        return tuple(_everywhere(text) for text in texts)
    count = min(default_count(problem), _UNSEEN_POINTS[demands.method])
    if demands.method == "projection":
        count = min(count, max(_UNSEEN_IN_ALL // (len(problem.rules) - len(effort.guaranteed)), _FEWEST_UNSEEN))
    sites = unseen_sites(problem, count, demands.options.rng, effort.guaranteed)
    is_equation = problem.is_equation(sites)
    inequalities = sites[~is_equation]
    holds = process.holding_probability(inequalities, quick=True) if len(inequalities) else np.empty(0)
    breaches = _breaches(process, inequalities, holds) if len(inequalities) else {}
    is_solved = learned.equation_error is not None and learned.equation_error < RESIDUAL_SHARE and not len(problem.data)
    unseen = _Unseen(sites[is_equation], inequalities, holds, breaches, unchecked_rules(problem, sites), is_solved)
    return tuple(_status(demands, process, effort, unseen, owner, text) for owner, text in enumerate(texts))


def _everywhere(text: str) -> Status:
    return Status(text, 0, True, 1.0, 1.0, 1.0, residual=None, everywhere=True, breach=0.0, breach_of_draws=0.0)


def _status(demands: Demands, process: Process, effort: Effort, unseen: _Unseen, owner: int, text: str) -> Status:
    problem, options = demands.problem, demands.options
    mine = [index for index, rule in enumerate(problem.rules) if rule.owner == owner]
    if effort.guaranteed.issuperset(mine):
        return _everywhere(text)
    equations = unseen.equations[np.isin(unseen.equations.which, mine)]
    size, is_met = residual(process, equations) if len(equations) else (None, True)
    is_met = is_met or (unseen.is_solved and len(equations) > 1 and not len(unseen.inequalities))
    holds = unseen.holds[np.isin(unseen.inequalities.which, mine)]
    breaches = [unseen.breaches[rule] for rule in mine if rule in unseen.breaches]
    of_mean, of_draws = np.max(breaches, axis=0).tolist() if breaches else (None, None)
    least = min((value for rule, value in effort.search.least_probability.items() if rule in mine), default=None)
    if demands.method == "truncation" or options.target_was_set:
        is_met = is_met and (least is None or least >= options.p_target)
    elif not problem.rules[mine[0]].soft:
        is_met = is_met and not is_serious(of_mean or 0.0, of_draws or 0.0, problem.scales.spread)
    is_checked = not (set(mine) - effort.guaranteed) & set(unseen.unchecked)
    return Status(
        text,
        points=int(np.isin(process.imposed.which, mine).sum()),
        reached=problem.rules[mine[0]].at is not None or (bool(is_met) and is_checked),
        least_probability=least,
        unseen_probability=float(holds.min()) if len(holds) else None,
        unseen_share=float(np.mean(holds >= options.p_target)) if len(holds) else None,
        residual=size,
        breach=of_mean,
        breach_of_draws=of_draws,
        checked=is_checked,
    )


def _breaches(process: Process, sites: Sites, holds: np.ndarray) -> dict[int, np.ndarray]:
    """By how much the mean, and on average a draw, breaks each rule where that is worst, in the units of y."""
    problem, lines = process.problem, sites[:0]
    weights: list[np.ndarray] = []
    warps = unwarped(process.central.theta.kernel)[1]
    for rule in sites.groups():
        own = sites.which == rule
        points, shares = _lines_through(problem, sites[own][np.argsort(holds[own], kind="stable")[:_LINES]], warps)
        lines, weights = lines + points, [*weights, shares]
    # A slope that is wrong by s over a share u of the width w moves f by s · u · w, and likewise a curvature.
    widths = np.where(np.ptp(problem.domain, axis=1) > 0, np.ptp(problem.domain, axis=1), 1)
    units = np.maximum(problem.stencil_at(lines, problem.scales.widths).magnitude(widths), 1e-300)
    excess = process.excess(lines) / units[:, None]
    sizes = np.column_stack([np.maximum(excess.mean(axis=1), 0), np.maximum(excess, 0).mean(axis=1)])
    return {
        rule: np.max(shares @ sizes[lines.which == rule], axis=0)
        for rule, shares in zip(sites.groups(), weights, strict=True)
    }


def _lines_through(problem: Problem, starts: Sites, warps: tuple[Warp, ...]) -> tuple[Sites, np.ndarray]:
    """Even steps through each site along the input that its rule differentiates, and each one's share of each line."""
    relation = problem.rules[starts.which[0]].relation
    orders = np.sum([term.order for term in relation.operator.terms], axis=0)
    if not orders.any() or not relation.operator.is_local:
        return starts, np.eye(len(starts))
    line, step = np.divmod(np.arange(len(starts) * _STEPS), _STEPS)
    axis, sites = int(orders.argmax()), starts[line]
    start, end = problem.domain[axis].tolist()
    # The steps are even on the learned scale, where a slope is as likely to change in one as in another.
    warp = next((each for each in warps if each.axis == axis), Warp(axis, start, max(end, start + abs(start) + 1), 0.0))
    low, high = warp(problem.domain[axis])
    places = warp(sites.points[:, axis]) + step * (high - low) / _STEPS
    moved = np.clip(warp.inverse(np.where(places > high, places - (high - low), places)), *problem.domain[axis])
    sites.points[step > 0, axis] = moved[step > 0]
    lengths = 1 / warp.chain_factor(moved, 1, 1)
    shares = lengths / np.bincount(line, lengths)[line]
    is_inside = relation.region.contains(sites.points) | (step == 0)
    return sites[is_inside], (np.arange(len(starts))[:, None] == line[is_inside]) * shares[is_inside]
