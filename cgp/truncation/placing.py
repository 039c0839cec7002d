"""Constrain by truncation: place virtual points by Algorithm 3, and draw the latent values there."""

import attrs
import numpy as np

from cgp.inference.constrained import maximise_with_constraints, well_supported
from cgp.inference.estimation import Estimate
from cgp.inference.examination import Findings
from cgp.inference.task import Task
from cgp.sampling.weights import log_mean_exp
from cgp.solver.component import Component
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Hyperparameters, Sites
from cgp.solver.process import Effort
from cgp.solver.search import Searcher
from cgp.truncation.process import Truncated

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
_ALTERNATIONS = 3
"""Between placing points and maximising the constrained likelihood."""
_LATENT_VALUES = 400_000
"""Draws times virtual points: what the sampler makes in about a second."""
_FEWEST_DRAWS, _MOST_DRAWS = 1600, 4000
"""These keep the Monte Carlo error of a mean between 0.025 and 0.016 sd."""
_PILOT_LENIENCY = 5.0
"""The search under one θ stops at this many times the allowed risk, and leaves the rest to the mixture."""
_ROUGHEST_MEMBERS = 3
"""Equations take their points from this many members: what serves those serves the smoother ones."""


def truncate(task: Task, estimate: Estimate, findings: Findings) -> tuple[Truncated, Effort]:
    """The paper's posterior, mixed over the hyperparameters that `estimate` calls for."""
    problem, rng = task.problem, task.options.rng
    searcher = _searcher(task, averaged=estimate.method == "average", in_conflict=bool(findings.objections))
    theta = estimate.theta
    if estimate.method == "constrained_mle":
        theta = _likeliest_with_constraints(task, estimate, searcher)
    thetas = estimate.draw(findings.walls, rng) if estimate.method == "average" else [theta]
    thetas.sort(key=lambda each: np.prod(each.kernel.node_spacing(problem.inputs)))
    equations = task.equations.sites(problem, [each.kernel for each in thetas[:_ROUGHEST_MEMBERS]])

    # A search under one rather rough θ is cheap, so it does most of the work for a mixture.
    pilot = _start(task, thetas[len(thetas) // 3], equations)
    pilot = searcher.place(pilot, leniency=1.0 if len(thetas) == 1 else _PILOT_LENIENCY)
    members = [Conditional.given(problem, each, equations).extended(pilot.virtual) for each in thetas]
    draws = task.options.draws or _default_draws(len(pilot.virtual), len(thetas))
    components, least = searcher.finish(well_supported(members, rng), draws)
    process = Truncated(tuple(map(_refactored, components)), theta, task.options.p_target, bool(findings.objections))
    return process, _effort(process, searcher, least)


def _searcher(task: Task, *, averaged: bool, in_conflict: bool) -> Searcher:
    options, inputs = task.options, task.problem.inputs
    budget, patience = options.max_points, None
    if budget is None:
        fewest = _POINTS_FOR_A_MIXTURE if averaged and inputs == 1 else _FEWEST_POINTS
        budget = min(max(_POINTS_FOR_AN_INPUT * inputs, fewest), _MOST_POINTS)
        patience = _POINTS_ON_FEW_ROWS if averaged and inputs > 2 else None
    return Searcher(
        search=options.search,
        sampler=options.sampler,
        candidates=task.candidates,
        refine=options.refine,
        p_target=options.p_target,
        rng=options.rng,
        remaining=min(budget, _POINTS_IN_A_CONFLICT) if in_conflict else budget,
        n_jobs=options.n_jobs,
        on_round=options.on_round,
        patience=patience,
    )


def _start(task: Task, theta: Hyperparameters, equations: Sites) -> Conditional:
    return Conditional.given(task.problem, theta, equations).extended(task.fixed + task.inherited)


def _likeliest_with_constraints(task: Task, estimate: Estimate, searcher: Searcher) -> Hyperparameters:
    theta = estimate.theta
    for _ in range(_ALTERNATIONS):
        trial = attrs.evolve(searcher, remaining=min(searcher.remaining, _POINTS_IN_THE_LIKELIHOOD), history={})
        placed = trial.place(_start(task, theta, task.equations.sites(task.problem, [theta.kernel])))
        theta = maximise_with_constraints(estimate.likelihood, placed, int(task.options.rng.integers(2**63)))
    return theta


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
    return Effort(
        least_probability=least,
        history=tuple(searcher.history.items()),
        budget_spent=not searcher.remaining,
        sampler=", ".join(sorted({each.sampler for each in draws})) if sampled else None,
        effective_size=len(draws) ** 2 / sum(1 / each.effective_size for each in draws) if sampled else None,
        mixed=all(each.mixed for each in draws),
        log_probability=log_probability,
        log_probability_error=float(np.linalg.norm(shares * [each.log_probability_error for each in draws])),
    )
