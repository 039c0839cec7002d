"""What the data made of each unknown constant, and how the constraints hold over all its values."""

from collections.abc import Sequence

import attrs
import numpy as np

from cgp.audit.auditing import audit
from cgp.audit.checks import statuses
from cgp.audit.report import Constant, Report, Status
from cgp.constrain.blending import Parts
from cgp.examine.objections import Objection
from cgp.language.unknowns import Unknown
from cgp.questions.estimate import Estimate
from cgp.solver.blend import Blend
from cgp.solver.process import Effort
from cgp.specify.planning import Plan
from cgp.specify.specification import Specification

_UNDETERMINED, _UNDETERMINED_AT_AN_END = 0.7, 0.35
"""The share of its prior that a 95% interval covers. Where it reaches an end, the range is all that stopped it."""
_PRESSING = 0.05
"""An interval presses on an end that lies within this share of its width: for a normal, within 2.2 sd of the mean."""
_CHECKED_PARTS = 4


def audit_parts(
    specification: Specification,
    planned: Plan,
    parts: Parts,
    objections: list[Objection],
    blend: Blend,
    efforts: Sequence[Effort],
) -> Report:
    """The report of the central part, made into that of them all."""
    _, demands, learned = parts.each[0]
    effort = attrs.evolve(efforts[0], hyperparameters="average" if planned.brief.is_averaged else None)
    report = audit(specification, planned._replace(demands=demands), learned, objections, blend.parts[0], effort)
    texts, checked = [status.text for status in report.constraints], [report.constraints]
    for index in range(1, min(_CHECKED_PARTS, len(blend.parts))):
        checked.append(statuses(parts.each[index].demands, blend.parts[index], efforts[index], texts, learned))
    sizes = [effort.effective_size for effort in efforts if effort.effective_size]
    return attrs.evolve(
        report,
        unknowns=tuple(_summary(name, blend.statement.unknowns[name], own) for name, own in blend.draws.items()),
        constraints=tuple(max(each, key=_badness) for each in zip(*checked, strict=True)),
        components=len(blend.parts),
        effective_sample_size=sum(sizes) if sizes else None,
        mixed=all(effort.mixed for effort in efforts),
        budget_spent=any(effort.search.budget_spent for effort in efforts),
        log_constraint_probability=float(
            np.logaddexp.reduce([effort.log_probability for effort in efforts]) - np.log(len(efforts))
        ),
        jitter=max(member.jitter for member in blend.members),
    )


def _badness(status: Status) -> tuple:
    return not status.reached, not status.everywhere, status.residual or 0.0, status.breach_of_draws or 0.0


def _summary(name: str, prior: Unknown, draws: np.ndarray) -> Constant:
    estimate = Estimate(draws, name)
    lower, upper = estimate.interval()
    below, above = prior.share_below(np.array([lower, upper])).tolist()
    width = above - below
    ends = tuple(end for end, gap in (("low", below), ("high", 1 - above)) if gap < _PRESSING * width)
    is_determined = width < (_UNDETERMINED_AT_AN_END if ends else _UNDETERMINED)
    return Constant(name, estimate.median, lower, upper, prior.low, prior.high, is_determined, ends)
