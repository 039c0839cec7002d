"""Check a finished fit on points that the search never saw, and gather the figures for its report."""

import numpy as np

from cgp.inference.examination import Findings
from cgp.inference.residuals import residual
from cgp.inference.task import Task
from cgp.model.report import Conflict, Report, Status
from cgp.model.specification import Specification
from cgp.solver.candidates import default_count, unseen_sites
from cgp.solver.holding import BoundedSites
from cgp.solver.process import Effort
from cgp.truncation.process import Truncated


def audit(
    specification: Specification, task: Task, process: Truncated, effort: Effort, findings: Findings, method: str
) -> Report:
    """The report of a fit."""
    problem, imposed, p_target = process.problem, process.imposed, task.options.p_target
    least = effort.least_probability
    unseen, statuses = unseen_sites(problem, min(default_count(problem), 500), task.options.rng), []
    owners = np.array([rule.owner for rule in problem.rules], dtype=int)
    for owner, constraint in enumerate(specification.constraints):
        mine, sites = np.flatnonzero(owners == owner).tolist(), unseen[owners[unseen.which] == owner]
        is_equation = problem.is_equation(sites)
        holds = np.empty(0)
        if not is_equation.all():
            holds = BoundedSites.of(process.members, sites[~is_equation], p_target).screen(process.components)
        size, met = residual(process, sites[is_equation]) if is_equation.any() else (None, True)
        searched = min((least[index] for index in mine if index in least), default=None)
        statuses.append(
            Status(
                constraint.text,
                points=int(np.sum(owners[imposed.which] == owner)),
                reached=constraint.at is not None or (met and (searched is None or searched >= p_target)),
                least_probability=searched,
                unseen_probability=float(holds.min()) if len(holds) else None,
                unseen_share=float(np.mean(holds >= p_target)) if len(holds) else None,
                residual=size,
            )
        )
    theta, texts = process.theta, [rule.relation.text for rule in problem.rules]
    return Report(
        inputs=specification.scope.inputs,
        response=specification.scope.response,
        rows=len(problem.data),
        kernel=repr(theta.kernel),
        noise_variance=theta.noise[0] if len(problem.series[0].values) else None,
        hyperparameters=method,
        components=len(process.members),
        constraints=tuple(statuses),
        conflict_details=tuple(
            Conflict(
                texts[each.rule],
                tuple(each.point.tolist()),
                each.rows,
                None if each.rival is None else texts[each.rival],
            )
            for each in findings.objections
        ),
        p_target=p_target,
        budget_spent=effort.budget_spent,
        search=task.options.search.name,
        history=effort.history,
        sampler=effort.sampler,
        effective_sample_size=effort.effective_size,
        mixed=effort.mixed,
        log_constraint_probability=effort.log_probability,
        log_probability_error=effort.log_probability_error,
        jitter=max(member.jitter for member in process.members),
        coarse_quadrature=any(member.stencil.coarse for member in process.members),
    )
