"""The stages of a fit, in order: specify, learn, examine, constrain, audit."""

import attrs

from cgp.inference import estimation, examination
from cgp.inference.task import Task
from cgp.model.audit import audit
from cgp.model.posterior import Posterior
from cgp.model.specification import Specification
from cgp.truncation.placing import truncate


def fit(specification: Specification, task: Task) -> Posterior:
    """The posterior of a specified task."""
    problem, options = task.problem, task.options
    rivalries = examination.rivalries(task)
    estimate = estimation.estimate(problem, task.kernel, task.equations, options.hyperparameters, options.n_jobs)
    findings = examination.against_the_data(
        problem, task.kernel, estimate.theta, task.walls, estimate.likelihood.equations
    )
    findings = attrs.evolve(findings, objections=rivalries + findings.objections)
    if findings.objections:
        estimate = estimate.plugged_in()
    process, effort = truncate(task, estimate, findings)
    report = audit(specification, task, process, effort, findings, estimate.method)
    return Posterior(specification, process, process.theta, report)
