"""Constraints against each other, whatever the data say. Only what is proved is refused."""

import itertools

import attrs
import numpy as np
from scipy import optimize, sparse

from cgp.errors import InputError
from cgp.examine.objections import Objection
from cgp.examine.relaxation import SOFT_REACH, Inequalities, relaxations
from cgp.operators.formulas import describe, evaluate_at
from cgp.solver import regions
from cgp.solver.problem import Problem, Rule, Sites

_ROUNDING = 1e-9
"""Sums that agree to this share of their terms are equal."""
_LOST_DIGITS = 1e-14
"""Where a formula should be 0, as sin(pi) should, it gives up to this share of its largest value."""
_CANCELLATION = 1e-11
"""What a proof may leave of a term that should cancel: far less than the contradiction that it must show."""
_NEGLIGIBLE = 1e-13
"""Of weights that sum to 1, smaller ones are the solver's own rounding."""
_TOUCHING_POINTS, _TOUCHING_SHARE = 4, 0.02
"""Bounds that meet at more points than either of these meet on a stretch, and do not merely cross or graze."""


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
        points = _where_it_applies(problem, second, _where_it_applies(problem, first, points))
        gap, size = _gap(first, second, points)
        give = SOFT_REACH * np.sqrt(max(first.slack, second.slack)) * (first.soft or second.soft) + _ROUNDING * size
        give += _rounding_of(first, groups[i]) + _rounding_of(second, groups[j])
        if (gap < -give).any():
            raise _impossible([first, second], points[np.argmin(gap + give)])
        if first.relation.is_equation or second.relation.is_equation:
            continue
        touching = np.abs(gap) <= _ROUNDING * size
        on_a_stretch = touching.sum() > max(_TOUCHING_POINTS, _TOUCHING_SHARE * len(groups[i]))
        if on_a_stretch and not _share_only_an_edge(problem, first, second):
            found += [Objection(rule, points[touching][0], rival=rival) for rule, rival in ((i, j), (j, i))]
    return found


def check_feasible(problem: Problem, candidates: Sites) -> None:
    """Raise if it can be proved that no smooth function meets the rules of `candidates`.

    A contradiction without a proof is left to show as a residual, a missed target or a conflict, which all warn.
    """
    roundings = np.zeros(len(problem.rules))
    for index, points in candidates.groups().items():
        roundings[index] = _rounding_of(problem.rules[index], points)
    for system in relaxations(problem, list(candidates.groups())):
        weights = _farkas_certificate(attrs.evolve(system, least=system.least - roundings[system.which]))
        if weights is not None:
            involved = [problem.rules[index] for index in np.unique(system.which[weights > 0])]
            raise _impossible(involved, system.points[weights.argmax()])


def _rounding_of(rule: Rule, points: np.ndarray) -> float:
    return _LOST_DIGITS * float(np.abs(np.nan_to_num(rule.relation.bounds(points), posinf=0, neginf=0)).max())


def _farkas_certificate(system: Inequalities) -> np.ndarray | None:
    """Weights under which the inequalities add up to 0 >= something positive, if there are any."""
    if not (system.least > 0).any():
        return None
    # Bring both sides of each row near 1, for the solver's absolute tolerances.
    lengths = abs(system.matrix).sum(axis=1)
    demanding = (system.least > 0) & (lengths > 0)
    size_of_f = np.median(system.least[demanding] / lengths[demanding]) if demanding.any() else 1.0
    units = np.maximum(lengths * size_of_f, np.abs(system.least))
    units[units == 0] = 1
    matrix, least = sparse.diags_array(size_of_f / units) @ system.matrix, system.least / units
    result = optimize.linprog(
        -least, A_ub=np.ones((1, len(least))), b_ub=[1], A_eq=matrix.T, b_eq=np.zeros(matrix.shape[1])
    )
    if not result.success:
        return None
    # The solver's word is no proof: each unknown must cancel to within the rounding of its own terms.
    weights = np.where(result.x > _NEGLIGIBLE, result.x, 0)
    cancels = np.all(np.abs(matrix.T @ weights) <= _CANCELLATION * (abs(matrix).T @ weights))
    return weights if cancels and least @ weights > _ROUNDING * (np.abs(least) @ weights) else None


def _where_it_applies(problem: Problem, rule: Rule, points: np.ndarray) -> np.ndarray:
    points = points[regions.contains(rule.relation.region, points, problem.domain)]
    return points if rule.at is None else points[(points[:, None] == rule.at).all(axis=2).any(axis=1)]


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
