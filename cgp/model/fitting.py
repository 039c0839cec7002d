"""The stages of a fit, in order. Each has a folder, and is a function with one typed result."""

from cgp.audit.auditing import audit
from cgp.constrain.constraining import constrain
from cgp.constrain.demands import Options
from cgp.constrain.projection.programme import Unsolved
from cgp.examine.examination import check_rules, examine
from cgp.learn.learning import learn
from cgp.model.posterior import Posterior
from cgp.specify.planning import Plan, Wishes, plan
from cgp.specify.specification import Specification


def fit(specification: Specification, wishes: Wishes, options: Options) -> Posterior:
    """Specify, learn, examine, constrain, audit."""
    planned = plan(specification, wishes, options)
    try:
        return _solve(specification, planned)
    except Unsolved:
        if not planned.brief.scaling.power:
            raise
        left_out = (*planned.left_out, "a transform of f, because the constraints could not be kept under it")
        return _solve(specification, planned._replace(brief=planned.brief.with_scaling(power=False), left_out=left_out))


def _solve(specification: Specification, planned: Plan) -> Posterior:
    demands = planned.demands
    rivalries = check_rules(demands.problem, demands.layout)
    learned = learn(planned.brief).among(planned.positions, len(specification.observations[0].y))
    demands.options.on_stage("checking the constraints against the data")
    findings = examine(demands.problem, demands.layout.without(demands.shapes_of_terms or ()), learned, rivalries)
    process, effort, objections = constrain(demands, learned, findings)
    report = audit(specification, planned, learned, findings.objections + objections, process, effort)
    return Posterior(specification, process, report)
