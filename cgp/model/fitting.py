"""The stages of a fit, in order. Each has a folder, and is a function with one typed result."""

from cgp.audit.auditing import audit
from cgp.audit.constants import audit_parts
from cgp.constrain.blending import constrain_parts, parts_of
from cgp.constrain.constraining import constrain
from cgp.constrain.demands import Demands, Options
from cgp.constrain.projection.programme import Unsolved
from cgp.examine.examination import Findings, check_rules, examine
from cgp.examine.objections import Objection
from cgp.learn.learning import Learned, learn
from cgp.model.constants import learn_constants
from cgp.model.posterior import Posterior
from cgp.specify.planning import Plan, Wishes, plan
from cgp.specify.specification import Specification


def fit(specification: Specification, wishes: Wishes, options: Options) -> Posterior:
    """Specify, learn, examine, constrain, audit."""
    if specification.unknowns:
        return _solve_with_constants(specification, wishes, options)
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
    findings = _examine(demands, learned, rivalries)
    process, effort, objections = constrain(demands, learned, findings)
    report = audit(specification, planned, learned, findings.objections + objections, process, effort)
    return Posterior(specification, process, report)


def _solve_with_constants(specification: Specification, wishes: Wishes, options: Options) -> Posterior:
    """The same stages. The model is learned at the best constants, and constrained at each of many."""
    specification, planned, learned, constants = learn_constants(specification, wishes, options)
    parts = parts_of(planned.demands, learned, constants)
    _, demands, learned = parts.each[0]
    findings = _examine(demands, learned, check_rules(demands.problem, demands.layout))
    blend, efforts, objections = constrain_parts(parts, findings)
    report = audit_parts(specification, planned, parts, findings.objections + objections, blend, efforts)
    return Posterior(specification, blend, report)


def _examine(demands: Demands, learned: Learned, rivalries: list[Objection]) -> Findings:
    demands.options.on_stage("checking the constraints against the data")
    return examine(demands.problem, demands.layout.without(demands.shapes_of_terms or ()), learned, rivalries)
