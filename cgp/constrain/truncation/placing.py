"""Constrain by truncation: place virtual points by Algorithm 3, and draw the latent values there."""

import attrs
import numpy as np

from cgp import limits
from cgp.constrain.demands import Demands
from cgp.constrain.truncation.evidence import maximise_with_constraints, well_supported
from cgp.constrain.truncation.process import Truncated
from cgp.examine.examination import Findings, is_compatible
from cgp.learn.learning import Learned, smoothness_of
from cgp.learn.likelihood import Likelihood
from cgp.sampling.vetting import needs_vetting, vet
from cgp.sampling.weights import log_mean_exp
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Model, Sites
from cgp.solver.process import Effort, SearchOutcome
from cgp.solver.search import Searcher

_POINTS_FOR_AN_INPUT = 40
_FEWEST_POINTS, _MOST_POINTS = 140, 400
"""The default budget. The fewest reach 0.99 in one input, and the most take a few seconds."""
_POINTS_FOR_A_MIXTURE = 250
"""In one input, where the target can be reached, a mixture's rougher members need more points."""
_POINTS_IN_A_CONFLICT = 30
"""Where the target cannot be reached, a few points are enough to show what the constraints would demand."""
_POINTS_ON_FEW_ROWS = 60
"""In several inputs, hundreds of points against a few rows push the slopes away from 0 and cost the intervals their
coverage, and still miss the target. So by default such a search stops here, unless the target is in sight."""
_POINTS_IN_THE_LIKELIHOOD = 60
_MOST_ALTERNATIONS, _SMALL_GAIN = 6, 0.5
"""Placing points and maximising the constrained likelihood take turns until the log gains less than this, which is
what a move of one sd in θ is worth."""
_LATENT_VALUES = 400_000
"""Draws times virtual points: what the sampler makes in about a second."""
_FEWEST_DRAWS, _MOST_DRAWS = 1600, 4000
"""These keep the Monte Carlo error of a mean between 0.025 and 0.016 sd."""
_PILOT_LENIENCY = 5.0
"""The search under one θ stops at this many times the allowed risk, and leaves the rest to the mixture."""
_MEMBERS = 16
_ROWS_FOR_ALL_MEMBERS = 100
"""Beyond this the members thin out in proportion: each costs a search, and with more rows they differ less."""
_FEWEST_MEMBERS = 2
_ROWS_FOR_AN_UNKNOWN, _MANY_ROWS = 15, 150
"""Rows count as few up to the lesser of these."""


