"""Where to look for violations: the paper's finite set Ω, and fresh points to check the result on."""

import itertools
from collections.abc import Container, Iterable

import numpy as np

from cgp import limits
from cgp.errors import InputError
from cgp.operators.formulas import constant_value
from cgp.solver import regions
from cgp.solver.problem import Problem, Rule, Sites

_ON_A_LINE = 400
"""Candidates for a rule in one input: several to the shortest lengthscale that a search can afford."""
_FOR_ALL_RULES, _FEWEST, _MOST = 5000, 300, 1000
"""In more inputs the rules share a number that is screened in a few milliseconds, within these limits for each."""
_MOST_DATA_POINTS = 1000
"""The data's own points are candidates too, since that is where a user will look."""
_CORNERS = 64
"""All corners up to six inputs, and a random choice beyond."""
_MOST_KRONECKER_INPUTS = 6
"""In more, a Kronecker sequence lines up, and random points do better."""
_PROBES = 200
"""Enough to measure the size of an operator and of its bounds."""
_TYPICAL_POINTS = 140
"""The smallest default budget of a search, for an estimate of its memory before it starts."""
_NEIGHBOURHOOD = (-3.0, -0.7)
"""The log10 of the distance to a neighbour: from a thousandth to a fifth of the box."""


def default_count(problem: Problem) -> int:
    """Candidates for each rule: fewer where one input or many rules make that enough."""
    if problem.inputs == 1:
        return _ON_A_LINE
    return min(max(_FOR_ALL_RULES // max(len(problem.rules), 1), _FEWEST), _MOST)


def candidate_sites(problem: Problem, rules: Iterable[int], candidates: np.ndarray | int, seed: int) -> Sites:
    """The user's points, or else that many that fill the box, with its faces, its corners and the data's own points."""
    rules = list(rules)
    count = len(candidates) if isinstance(candidates, np.ndarray) else candidates
    limits.CANDIDATES.check(len(rules) * count)
    if count > _MOST:
        limits.TRACKED_COVARIANCES.check(len(rules) * count * (len(problem.data) + _TYPICAL_POINTS))
    groups = []
    for index in rules:
        rule = problem.rules[index]
        if isinstance(candidates, np.ndarray):
            points = candidates[regions.contains(rule.relation.region, candidates, problem.domain)]
            if not len(points):
                raise InputError(f"The region of {rule.relation.text!r} is empty: none of the candidates lies in it.")
        else:
            points = region_points(problem, rule, candidates, seed)
            points = points if len(points) else probe_points(problem, rule)
        groups.append((index, _distinct(problem, rule, points)))
    return Sites.of(groups, problem.inputs)


def region_points(problem: Problem, rule: Rule, count: int, seed: int) -> np.ndarray:
    """About `count` default candidates in a rule's region. Rules with the same region get the same points."""
    rng, region = np.random.default_rng(seed), rule.relation.region
    points = regions.fill(region, problem.domain, count, lambda size: _filling(size, problem.inputs, rng), rng)
    low, high = region.box(problem.domain).T
    own = rng.permutation(problem.data.points)[: min(count, _MOST_DATA_POINTS)]
    own = own[((own >= low) & (own <= high)).all(axis=1)]
    return np.vstack([rng.permutation(points)[: 2 * count], own[region.contains(own)]])


def probe_points(problem: Problem, rule: Rule, most: int = _PROBES) -> np.ndarray:
    """Points of a rule's region that do not depend on the seed. Finding none is an error."""
    points = region_points(problem, rule, min(most, _PROBES), seed=0)
    points = points if len(points) or most >= _PROBES else region_points(problem, rule, _PROBES, seed=0)
    if not len(points):
        raise InputError(f"The region of {rule.relation.text!r} is empty: no point of the domain lies in it.")
    return points


def unseen_sites(problem: Problem, count: int, rng: np.random.Generator, without: Container[int] = ()) -> Sites:
    """Random points in each rule's region, which no search has looked at. See also `unchecked_rules`."""
    groups = []
    for index, rule in enumerate(problem.rules):
        if index in without:
            continue
        region = rule.relation.region
        points = regions.fill(region, problem.domain, count, lambda size: rng.random((size, problem.inputs)), rng)
        groups.append((index, _distinct(problem, rule, points[:count])))
    return Sites.of(groups, problem.inputs)


def unchecked_rules(problem: Problem, unseen: Sites) -> list[int]:
    """The rules in whose region no fresh point was found. Nothing shows that they hold between their own points."""
    return [index for index, rule in enumerate(problem.rules) if rule.at is None and index not in unseen.which]


def nearby_sites(problem: Problem, sites: Sites, rng: np.random.Generator) -> Sites:
    """A random neighbour of each site, in its rule's region."""
    groups = []
    for index, points in sites.groups().items():
        rule = problem.rules[index]
        widths = np.ptp(rule.relation.region.box(problem.domain), axis=1)
        reach = 10 ** rng.uniform(*_NEIGHBOURHOOD, (len(points), 1)) * widths
        moved = points + reach * rng.standard_normal(points.shape)
        groups.append(
            (index, _distinct(problem, rule, regions.moved_into(rule.relation.region, moved, problem.domain)))
        )
    return Sites.of(groups, problem.inputs)


def _filling(count: int, inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Points of the unit cube: an even sequence, a quarter of it moved to faces and edges, and corners."""
    if inputs == 1:
        return np.linspace(0, 1, count)[:, None]
    points = _kronecker(count, inputs, rng) if inputs <= _MOST_KRONECKER_INPUTS else rng.random((count, inputs))
    outer = points[: count // 4]
    moved = rng.random(outer.shape) < rng.random((len(outer), 1)) * (inputs > 2)
    moved[range(len(outer)), rng.integers(inputs, size=len(outer))] = True
    outer[moved] = outer[moved].round()
    if 2**inputs <= _CORNERS:
        return np.vstack([points, list(itertools.product([0, 1], repeat=inputs))])
    return np.vstack([points, rng.integers(2, size=(_CORNERS, inputs))])


def _kronecker(count: int, inputs: int, rng: np.random.Generator) -> np.ndarray:
    """A randomly shifted Kronecker sequence, whose steps are powers of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (inputs + 1))
    steps = ratio ** -np.arange(1.0, inputs + 1)
    return (rng.random(inputs) + np.outer(np.arange(count), steps)) % 1


def _distinct(problem: Problem, rule: Rule, points: np.ndarray) -> np.ndarray:
    """Without points that state the same thing twice. A rule that does not vary with x keeps one."""
    varies = rule.relation.varies_along
    if problem.group_axes:
        points = problem.on_levels(points)
        points = points[regions.contains(rule.relation.region, points, problem.domain)]
    if not rule.relation.region.pairs:
        # Any value would do for a pinned input; the pin itself is the one that means something in a plot.
        for axis in np.flatnonzero(~varies):
            pin = constant_value(rule.relation.operator.terms[0].point[axis])
            if pin is not None and points[:, axis].min(initial=np.inf) <= pin <= points[:, axis].max(initial=-np.inf):
                points = np.where(np.arange(len(varies)) == axis, pin, points)
    varying = points[:, varies]
    return points[np.sort(np.unique(varying, axis=0, return_index=True)[1])] if varying.size else points[:1]
