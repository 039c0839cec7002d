"""Where to look for violations: the paper's finite set Ω, and fresh points to check the result on."""

import itertools
from collections.abc import Iterable

import numpy as np

from cgp import limits
from cgp.errors import InputError
from cgp.operators.formulas import constant_value
from cgp.solver.problem import Problem, Rule, Sites

_CORNERS = 64
_MOST_DATA_POINTS = 1000
_TRIES = (1, 4, 32, 256)


def default_count(problem: Problem) -> int:
    """Candidates for each rule: fewer where one input or many rules make that enough."""
    return 400 if problem.inputs == 1 else int(np.clip(5000 // max(len(problem.rules), 1), 300, 1000))


def candidate_sites(problem: Problem, rules: Iterable[int], candidates: np.ndarray | int, seed: int) -> Sites:
    """The user's points, or else that many that fill the box, with its faces, its corners and the data's own points."""
    rules = list(rules)
    limits.CANDIDATES.check(len(rules) * (len(candidates) if isinstance(candidates, np.ndarray) else candidates))
    groups = []
    for index in rules:
        rule = problem.rules[index]
        if isinstance(candidates, np.ndarray):
            points = candidates[rule.relation.region.contains(candidates)]
            if not len(points):
                raise InputError(f"The region of {rule.relation.text!r} is empty: none of the candidates lies in it.")
        else:
            points = region_points(problem, rule, candidates, seed)
            points = points if len(points) else probe_points(problem, rule)
        groups.append((index, _distinct(rule, points)))
    return Sites.of(groups, problem.inputs)


def region_points(problem: Problem, rule: Rule, count: int, seed: int) -> np.ndarray:
    """About `count` default candidates in a rule's region. Rules with the same region get the same points."""
    rng, region = np.random.default_rng(seed), rule.relation.region
    box, points = region.box(problem.domain), np.empty((0, problem.inputs))
    if (box[:, 0] > box[:, 1]).any():
        return points
    for factor in _TRIES:
        points = _scaled(_filling(factor * count, problem.inputs, rng), box)
        points = points[region.contains(points)]
        if len(points) > count / 2 or factor * count > 500_000:
            break
    own = rng.permutation(problem.data.points)[: min(count, _MOST_DATA_POINTS)]
    own = own[((own >= box[:, 0]) & (own <= box[:, 1])).all(axis=1)]
    return np.vstack([rng.permutation(points)[: 2 * count], own[region.contains(own)]])


def probe_points(problem: Problem, rule: Rule) -> np.ndarray:
    """Points of a rule's region that do not depend on the seed. Finding none is an error."""
    points = region_points(problem, rule, 200, seed=0)
    if not len(points):
        raise InputError(f"The region of {rule.relation.text!r} is empty: no point of the domain lies in it.")
    return points


def unseen_sites(problem: Problem, count: int, rng: np.random.Generator) -> Sites:
    """Uniform random points in each rule's region, which no search has looked at."""
    groups = []
    for index, rule in enumerate(problem.rules):
        box = rule.relation.region.box(problem.domain)
        for factor in _TRIES:
            points = _scaled(rng.random((factor * count, problem.inputs)), box)
            points = points[rule.relation.region.contains(points)][:count]
            if len(points) > count / 2:
                break
        groups.append((index, _distinct(rule, points)))
    return Sites.of(groups, problem.inputs)


def nearby_sites(problem: Problem, sites: Sites, rng: np.random.Generator) -> Sites:
    """A random neighbour of each site, at any distance from a thousandth to a fifth of the box."""
    groups = []
    for index, points in sites.groups().items():
        region = problem.rules[index].relation.region
        low, high = region.box(problem.domain).T
        reach = 10 ** rng.uniform(-3, -0.7, (len(points), 1)) * (high - low)
        moved = np.clip(points + reach * rng.standard_normal(points.shape), low, high)
        groups.append((index, _distinct(problem.rules[index], moved[region.contains(moved)])))
    return Sites.of(groups, problem.inputs)


def _filling(count: int, inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Points of the unit cube: a randomly shifted Kronecker sequence, a quarter of it moved to faces, and corners."""
    if inputs == 1:
        return np.linspace(0, 1, count)[:, None]
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (inputs + 1))  # the generalised golden ratio
    steps = ratio ** -np.arange(1.0, inputs + 1)
    # In many dimensions that sequence lines up, and random points do better.
    points = (rng.random(inputs) + np.outer(range(count), steps)) % 1 if inputs <= 6 else rng.random((count, inputs))
    outer = points[: count // 4]
    moved = rng.random(outer.shape) < rng.random((len(outer), 1)) * (inputs > 2)
    moved[range(len(outer)), rng.integers(inputs, size=len(outer))] = True
    outer[moved] = outer[moved].round()
    if 2**inputs <= _CORNERS:
        return np.vstack([points, list(itertools.product([0, 1], repeat=inputs))])
    return np.vstack([points, rng.integers(2, size=(_CORNERS, inputs))])


def _scaled(unit: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.where(unit == 1, box[:, 1], box[:, 0] + unit * (box[:, 1] - box[:, 0]))


def _distinct(rule: Rule, points: np.ndarray) -> np.ndarray:
    """Without points that state the same thing twice. A rule that does not vary with x keeps one."""
    varies = rule.relation.varies_along
    if not rule.relation.region.pairs:
        # Any value would do for a pinned input; the pin itself is the one that means something in a plot.
        for axis in np.flatnonzero(~varies):
            pin = constant_value(rule.relation.operator.terms[0].point[axis])
            if pin is not None and points[:, axis].min(initial=np.inf) <= pin <= points[:, axis].max(initial=-np.inf):
                points = np.where(np.arange(len(varies)) == axis, pin, points)
    varying = points[:, varies]
    return points[np.sort(np.unique(varying, axis=0, return_index=True)[1])] if varying.size else points[:1]