def truncate(demands: Demands, learned: Learned, findings: Findings) -> tuple[Truncated, Effort]:
    """The paper's posterior, mixed over the hyperparameters where they are averaged."""
    rng, in_conflict, way = demands.options.rng, bool(findings.objections), learned.estimate.method
    if in_conflict:
        # No θ fits both the data and the constraints.
        way = {"average": "map", "constrained_mle": "mle"}.get(way, way)
    searcher = _searcher(demands, has_few_rows=way == "average" and _has_few_rows(learned), in_conflict=in_conflict)
    central, doubt = learned.central, None
    if way == "constrained_mle":
        central, doubt = _likeliest_with_constraints(demands, learned, searcher)
    models = _compatible_members(demands, learned, findings.walls) if way == "average" else [central]
    models.sort(key=lambda model: smoothness_of(model.theta.kernel, demands.problem))
    equations = learned.equation_sites(models)

    # A search under one rather rough θ is cheap, so it does most of the work for a mixture.
    pilot = _start(demands, models[len(models) // 3], equations)
    pilot = searcher.place(pilot, leniency=1.0 if len(models) == 1 else _PILOT_LENIENCY)
    limits.check_factors(len(models), len(pilot.sites))
    members = [Conditional.of_model(model, equations).extended(pilot.virtual) for model in models]
    draws = demands.options.draws or _default_draws(len(pilot.virtual), len(models))
    components, least = searcher.finish(well_supported(members, rng), draws)
    process = Truncated(
        demands.problem, central, tuple(map(_refactored, components)), demands.options.p_target, in_conflict
    )
    effort = _effort(process, searcher, least)
    return process, attrs.evolve(effort, hyperparameters=way, doubts=effort.doubts + ((doubt,) if doubt else ()))


def _has_few_rows(learned: Learned) -> bool:
    unknowns = len(learned.estimate.likelihood.space) + (learned.central.problem.mean is None)
    return (
        len(learned.origins) <= min(_ROWS_FOR_AN_UNKNOWN * unknowns, _MANY_ROWS) and learned.compression_error is None
    )


def _compatible_members(demands: Demands, learned: Learned, walls: Sites) -> list[Model]:
    """Draws from p(θ | Y), less those under which the data would refute the constraints, unless that is most of them.

    Weighting by p(C | Y, θ) instead would favour the θ that the points were chosen for, and narrow the intervals.
    """
    rows = len(learned.central.problem.data)
    count = _MEMBERS
    if demands.options.hyperparameters == "auto" and demands.problem.rules:
        count = max(min(_MEMBERS, _MEMBERS * _ROWS_FOR_ALL_MEMBERS // max(rows, 1)), _FEWEST_MEMBERS)
    models = learned.members(min(count, max(limits.FACTORS.most // 4 // max(rows, 1) ** 2, 1)))
    kept = [model for model in models if not len(walls) or is_compatible(model, walls)]
    return kept if len(kept) >= len(models) / 4 else models[len(models) // 2 :]


def _searcher(demands: Demands, *, has_few_rows: bool, in_conflict: bool) -> Searcher:
    options, inputs = demands.options, demands.problem.inputs
    budget, patience = options.max_points, None
    if budget is None:
        fewest = _POINTS_FOR_A_MIXTURE if has_few_rows and inputs == 1 else _FEWEST_POINTS
        budget = min(max(_POINTS_FOR_AN_INPUT * inputs, fewest), _MOST_POINTS)
        patience = _POINTS_ON_FEW_ROWS if has_few_rows and inputs > 2 else None
    return Searcher(
        search=options.search,
        sampler=options.sampler,
        candidates=demands.layout.candidates,
        refine=options.refine,
        p_target=options.p_target,
        rng=options.rng,
        remaining=min(budget, _POINTS_IN_A_CONFLICT) if in_conflict else budget,
        n_jobs=options.n_jobs,
        on_round=options.on_round,
        patience=patience,
    )


def _start(demands: Demands, model: Model, equations: Sites) -> Conditional:
    return Conditional.of_model(model, equations).extended(demands.layout.fixed + demands.layout.inherited)


def _likeliest_with_constraints(demands: Demands, learned: Learned, searcher: Searcher) -> tuple[Model, str | None]:
    """The model, and a doubt if it had not settled."""
    model, likelihood = learned.central, learned.estimate.likelihood
    assert isinstance(likelihood, Likelihood)
    for _ in range(_MOST_ALTERNATIONS):
        trial = attrs.evolve(searcher, remaining=min(searcher.remaining, _POINTS_IN_THE_LIKELIHOOD), history={})
        placed = trial.place(_start(demands, model, learned.equation_sites([model])))
        theta, gain = maximise_with_constraints(likelihood, placed, int(demands.options.rng.integers(2**63)))
        model = Model(model.problem, theta)
        if gain < _SMALL_GAIN:
            return model, None
    return model, (
        f"The constrained likelihood had not settled: the last of {_MOST_ALTERNATIONS} rounds still raised its log by "
        f'{gain:.2g}. Give each constraint fixed points with at=, or use hyperparameters="average".'
    )


def _default_draws(points: int, members: int) -> int:
    """Each member of a mixture has a cost of its own, so a mixture gets fewer."""
    affordable = _LATENT_VALUES / max(points, 1) / members**0.5
    return int(min(max(affordable, _FEWEST_DRAWS), _MOST_DRAWS))


def _refactored(component: Component) -> Component:
    """With its factor made in one step, as it is on loading, so that a saved model rounds in the same way."""
    grown = component.conditional
    fresh = Conditional.given(grown.problem, grown.theta, grown.equations).extended(grown.virtual)
    return Component(fresh, component.draws)


def _effort(process: Truncated, searcher: Searcher, least: dict[int, float]) -> Effort:
    draws = [component.draws for component in process.components]
    log_probabilities = np.array([each.log_probability for each in draws], dtype=float)
    log_probability = log_mean_exp(log_probabilities)
    shares = np.exp(log_probabilities - log_probability) / len(draws)
    sampled = bool(len(process.members[0].virtual))
    size, doubt = len(draws) ** 2 / sum(1 / each.effective_size for each in draws) if sampled else None, None
    if size and needs_vetting(searcher.sampler):
        runs = [(each.conditional.latent_problem(), each.draws) for each in process.components]
        size, doubt = vet(searcher.sampler, runs, size)
    return Effort(
        search=SearchOutcome(least, tuple(searcher.history.items()), budget_spent=not searcher.remaining),
        guaranteed=frozenset(),
        sampler=", ".join(sorted({each.sampler for each in draws})) if sampled else None,
        effective_size=size,
        mixed=all(each.mixed for each in draws),
        log_probability=log_probability,
        log_probability_error=float(np.linalg.norm(shares * [each.log_probability_error for each in draws])),
        doubts=(doubt,) if doubt else (),
    )
