"""The peaks of the likelihood over the constants. That of a frequency has many, so their ranges are scanned first."""

import attrs
import numpy as np

from cgp.language.unknowns import Values
from cgp.learn import outliers, subsets
from cgp.learn.brief import Brief
from cgp.learn.constants.joint import SPAN, Joint
from cgp.learn.likelihood import IMPOSSIBLE, Likelihood
from cgp.learn.loop import parts_of
from cgp.learn.optimise import Optimum, climb, optima
from cgp.learn.scaling import Scaling
from cgp.solver.equations import EquationPlan
from cgp.solver.statement import Statement

_MOST_ROWS = 200
_POINTS_ON_A_LINE, _POINTS_IN_MORE_INPUTS = 60, 140
"""Of the equations. Each costs every one of thousands of values of the likelihood."""
_ROUNDS = 3
_WORK_OF_A_SCAN = 2e5
"""In the units of `Likelihood.cost`. Each further round spends three times as much."""
_FEWEST_TRIALS, _MOST_TRIALS = 24, 400
_NOISE_OF_A_SCAN = -2.5
"""The least, as a coordinate. Generous noise widens the peaks, so that a scan need not hit their tops."""
_CLIMBS = 3
_STEPS = 80
_APART = 0.04 * SPAN
"""Starts that are closer than this in every constant would climb the same peak."""
_AS_GOOD = 1.0
_RIVAL_GAP = 8.0
"""In log density."""


def search(brief: Brief, statement: Statement, guess: Values) -> list[Values]:
    """The constants at the highest peaks, the best first.

    Equations that are true make the data more probable than they are without. The search goes on until they do.
    """
    rows = brief.rows
    if len(rows) > _MOST_ROWS:
        rows = rows[subsets.representative(rows, _MOST_ROWS, brief.problem.group_axes)]
    brief = attrs.evolve(brief, rows=rows, scaling=Scaling(correlation=brief.scaling.correlation))
    parts, rng = parts_of(brief, outliers.trimmed_pilot(brief)), np.random.default_rng(0)
    free, space = Likelihood.of(parts, parts.problem.nowhere, prior=True), parts.space
    start = optima(free, brief.n_jobs)[0].coordinates
    # Where the data alone are too few to show any detail, the lengthscales go down from the centre of their prior.
    start = np.where(space.kinds == "length", np.minimum(start, space.centre), start)
    to_beat, found = _density(free, start), []
    for turn in range(_ROUNDS):
        own = np.clip(start - turn * (space.kinds == "length"), space.low, space.high)
        joint = Joint.about(own, parts, statement, guess, affordable(brief, 2**turn))
        starts = _scanned(joint, own, _WORK_OF_A_SCAN * 3**turn, rng)
        peaks = [climbed(joint, each) for each in starts]
        found += [(_density(joint, each.coordinates), joint.values_at(each.coordinates)) for each in peaks]
        if not len(parts.problem.data) or max(height for height, _ in found) > to_beat + _AS_GOOD:
            break
    found.sort(key=lambda each: -each[0])
    return [values for height, values in found if height >= found[0][0] - _RIVAL_GAP]


def affordable(brief: Brief, factor: float = 1.0) -> EquationPlan:
    """The plan of the equations, with as many points as the likelihood can pay for."""
    plan, inputs = brief.equations, brief.problem.inputs - len(brief.problem.group_axes)
    fields = int(np.sum(np.bincount(plan.candidates.which) > 1))
    most = _POINTS_ON_A_LINE * max(fields, 1) if inputs == 1 else _POINTS_IN_MORE_INPUTS
    return attrs.evolve(plan, most=int(most * factor ** (1 / inputs)))


def climbed(joint: Joint, start: np.ndarray) -> Optimum:
    """The peak above a start."""
    return Optimum(*climb(joint, joint.space, start, _STEPS))


def _density(likelihood: Likelihood, coordinates: np.ndarray) -> float:
    """Without the priors of the kernel, whose lengthscales mean something else under an equation."""
    return float(likelihood.values(coordinates[None])[0] - likelihood.space.log_prior(coordinates)[0])


def _scanned(joint: Joint, own: np.ndarray, work: float, rng: np.random.Generator) -> list[np.ndarray]:
    """The best few of a Latin hypercube of the constants that lie well apart."""
    count, is_constant = int(np.clip(work / joint.cost, _FEWEST_TRIALS, None)), joint.is_constant
    count = min(count, int(_MOST_TRIALS * work / _WORK_OF_A_SCAN))
    own = np.where(joint.parts.space.kinds == "noise", np.maximum(own, _NOISE_OF_A_SCAN), own)
    strata = rng.permuted(np.tile(np.arange(count), (is_constant.sum(), 1)), axis=1).T
    trials = np.hstack([np.tile(own, (count, 1)), SPAN * (strata + 0.5) / count])
    heights = joint.values(trials)
    starts: list[np.ndarray] = []
    while len(starts) < _CLIMBS and (not starts or heights.max() > IMPOSSIBLE):
        starts.append(trials[heights.argmax()])
        heights[np.all(np.abs(trials - starts[-1])[:, is_constant] < _APART, axis=1)] = IMPOSSIBLE
    return starts
