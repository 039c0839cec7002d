"""The unknown constants of a model: checks, a first guess, and what they keep a fit from learning."""

import contextlib
import itertools

import attrs
import numpy as np

from cgp.constrain.demands import Options
from cgp.errors import InputError
from cgp.examine.examination import check_rules
from cgp.language.statements import read_constraint
from cgp.language.unknowns import Values, unknowns_in
from cgp.solver.statement import Measurements, Statement, constants_of
from cgp.specify.assembly import mean_of, scope_of_series
from cgp.specify.observations import meaning_of
from cgp.specify.planning import Plan, Wishes, plan
from cgp.specify.specification import Specification
from cgp.specify.stacking import stacked, with_sizes

_MOST_CONSTANTS = 12
"""A scan of more would miss their peak, and importance sampling would find too few draws."""
_GUESSES = 32
_OFF_CENTRE = 0.01
"""The first guess steps up by this share from one constant to the next, so that none is 0 or equal to another."""


def statement_of(specification: Specification) -> Statement:
    """The texts, read with a symbol for each constant."""
    scope, long = specification.scope, stacked(specification)
    relations = tuple(each for one in specification.constraints for each in read_constraint(one.text, scope))
    measurements = tuple(
        Measurements(each.text, *meaning_of(each, scope_of_series(index, scope), long.domain), each.y)
        for index, each in enumerate(long.observations)
    )
    return Statement(relations, measurements, mean_of(specification.mean, scope), specification.unknowns)


def check_constants(statement: Statement, options: Options) -> None:
    """Refuse constants that cannot be inferred."""
    stated = [constants_of(relation) for relation in statement.relations]
    for name in statement.in_the_walls:
        if not any(name in each for each in stated):
            raise InputError(
                f"The unknown constant {name!r} is in no constraint, observation or mean, so nothing can tell its "
                "value. Use it, or take it out of symbols. An input of the same name would hide it."
            )
    if len(statement.unknowns) > _MOST_CONSTANTS:
        raise InputError(
            f"Too many unknown constants: {len(statement.unknowns)}, and the limit is {_MOST_CONSTANTS}. "
            "A quantity that varies from place to place is an output."
        )
    if options.hyperparameters == "constrained_mle":
        raise InputError("constrained_mle cannot be used with unknown constants: leave out hyperparameters.")
    for relation in (statement.relations[index] for index in statement.open_regions):
        pairs = relation.region.pairs
        if any(unknowns_in(*pair) and pair[::-1] in pairs for pair in pairs):
            raise InputError(
                f"The region of {relation.text!r} has no width and lies at an unknown place. "
                "Put that place into the function, as in f(x0=place)."
            )


def first_plan(
    specification: Specification, statement: Statement, wishes: Wishes, options: Options
) -> tuple[Specification, Plan]:
    """At the middle of the ranges; or, if the texts make no sense there, at any values for which they do."""
    size = len(statement.unknowns)
    middle, others = 0.5 + _OFF_CENTRE * np.arange(1, size + 1), np.random.default_rng(0).random((_GUESSES, size))
    for shares in itertools.chain([middle], others):
        with contextlib.suppress(InputError):
            guessed, planned = plan_at(specification, statement, _quantiles(statement, shares), wishes, options)
            check_rules(planned.demands.problem, planned.demands.layout)
            return guessed, planned
    guessed, planned = plan_at(specification, statement, _quantiles(statement, middle), wishes, options)
    check_rules(planned.demands.problem, planned.demands.layout)
    return guessed, planned


def plan_at(
    specification: Specification, statement: Statement, values: Values, wishes: Wishes, options: Options
) -> tuple[Specification, Plan]:
    """The plan with its units set at those values. It learns no scale that would bend the equations of a constant."""
    specification = attrs.evolve(specification, constants=dict(values))
    planned = plan(specification, wishes, options)
    brief, left_out = planned.brief, planned.left_out
    if statement.in_the_likelihood and not brief.problem.link.is_identity:
        raise InputError(
            f"The unknown constant {statement.in_the_likelihood[0]!r} is in an equation, an observation or the mean, "
            "which needs f on a linear scale: not on a log scale, and not as shares or counts. For counts, give "
            "each row's noise_variance instead."
        )
    if brief.scaling.power:
        brief, left_out = brief.with_scaling(power=False), (*left_out, "a transform of f, because of the unknowns")
    if statement.in_the_likelihood:
        has_a_field = np.bincount(brief.equations.candidates.which).max(initial=0) > 1
        brief = brief.with_scaling(effects=False, warps=() if has_a_field else brief.scaling.warps)
    return specification, planned._replace(brief=brief, left_out=left_out)


def sized(specification: Specification) -> Specification:
    """With the size of each output. One that was not measured takes it from its equations, at a guess of theirs."""
    unknowns = specification.unknowns.items()
    guess = {name: float(each.quantile(0.5 + _OFF_CENTRE * (1 + i))) for i, (name, each) in enumerate(unknowns)}
    return with_sizes(attrs.evolve(specification, constants=guess))


def _quantiles(statement: Statement, shares: np.ndarray) -> Values:
    unknowns = statement.unknowns.items()
    return {name: float(each.quantile(share)) for (name, each), share in zip(unknowns, shares, strict=True)}
