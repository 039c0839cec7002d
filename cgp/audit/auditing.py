"""The last stage of a fit: check it on points that no search saw, and gather the figures for its report."""

import attrs
import numpy as np

from cgp import registry
from cgp.audit.checks import statuses
from cgp.audit.importance import importance
from cgp.audit.outputs import with_outputs
from cgp.audit.report import Compressed, Conflict, Report, Scale
from cgp.examine.objections import Objection
from cgp.kernels.warped import unwarped
from cgp.learn.learning import Learned
from cgp.solver.links import PowerLink
from cgp.solver.problem import Problem
from cgp.solver.process import Effort, Process, Readings
from cgp.specify.planning import Plan
from cgp.specify.specification import Specification

_ROWS_FOR_THE_NOISE = 100
_STRAIGHT_BEND = 1.5
"""A learned bend within one prior sd of none is reported as linear."""
_GROWING = 0.35
_NEARLY_LINEAR, _NEARLY_LOG = 0.75, 0.25


def audit(
    specification: Specification,
    planned: Plan,
    learned: Learned,
    objections: list[Objection],
    process: Process,
    effort: Effort,
) -> Report:
    """The report of a fit."""
    demands, scatters = planned.demands, [member.problem.scatter for member in process.members]
    family, inputs = demands.problem.family, specification.scope.inputs
    problem, options, theta = demands.problem, demands.options, process.central.theta
    texts, pseudo = [rule.relation.text for rule in problem.rules], process.central.problem.series[0]
    conflicts = [
        Conflict(
            texts[each.rule],
            tuple(each.point[: len(inputs)].tolist()),
            each.rows,
            None if each.rival is None else texts[each.rival],
            _place(specification, each.point[: len(inputs)]),
        )
        for each in objections
    ]
    error = learned.compression_error
    report = Report(
        inputs=specification.scope.inputs,
        response=specification.scope.response,
        rows=sum(len(each.y) for each in specification.observations),
        kernel=repr(theta.kernel),
        noise_variance=_noise_variance(process),
        hyperparameters=effort.hyperparameters or learned.estimate.method,
        components=len(process.members),
        constraints=statuses(demands, process, effort, [each.text for each in specification.constraints], learned),
        conflict_details=tuple(conflicts),
        p_target=options.p_target,
        budget_spent=effort.search.budget_spent,
        search=options.search.name,
        history=effort.search.history,
        sampler=effort.sampler,
        effective_sample_size=effort.effective_size,
        mixed=effort.mixed,
        log_constraint_probability=effort.log_probability,
        log_probability_error=effort.log_probability_error,
        jitter=max(member.jitter for member in process.members),
        coarse_quadrature=any(member.stencil.coarse for member in process.members),
        method=demands.method,
        scales=_scales(specification, learned, process),
        noise=_noise_name(process),
        outliers=tuple(learned.outliers.tolist()),
        spread=problem.scales.spread,
        target_was_set=options.target_was_set,
        compressed=None if error is None else Compressed(len(pseudo.values), error),
        all_given=not len(learned.estimate.space) and problem.mean is not None,
        left_out=planned.left_out,
        equation_error=learned.equation_error,
        effects_share=sum(learned.shares[1:]),
        importance=importance(process, has_its_mode=demands.method == "projection"),
        censored=int(np.count_nonzero(planned.brief.rows.censored)),
        noise_follows=tuple(inputs[tilt.warp.axis] for tilt in scatters[0].tilts if tilt.warp.axis < len(inputs)),
        extra_variation=float(np.median([each.extra for each in scatters]) ** 0.5) if family and family.link else None,
        correlation_length=None if scatters[0].along is None else float(np.median([each.memory for each in scatters])),
        doubts=(*learned.doubts, *(() if conflicts else effort.doubts)),
    )
    return with_outputs(report, specification, process)


def _noise_variance(process: Process) -> float | None:
    """That of a reading, in the user's units: its average over the rows, where it varies."""
    central, series = process.central, process.problem.series[0]
    if not len(series.values):
        return None
    if series.noise is not None:
        return float(series.noise.mean())
    problem, points = central.problem, series.points[:: 1 + len(series.points) // _ROWS_FOR_THE_NOISE]
    if problem.family is None or problem.family.link is None:
        sizes = process.mode(series.operator, points) if problem.scatter.growth else np.ones(len(points))
        return float(central.theta.noise[0] * np.mean(problem.scatter.relative_sd(sizes, points) ** 2))
    exact = Readings.exact(len(points))
    noisy = attrs.evolve(exact, series=0, trials=np.full(len(points), problem.trials))
    sds = [process.marginal(series.operator, points, readings).moments()[1] for readings in (noisy, exact)]
    return float(np.mean(sds[0] ** 2 - sds[1] ** 2))


def _noise_name(process: Process) -> str:
    family = process.problem.family
    if family is not None:
        entries = [entry for entry in registry.installed().entries if entry.implementation is type(family)]
        return entries[0].name if entries else type(family).__name__
    return "growing" if np.median([each.problem.scatter.growth for each in process.members]) > _GROWING else "normal"


def _scales(specification: Specification, learned: Learned, process: Process) -> tuple[Scale, ...]:
    """The median over the members of each warp, and of the power."""
    scope, found = specification.scope, []
    warps = [unwarped(member.theta.kernel)[1] for member in process.members]
    asked = [warp.axis for warp in unwarped(learned.kernel)[1]]
    for axis, name in enumerate(scope.inputs):
        own = [warp for each in warps for warp in each if warp.axis == axis]
        bend = float(np.median([warp.bend for warp in own])) if own else 0.0
        if own and own[0].flare:
            found.append(Scale(name, "two-sided log"))
            continue
        if axis not in asked and abs(bend) < _STRAIGHT_BEND:
            found.append(Scale(name, "linear"))
            continue
        low, high = own[0].low, own[0].high
        offset = (high - low) / np.expm1(abs(bend))
        found.append(
            Scale(name, "log", float(low - offset)) if bend > 0 else Scale(name, "reversed log", float(high + offset))
        )
    family, power = process.problem.family, float(np.median([_power(member.problem) for member in process.members]))
    if family is not None and family.link:
        return (*found, Scale(scope.response, family.link))
    kind = "linear" if power >= _NEARLY_LINEAR else "log" if power < _NEARLY_LOG else "power"
    return (*found, Scale(scope.response, kind, power if kind == "power" else None))


def _power(problem: Problem) -> float:
    return problem.link.power if isinstance(problem.link, PowerLink) else 1.0


def _place(specification: Specification, point: np.ndarray) -> str:
    return ", ".join(
        f"{coding.name} = {coding.text(value)}" for coding, value in zip(specification.codings, point, strict=True)
    )
