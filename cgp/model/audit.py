"""Check a finished fit on points that the search never saw, and gather the figures for its report."""

from collections.abc import Sequence

import numpy as np

from cgp.inference.objections import Objection
from cgp.model.report import Conflict, Report, Status
from cgp.model.specification import Specification
from cgp.sampling.weights import log_mean_exp
from cgp.solver.candidates import default_count, unseen_sites
from cgp.solver.component import Component
from cgp.solver.holding import BoundedSites
from cgp.solver.problem import Hyperparameters, Sites
from cgp.solver.search import Searcher


def audit(
    specification: Specification,
    components: Sequence[Component],
    theta: Hyperparameters,
    searcher: Searcher,
    least: dict[int, float],
    objections: list[Objection],
    method: str,
) -> Report:
    """The report of a fit. `least` is each searched rule's least p̂ on the candidates."""
    first = components[0].conditional
    problem, imposed = first.problem, first.equations + first.virtual
    unseen, statuses = unseen_sites(problem, min(default_count(problem), 500), searcher.rng), []
    owners = np.array([rule.owner for rule in problem.rules], dtype=int)
    for owner, constraint in enumerate(specification.constraints):
        mine, sites = np.flatnonzero(owners == owner).tolist(), unseen[owners[unseen.which] == owner]
        is_equation = problem.is_equation(sites)
        holds = _probabilities(components, sites[~is_equation], searcher.p_target)
        residual, met = _residual(components, sites[is_equation])
        searched = min((least[index] for index in mine if index in least), default=None)
        statuses.append(
            Status(
                constraint.text,
                points=int(np.sum(owners[imposed.which] == owner)),
                reached=constraint.at is not None or (met and (searched is None or searched >= searcher.p_target)),
                least_probability=searched,
                unseen_probability=float(holds.min()) if len(holds) else None,
                unseen_share=float(np.mean(holds >= searcher.p_target)) if len(holds) else None,
                residual=residual,
            )
        )
    draws, texts = [component.draws for component in components], [rule.relation.text for rule in problem.rules]
    log_probabilities = np.array([each.log_probability for each in draws], dtype=float)
    shares = np.exp(log_probabilities - log_mean_exp(log_probabilities)) / len(draws)
    sampled = bool(len(first.virtual))
    return Report(
        inputs=specification.scope.inputs,
        response=specification.scope.response,
        rows=len(problem.data),
        kernel=repr(theta.kernel),
        noise_variance=theta.noise[0] if len(problem.series[0].values) else None,
        hyperparameters=method,
        components=len(components),
        constraints=tuple(statuses),
        conflict_details=tuple(
            Conflict(
                texts[each.rule],
                tuple(each.point.tolist()),
                each.rows,
                None if each.rival is None else texts[each.rival],
            )
            for each in objections
        ),
        p_target=searcher.p_target,
        budget_spent=not searcher.remaining,
        search=searcher.search.name,
        history=tuple(searcher.history.items()),
        sampler=", ".join(sorted({each.sampler for each in draws})) if sampled else None,
        effective_sample_size=len(draws) ** 2 / sum(1 / each.effective_size for each in draws) if sampled else None,
        mixed=all(each.mixed for each in draws),
        log_constraint_probability=log_mean_exp(log_probabilities),
        log_probability_error=float(np.linalg.norm(shares * [each.log_probability_error for each in draws])),
        jitter=max(component.conditional.jitter for component in components),
        coarse_quadrature=any(component.conditional.stencil.coarse for component in components),
    )


def _probabilities(components: Sequence[Component], sites: Sites, p_target: float) -> np.ndarray:
    if not len(sites):
        return np.empty(0)
    return BoundedSites.of([component.conditional for component in components], sites, p_target).screen(components)


def _residual(components: Sequence[Component], sites: Sites) -> tuple[float | None, bool]:
    """The largest root-mean-square residual of equations at `sites`, and whether it is within their tolerance."""
    if not len(sites):
        return None, True
    bounded = BoundedSites.of([component.conditional for component in components], sites, 0.5)
    target, tolerance = (
        (bounded.upper + bounded.lower) / 2,
        (bounded.upper - bounded.lower) / 2 + 3 * np.sqrt(bounded.slack),
    )
    moments = map(Component.moments, components, bounded.forecasts)
    residual = np.sqrt(np.mean([(mean - target) ** 2 + variance for mean, variance in moments], axis=0))
    return float(residual.max()), bool(np.all(residual <= tolerance))
