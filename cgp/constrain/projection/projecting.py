"""Constrain by projection: on splines where they can guarantee a rule, and otherwise at points."""

import contextlib
import math

import attrs
import numpy as np

from cgp import limits
from cgp.constrain.demands import Demands
from cgp.constrain.projection.basis_choice import is_differentiated
from cgp.constrain.projection.by_group import fit_by_group, has_many_groups
from cgp.constrain.projection.point_fit import fit_at_points
from cgp.constrain.projection.programme import Unsolved
from cgp.constrain.projection.shapes import as_shape
from cgp.constrain.projection.spline_fit import fit_splines
from cgp.learn.learning import Learned
from cgp.learn.likelihood import factoring_cost
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Problem
from cgp.solver.process import Effort, Process, SearchOutcome

_MOST_SPLINE_INPUTS = 3
"""In more, a tensor of an affordable size is too coarse."""
_DRAWS = {0: 2048, 1: 2048, 2: 1664, 3: 1216}
_DRAWS_IN_MORE_INPUTS = 1408
"""The Monte Carlo error of a 2.5% quantile is about 2.7 sd over the root of the draws. More inputs make each dearer."""
_MEMBERS, _MEMBERS_WITHOUT_RULES = (24, 16, 8), (64, 32, 16, 8)
"""The most that are affordable are taken. Without rules a member needs no draws, and costs little."""
_DRAWS_FOR_A_MEMBER = 16
_WORK_FOR_THE_MEMBERS = 3e5
"""In the units of `Density.cost`. With many rows fewer members are affordable, and they differ less too."""
_COST_OF_AN_EQUATION = 8
"""In rows, for each of its points in the likelihood: it has more of them in the end, and each has several terms."""
_SITES_BESIDE_THE_DATA = {0: 0, 1: 60, 2: 300, 3: 750}
_SITES_IN_MORE_INPUTS = 750


def smooth_inputs(problem: Problem) -> int:
    """The number of inputs that are numbers, and vary or have a slope to keep."""
    return int(np.delete((np.ptp(problem.domain, axis=1) > 0) | is_differentiated(problem), problem.group_axes).sum())


def suits_splines(problem: Problem, *, has_link: bool) -> bool:
    """Whether splines can serve, and gain something: a guarantee, or a rule that a link would not let through."""
    inequalities = [rule for rule in problem.rules if not rule.relation.is_equation]
    if smooth_inputs(problem) > _MOST_SPLINE_INPUTS or any(rule.soft for rule in inequalities):
        return False
    return any(as_shape(problem, rule) or (has_link and not rule.passes_through_links) for rule in problem.rules)


def project(demands: Demands, learned: Learned) -> tuple[Process, Effort]:
    """The projected posterior. `Unsolved` says that the rules cannot be kept on the scales that were learned."""
    problem, options, central = demands.problem, demands.options, learned.central
    wanted = options.draws or _DRAWS.get(smooth_inputs(problem), _DRAWS_IN_MORE_INPUTS)
    wanted = wanted // 2 if has_many_groups(problem) and not options.draws else wanted
    limits.MOVED_DRAWS.check(wanted)
    models = learned.members(_member_count(central.problem, len(learned.estimate.likelihood.equations), wanted))
    demands = attrs.evolve(demands, is_linked=not all(each.problem.link.is_identity for each in [*models, central]))
    equations = learned.equation_sites(models)
    members = [Conditional.of_model(model, equations) for model in models]
    count = 2 * len(members) * math.ceil(wanted / len(members) / 2)

    options.on_stage(f"moving {count:,} draws")
    if suits_splines(problem, has_link=demands.is_linked):
        with contextlib.suppress(Unsolved):
            splines = (fit_by_group if has_many_groups(problem) else fit_splines)(demands, members, central, count)
            return splines.process, effort_of(
                splines.search, count, splines.unmoved_share, splines.guaranteed, splines.doubts
            )
    if not all(model.problem.keeps_its_rules(demands.layout.walls) for model in [*models, central]):
        raise Unsolved("No spline of an affordable size obeys the constraints, and at points they need a linear scale.")
    points = fit_at_points(demands, members, central, count)
    return points.process, effort_of(points.search, count, points.unmoved_share, frozenset(), points.doubts)


def _member_count(problem: Problem, equations: int, draws: int) -> int:
    others = _SITES_BESIDE_THE_DATA.get(smooth_inputs(problem), _SITES_IN_MORE_INPUTS) if problem.rules else 0
    affordable = _WORK_FOR_THE_MEMBERS / factoring_cost(len(problem.data) + others + _COST_OF_AN_EQUATION * equations)
    counts = _MEMBERS if problem.rules else _MEMBERS_WITHOUT_RULES
    return next((count for count in counts if count <= min(affordable, draws / _DRAWS_FOR_A_MEMBER)), counts[-1])


def effort_of(
    search: SearchOutcome, count: int, unmoved_share: float, guaranteed: frozenset[int], doubts: tuple[str, ...]
) -> Effort:
    """What the report says of a projection."""
    # Where no draw obeyed by itself, all that is known is that the share is below one in `count`.
    share = max(unmoved_share, 1 / count)
    return Effort(
        search=search,
        guaranteed=guaranteed,
        sampler=None,
        effective_size=float(count),
        mixed=True,
        log_probability=math.log(share),
        log_probability_error=math.sqrt((1 / share - 1) / count),
        doubts=doubts,
    )
