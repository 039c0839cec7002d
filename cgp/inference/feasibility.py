"""Constraints against each other, whatever the data say."""

import itertools

import attrs
import numpy as np

from cgp.errors import InputError
from cgp.inference.constrained import without_data
from cgp.inference.objections import Objection
from cgp.kernels.builtin import roughest_with
from cgp.operators.formulas import describe, evaluate_at
from cgp.solver.conditional import Conditional
from cgp.solver.mode import confined_mode
from cgp.solver.problem import Hyperparameters, Problem, Rule, Sites

_SLACK = 1e-5
_STRETCH = 30
"""A wall that gives by this many σ_v has not been met."""


def touching_bounds(problem: Problem, candidates: Sites) -> list[Objection]:
    """Pairs of rules on one operator that leave it a single value, as rising and falling at once do.

    A pair that leaves it no value is an error.
    """
    found, groups = [], candidates.groups()
    for i, j in itertools.combinations(groups, 2):
        first, second = problem.rules[i], problem.rules[j]
        if not _same_terms(first, second):
            continue
        points = np.vstack([groups[i], groups[j]])
        for rule in (first, second):
            points = points[rule.relation.region.contains(points)]
            if rule.at is not None:
                points = points[(points[:, None] == rule.at).all(axis=2).any(axis=1)]
        gap, size = _gap(first, second, points)
        give = 10 * np.sqrt(max(first.slack, second.slack)) * (first.soft or second.soft) + 1e-9 * size
        if (gap < -give).any():
            raise _impossible([first, second], points[np.argmin(gap + give)])
        touching = (np.abs(gap) <= 1e-9 * size) & (not first.relation.is_equation and not second.relation.is_equation)
        if touching.sum() > max(4, 0.02 * len(groups[i])) and not _share_only_an_edge(problem, first, second):
            found += [Objection(rule, points[touching][0], rival=rival) for rule, rival in ((i, j), (j, i))]
    return found


def check_feasible(problem: Problem, candidates: Sites) -> None:
    """Raise unless some function meets all rules: a rough prior's mode must do so without leaning on the slack."""
    lower, upper = problem.bounds(candidates)
    stencil = problem.stencil_at(candidates, problem.scales.widths)
    level, magnitude = problem.scales.centre * stencil.of_constant(), stencil.magnitude(problem.scales.widths)
    demand = np.maximum(lower - level, level - upper)[magnitude > 0] / magnitude[magnitude > 0]
    size = max(float(np.max(demand, initial=0)), problem.scales.spread)
    rules = [
        attrs.evolve(rule, slack=max(rule.slack * rule.soft, (_SLACK * rule.scale * size / problem.scales.spread) ** 2))
        for rule in problem.rules
    ]
    bare = attrs.evolve(without_data(problem), rules=tuple(rules), mean=None)
    family = roughest_with(1 + max(rule.relation.operator.order for rule in rules))
    lengths = problem.scales.widths * (0.5 if np.isfinite(family.smoothness) else 0.15)
    kernel = attrs.evolve(family, variance=size**2, lengthscale=lengths)
    theta = Hyperparameters(kernel, problem.scales.centre, (0.0,) * len(problem.series))
    mode = confined_mode(Conditional.given(bare, theta, bare.nowhere), candidates, rounds=15, too_costly=1e9)
    sites = mode.conditional.virtual
    stretch = np.abs(mode.forces) * np.sqrt(bare.slack(sites))
    if stretch.max(initial=0) > _STRETCH:
        involved = np.unique(sites.which[stretch > stretch.max() / 1000])
        raise _impossible([problem.rules[index] for index in involved], sites.points[stretch.argmax()])


def _impossible(rules: list[Rule], point: np.ndarray) -> InputError:
    texts = list(dict.fromkeys(repr(rule.relation.text) for rule in rules))
    who = "the constraints contradict each other" if len(texts) > 1 else "it contradicts itself"
    return InputError(f"No smooth function can satisfy {' and '.join(texts)}: {who} near x = {describe(point)}.")


def _same_terms(first: Rule, second: Rule) -> bool:
    """Whether the operators are equal, or differ only in coefficients that stand under no integral."""
    a, b = (rule.relation.operator for rule in (first, second))
    if any(term.integrals for term in a.terms + b.terms):
        return a == b
    return [(term.order, term.point) for term in a.terms] == [(term.order, term.point) for term in b.terms]


def _gap(first: Rule, second: Rule, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The room that both rules leave, infinite where their operators are not proportional, and the bounds' size."""
    ratio = np.ones(len(points))
    with np.errstate(all="ignore"):
        if first.relation.operator != second.relation.operator:
            terms = zip(first.relation.operator.terms, second.relation.operator.terms, strict=True)
            ratios = np.array(
                [np.divide(*(evaluate_at(t.weight, points, "A coefficient") for t in pair)) for pair in terms]
            )
            ratio = np.where(np.isclose(ratios, ratios[0], atol=0).all(axis=0) & (ratios[0] != 0), ratios[0], np.nan)
        ends = np.array([first.relation.bounds(points), np.sort(ratio * second.relation.bounds(points), axis=0)])
        gap = np.where(np.isfinite(ratio), ends[:, 1].min(axis=0) - ends[:, 0].max(axis=0), np.inf)
    return gap, np.abs(np.nan_to_num(ends, posinf=0, neginf=0)).max(axis=(0, 1))


def _share_only_an_edge(problem: Problem, first: Rule, second: Rule) -> bool:
    a, b = (rule.relation.region.box(problem.domain) for rule in (first, second))
    overlap = np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0])
    return bool(np.any((overlap <= 0) & (np.ptp(problem.domain, axis=1) > 0)))
