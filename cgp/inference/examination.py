"""The third stage of a fit: hold the rules against each other, and against the data."""

import attrs
import numpy as np

from cgp.inference import conflicts
from cgp.inference.equation_conflicts import examine_equations
from cgp.inference.feasibility import check_feasible, touching_bounds
from cgp.inference.learning import Learned
from cgp.inference.objections import Objection
from cgp.inference.scaling import linearised
from cgp.inference.task import Task
from cgp.kernels.warped import unwarped, warped
from cgp.solver.problem import Model, Sites


@attrs.frozen(eq=False)
class Findings:
    """What the examination found."""

    objections: list[Objection]
    walls: Sites
    """The sites at which the inequalities bind the central fit."""


def check_rules(task: Task) -> list[Objection]:
    """The rules that leave each other no room. This comes before the likelihood is asked to explain the impossible."""
    sites = task.walls + task.equation_walls
    objections = touching_bounds(task.problem, sites)
    if len(task.equation_walls):
        check_feasible(task.problem, sites)
    return objections


def examine(task: Task, learned: Learned, rivalries: list[Objection]) -> Findings:
    """Add the rules that the data contradict, with the user's own rows."""
    if not len(task.walls + task.equation_walls):
        return Findings(rivalries, task.problem.nowhere)
    task.options.on_stage("checking the constraints against the data")
    model, equations = Model(learned.testable, learned.central.theta), learned.estimate.density.equations
    if not model.problem.keeps_its_rules(task.walls + task.equation_walls):
        model = linearised(model, task.problem)
        equations = attrs.evolve(task.equations, most=min(task.equations.most, 100)).sites(
            model.problem, [model.theta.kernel]
        )
    # The tests fit the kernel afresh, on the scales that were learned.
    kernel = warped(unwarped(task.kernel)[0], unwarped(model.theta.kernel)[1])
    objections, fit = conflicts.examine(model.problem, kernel, model.theta, task.walls)
    objections += examine_equations(model.problem, kernel, model.theta, equations)
    by_the_data = [
        attrs.evolve(each, rows=tuple(learned.origins[np.array(each.rows, dtype=int)].tolist())) for each in objections
    ]
    return Findings(rivalries + by_the_data, fit.walls)


def is_compatible(model: Model, walls: Sites) -> bool:
    """Whether, under this model, the data leave room for the inequalities at `walls`."""
    return conflicts.ConstrainedFit.at(model.problem, model.theta, walls, walls[:0]).is_insignificant()
