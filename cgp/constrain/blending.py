"""Constrain under unknown constants: each of some values of them is constrained by itself, as if they were known."""

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from cgp.constrain.constraining import constrain
from cgp.constrain.demands import Demands
from cgp.constrain.projection.projecting import smooth_inputs
from cgp.constrain.wall_constants import shortest_projections, wall_values
from cgp.examine.examination import Findings
from cgp.examine.objections import Objection
from cgp.language.unknowns import Values
from cgp.learn.constants.inference import DRAWS, Constants
from cgp.learn.constants.sampling import representatives
from cgp.learn.learning import Learned
from cgp.solver.blend import Blend
from cgp.solver.candidates import default_count, region_points
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.layout import LAYOUT_SEED
from cgp.solver.problem import Model, Problem, Sites
from cgp.solver.process import Effort
from cgp.solver.statement import Statement, in_their_regions

_PARTS_BY_SITES = {120: 128, 350: 64, 1500: 32}
"""Without inequalities a part costs one Cholesky factor, over up to that many equations and rows."""
_PARTS_ON_A_LINE, _FEWEST_PARTS = 32, 16
"""With inequalities it costs a choice of knots or a search."""
_DRAWS = 2048
_MEMBERS_THAT_CHOOSE = 16


class Part(NamedTuple):
    """What `constrain` is given at one set of values."""

    values: Values
    demands: Demands
    learned: Learned


class Parts(NamedTuple):
    """Equally likely parts, the central one first; and many joint draws of the constants."""

    statement: Statement
    each: list[Part]
    draws: dict[str, np.ndarray]


@attrs.frozen(eq=False, kw_only=True)
class _OneModel(Learned):
    """What was learned, with all of its members replaced by one."""

    model: Model
    sites: Sites | None
    """Those of the equations, unless their regions move with the constants."""

    @functools.cached_property
    def central(self) -> Model:
        return self.model

    def members(self, count: int) -> list[Model]:
        return [self.model]

    def equation_sites(self, members: list[Model]) -> Sites:
        return Learned.equation_sites(self, members) if self.sites is None else self.sites


def parts_of(demands: Demands, learned: Learned, constants: Constants) -> Parts:
    """The values of the constants that stand for all, each with its own rules and model."""
    statement, guess, inferred = constants
    count = _part_count(demands, learned)
    wanted = _MEMBERS_THAT_CHOOSE if statement.in_the_walls else count
    members = inferred.members(wanted) if inferred else [(guess, model) for model in learned.members(wanted)]
    draws = inferred.draws(demands.options.rng) if inferred else {}
    are_fixed = not any(statement.relations[index].is_equation for index in statement.open_regions)
    sites = learned.equation_sites([model for _, model in members]) if are_fixed else None

    def part(values: Values, model: Model) -> Part:
        own = _demands_at(demands, statement, values, count)
        fields: dict[str, Any] = {each.name: getattr(learned, each.name) for each in attrs.fields(Learned)}
        fields["testable"] = statement.put_into(values, learned.testable)
        fields["equations"] = _moved_equations(learned.equations, own.problem, statement)
        return Part(values, own, _OneModel(**fields, model=statement.put_into(values, model), sites=sites))

    if statement.in_the_walls:
        given = [(values, _conditional(part(values, model).learned)) for values, model in members]
        shares = shortest_projections(demands, statement, given, DRAWS // len(members))
        members = _with_wall_constants(members, shares, statement, count)
        shuffled = demands.options.rng.permutation(shares.reshape(-1, shares.shape[-1]))
        draws |= wall_values(statement, np.resize(shuffled, (DRAWS, shares.shape[-1])))
    return Parts(statement, [part(*member) for member in members], {name: draws[name] for name in statement.unknowns})


def constrain_parts(parts: Parts, findings: Findings) -> tuple[Blend, tuple[Effort, ...], list[Objection]]:
    """As `constrain`, with an effort for each part, and the conflicts of the central one."""
    constrained = [constrain(part.demands, part.learned, findings) for part in parts.each]
    processes, efforts, objections = zip(*constrained, strict=True)
    blend = Blend(parts.statement, processes, tuple(part.values for part in parts.each), parts.draws)
    return blend, efforts, objections[0]


def _conditional(learned: Learned) -> Conditional:
    return Conditional.of_model(learned.central, learned.equation_sites([learned.central]))


def _part_count(demands: Demands, learned: Learned) -> int:
    problem = demands.problem
    if len(demands.layout.walls) or demands.shapes_of_terms is not None:
        return _PARTS_ON_A_LINE if smooth_inputs(problem) <= 1 and demands.method == "projection" else _FEWEST_PARTS
    sites = len(learned.central.problem.data) + len(learned.equation_sites([learned.central]))
    return next((count for most, count in _PARTS_BY_SITES.items() if sites <= most), _FEWEST_PARTS)


def _with_wall_constants(
    members: list[tuple[Values, Model]], shares: np.ndarray, statement: Statement, count: int
) -> list[tuple[Values, Model]]:
    """`count` of the draws that stand for all, each with its member. The members' order counts as one more constant."""
    owners, flat = np.repeat(np.arange(len(members)), shares.shape[1]), shares.reshape(-1, shares.shape[-1])
    known = [[members[owner][0][name] for owner in owners] for name in statement.in_the_likelihood]
    points = np.column_stack([flat, np.transpose(known) if known else owners])
    rows = representatives(points / (points.std(axis=0) + 1e-300), np.full(len(flat), 1 / len(flat)), count)
    chosen = [{name: float(value) for name, value in wall_values(statement, flat[row]).items()} for row in rows]
    return [({**members[owner][0], **own}, members[owner][1]) for owner, own in zip(owners[rows], chosen, strict=True)]


def _demands_at(demands: Demands, statement: Statement, values: Values, parts: int) -> Demands:
    problem, layout = statement.put(values, demands.problem), demands.layout
    layout = attrs.evolve(
        layout,
        candidates=_moved(layout.candidates, problem, statement),
        fixed=layout.fixed[in_their_regions(problem, layout.fixed)],
        inherited=layout.inherited[in_their_regions(problem, layout.inherited)],
        equations=_moved_equations(layout.equations, problem, statement),
    )
    options = attrs.evolve(demands.options, draws=math.ceil((demands.options.draws or _DRAWS) / parts))
    return attrs.evolve(demands, problem=problem, layout=layout, options=options)


def _moved_equations(plan: EquationPlan, problem: Problem, statement: Statement) -> EquationPlan:
    fixed = plan.fixed[in_their_regions(problem, plan.fixed)]
    return attrs.evolve(plan, fixed=fixed, candidates=_moved(plan.candidates, problem, statement))


def _moved(candidates: Sites, problem: Problem, statement: Statement) -> Sites:
    """With new ones for each rule whose region has moved. One that has left the domain has none."""
    if not statement.open_regions:
        return candidates
    groups = candidates.groups()
    for index in set(statement.open_regions) & set(groups):
        points = region_points(problem, problem.rules[index], default_count(problem), LAYOUT_SEED)
        groups[index] = np.unique(problem.on_levels(points), axis=0)
    return Sites.of(groups.items(), problem.inputs)
