"""The third stage of a fit: hold the rules against each other, and against the data."""

import attrs
import numpy as np

from cgp.examine import conflicts
from cgp.examine.equation_conflicts import examine_equations
from cgp.examine.feasibility import check_feasible, touching_bounds
from cgp.examine.objections import Objection
from cgp.examine.plain import linearised
from cgp.kernels.warped import unwarped, warped
from cgp.learn.learning import Learned
from cgp.solver.layout import Layout
from cgp.solver.problem import Model, Problem, Sites


@attrs.frozen(eq=False)
class Findings:
    """What the examination found."""

    objections: list[Objection]
    walls: Sites
    """The sites at which the inequalities bind the central fit."""


def check_rules(problem: Problem, layout: Layout) -> list[Objection]:
    """The rules that leave each other no room. This comes before the likelihood is asked to explain the impossible."""
    sites = layout.walls + layout.equation_walls
    objections = touching_bounds(problem, sites)
    if len(layout.equation_walls):
        check_feasible(problem, sites)
    return objections


def examine(problem: Problem, layout: Layout, learned: Learned, rivalries: list[Objection]) -> Findings:
    """Add the rules that the data contradict, with the user's own rows."""
    if not len(layout.walls + layout.equation_walls):
        return Findings(rivalries, problem.nowhere)
    model, equations = learned.testable, learned.estimate.likelihood.equations
    if not model.problem.keeps_its_rules(layout.walls + layout.equation_walls):
        model = linearised(model, problem)
        equations = attrs.evolve(layout.equations, most=min(layout.equations.most, 100)).sites(
            model.problem, [model.theta.kernel]
        )
    # The tests fit the kernel afresh, on the scales that were learned.
    kernel = warped(unwarped(learned.kernel)[0], unwarped(model.theta.kernel)[1])
    objections, fit = conflicts.examine(model.problem, kernel, model.theta, layout.walls)
    objections += examine_equations(model.problem, kernel, model.theta, equations)
    by_the_data = [
        attrs.evolve(each, rows=tuple(learned.origins[np.array(each.rows, dtype=int)].tolist())) for each in objections
    ]
    return Findings(rivalries + by_the_data, fit.walls)


def is_compatible(model: Model, walls: Sites) -> bool:
    """Whether, under this model, the data leave room for the inequalities at `walls`."""
    return conflicts.ConstrainedFit.at(model.problem, model.theta, walls, walls[:0]).is_insignificant()
