"""The first two stages under unknown constants. They take turns, since the units of a plan depend on the constants."""

import attrs

from cgp.constrain.demands import Options
from cgp.learn.constants.inference import Constants, Peaks
from cgp.learn.constants.search import search
from cgp.learn.learning import Learned, learn, learn_from_rows
from cgp.specify.constants import check_constants, first_plan, plan_at, statement_of
from cgp.specify.planning import Plan, Wishes
from cgp.specify.specification import Specification

_MOST_TURNS = 3
_UNSETTLED = (
    "The unknown constants did not settle: their best values kept moving as the rest of the model followed them. "
    "Narrow their ranges, or check the equations."
)


def learn_constants(
    specification: Specification, wishes: Wishes, options: Options
) -> tuple[Specification, Plan, Learned, Constants]:
    """The specification, the plan and the model at the best constants; and what the data say of those."""
    statement = statement_of(specification)
    check_constants(statement, options)
    specification, planned = first_plan(specification, statement, wishes, options)
    if not statement.in_the_likelihood:
        return specification, planned, _learn(specification, planned), Constants(statement, specification.constants)

    options.on_stage("searching for the unknown constants")
    starts = search(planned.brief, statement, specification.constants)
    for _ in range(_MOST_TURNS):
        specification, planned = plan_at(specification, statement, starts[0], wishes, options)
        learned = _learn(specification, planned)
        peaks = Peaks.of(planned.brief, learned, statement, starts)
        if stand := peaks.stand:
            break
        starts = peaks.values
    inferred = peaks.sampled()
    learned = attrs.evolve(learned, doubts=inferred.doubts() + [_UNSETTLED] * (not stand) + learned.doubts)
    return specification, planned, learned, Constants(statement, specification.constants, inferred)


def _learn(specification: Specification, planned: Plan) -> Learned:
    learned = learn_from_rows(planned.brief) if len(planned.brief.problem.data) else learn(planned.brief)
    return learned.among(planned.positions, len(specification.observations[0].y))
