"""Hold the rules against each other, and against the data."""

import attrs

from cgp.inference import conflicts
from cgp.inference.equation_conflicts import examine_equations
from cgp.inference.feasibility import check_feasible, touching_bounds
from cgp.inference.objections import Objection
from cgp.inference.task import Task
from cgp.kernels.base import Kernel
from cgp.solver.problem import Hyperparameters, Problem, Sites


@attrs.frozen(eq=False)
class Findings:
    """What the examination found."""

    objections: list[Objection]
    walls: Sites
    """The sites at which the inequalities bind the central fit."""


def rivalries(task: Task) -> list[Objection]:
    """The rules that leave each other no room. This comes before the likelihood is asked to explain the impossible."""
    sites = task.walls + task.equation_walls
    objections = touching_bounds(task.problem, sites)
    if len(task.equation_walls):
        check_feasible(task.problem, sites)
    return objections


def against_the_data(
    problem: Problem, kernel: Kernel, theta: Hyperparameters, walls: Sites, equations: Sites
) -> Findings:
    """The inequalities at `walls` and the `equations` that the data contradict, given the fitted `theta`."""
    objections, fit = conflicts.examine(problem, kernel, theta, walls)
    return Findings(objections + examine_equations(problem, kernel, theta, equations), fit.walls)


def is_compatible(problem: Problem, theta: Hyperparameters, walls: Sites) -> bool:
    """Whether, under this θ, the data leave room for the inequalities at `walls`."""
    return conflicts.ConstrainedFit.at(problem, theta, walls, walls[:0]).is_insignificant()
