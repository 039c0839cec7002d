"""The stages of a fit, in order. Each is a function with one typed result.

What only some fits need is imported when they do, which keeps a first fit quick.
"""

import attrs

from cgp.inference.examination import Findings, check_rules, examine
from cgp.inference.learning import Learned, learn
from cgp.inference.task import Options, Task
from cgp.model.audit import audit
from cgp.model.planning import Wishes, plan
from cgp.model.posterior import Posterior
from cgp.model.specification import Specification
from cgp.projection.programme import Unsolved
from cgp.projection.projecting import project
from cgp.solver.process import Effort, Process


def fit(specification: Specification, wishes: Wishes, options: Options) -> Posterior:
    """Specify, learn, examine, constrain, audit."""
    task = plan(specification, wishes, options)
    try:
        return _solve(specification, task)
    except Unsolved:
        if not task.scaling.power:
            raise
        # "auto" leaves out a transform under which the constraints cannot be kept.
        return _solve(specification, attrs.evolve(task, scaling=attrs.evolve(task.scaling, power=False)))


def _solve(specification: Specification, task: Task) -> Posterior:
    rivalries = check_rules(task)
    learned = learn(task)
    if task.shapes_of_terms is None:
        findings = examine(task, learned, rivalries)
        process, effort = _constrain(task, learned, findings)
    else:
        from cgp.projection.additive.fit import fit_sums

        # The shapes of terms are examined as they are imposed, one term at a time.
        process, effort, objections = fit_sums(task, learned)
        findings = examine(attrs.evolve(task, candidates=task.spanning_candidates), learned, rivalries + objections)
    return Posterior(specification, process, audit(specification, task, learned, findings, process, effort))


def _constrain(task: Task, learned: Learned, findings: Findings) -> tuple[Process, Effort]:
    if task.method == "projection":
        return project(task, learned)
    from cgp.truncation.placing import truncate

    return truncate(task, learned, findings)
