"""The stages of a fit, in order. Each has a folder, and is a function with one typed result."""

import attrs

from cgp.audit.auditing import audit
from cgp.constrain.constraining import constrain
from cgp.constrain.demands import Demands, Options
from cgp.constrain.projection.programme import Unsolved
from cgp.examine.examination import check_rules, examine
from cgp.learn.brief import Brief
from cgp.learn.learning import learn
from cgp.model.posterior import Posterior
from cgp.specify.planning import Wishes, plan
from cgp.specify.specification import Specification


def fit(specification: Specification, wishes: Wishes, options: Options) -> Posterior:
    """Specify, learn, examine, constrain, audit."""
    brief, demands = plan(specification, wishes, options)
    try:
        return _solve(specification, brief, demands)
    except Unsolved:
        if not brief.scaling.power:
            raise
        # "auto" leaves out a transform under which the constraints cannot be kept.
        return _solve(specification, attrs.evolve(brief, scaling=attrs.evolve(brief.scaling, power=False)), demands)


def _solve(specification: Specification, brief: Brief, demands: Demands) -> Posterior:
    rivalries = check_rules(demands.problem, demands.layout)
    learned = learn(brief)
    demands.options.on_stage("checking the constraints against the data")
    layout = demands.layout.without(demands.shapes_of_terms or ())
    findings = examine(demands.problem, layout, learned, rivalries)
    process, effort, objections = constrain(demands, learned, findings)
    report = audit(specification, demands, learned, findings.objections + objections, process, effort)
    return Posterior(specification, process, report)
