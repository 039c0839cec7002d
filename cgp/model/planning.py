"""The first stage of a fit: a specification and the user's options become a task."""

from typing import Any

import numpy as np

from cgp.errors import InputError
from cgp.inference.task import Options, Task
from cgp.model.assembly import assemble, choose_kernel
from cgp.model.specification import Specification
from cgp.solver.candidates import candidate_sites, default_count
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Sites
from cgp.solver.search import fixed_sites, searched_rules
from cgp.validation import check_at_least

_EQUATION_POINTS = 300
"""The default budget of the equations, which is enough for a PDE in two inputs."""


def plan(specification: Specification, options: Options, candidates: Any, start: dict[str, np.ndarray]) -> Task:
    """Read the texts, choose the kernel, and lay out the candidates. `start` holds earlier points by their text."""
    problem = assemble(specification)
    kernel = choose_kernel(specification, problem)
    if candidates is None:
        candidates = default_count(problem)
    elif isinstance(candidates, int):
        check_at_least("candidates", candidates, 1)
    else:
        candidates = specification.points("candidates", candidates)
    seed = int(options.rng.integers(2**63))
    open_equations = [i for i, rule in enumerate(problem.rules) if rule.at is None and rule.relation.is_equation]
    equations = EquationPlan(
        fixed=fixed_sites(problem, equations=True),
        candidates=candidate_sites(problem, open_equations, candidates, seed),
        most=_EQUATION_POINTS if options.max_points is None else options.max_points,
    )
    return Task(
        problem=problem,
        kernel=kernel,
        candidates=candidate_sites(problem, searched_rules(problem), candidates, seed),
        fixed=fixed_sites(problem, equations=False),
        inherited=_inherited(problem, start),
        equations=equations,
        options=options,
    )


def _inherited(problem: Problem, start: dict[str, np.ndarray]) -> Sites:
    """An earlier posterior's points, for the searched constraints that have the same text."""
    groups = []
    for index in searched_rules(problem):
        relation = problem.rules[index].relation
        points = start.get(relation.text, np.empty((0, problem.inputs)))
        if points.shape[1] != problem.inputs:
            raise InputError(f"start has {points.shape[1]} input(s), but this fit has {problem.inputs}.")
        inside = ((points >= problem.domain[:, 0]) & (points <= problem.domain[:, 1])).all(axis=1)
        groups.append((index, points[inside & relation.region.contains(points)]))
    return Sites.of(groups, problem.inputs)
