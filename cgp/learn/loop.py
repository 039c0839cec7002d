"""The one linearising loop: θ for the pilot's Gaussian rows, and the pilot for that θ, by turns until both stand."""

import functools

import attrs
import numpy as np

from cgp import linalg
from cgp.learn import pseudo_data
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate, estimate
from cgp.learn.parts import Parts
from cgp.learn.pilot import Pilot
from cgp.learn.pseudo_data import Forecasts
from cgp.operators.stencil import Stencil, Tap
from cgp.solver.conditional import Conditional
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Model
from cgp.solver.tangent import PilotCurve

_MOST_TURNS, _MOST_STEPS = 8, 60
_SMALL_GAIN = 0.5
"""In log density. A θ that gains less under a new pilot has moved by less than its own sd."""
_SETTLED = 0.1
"""The pilot stands once no row's mean moves by more than this share of its sd."""
_BARELY_MOVED = 0.5
"""A pilot that moved by less than that many sd in a whole turn would leave θ where it is."""
_LEAST_STEP = 0.1
_FEW_OTHER_ROWS = 0.25
"""Beyond this share, rows that the first turn left out may call for another optimum."""

UNSETTLED = (
    "The fit did not settle: its scales or its noise kept changing from turn to turn, so it may be poor. "
    'Give scales="linear", or look for rows that lie far from the rest.'
)


@attrs.frozen(eq=False)
class Fit:
    """An estimate whose pilot is its own fit."""

    brief: Brief
    pilot: Pilot
    estimate: Estimate
    converged: bool = True

    @functools.cached_property
    def forecasts(self) -> Forecasts:
        """At each of the pilot's rows."""
        return pseudo_data.forecasts(self.estimate.conditional, self.pilot)


def parts_of(brief: Brief, pilot: Pilot) -> Parts:
    """The model that a brief asks for, on the rows of a pilot."""
    if not len(pilot.rows):
        return Parts(brief.problem, brief.kernel, brief.scaling)
    return Parts(pilot.problem(brief.problem), brief.kernel, brief.scaling, pilot.kept)


def fit_rows(brief: Brief, pilot: Pilot, start: Estimate | None = None) -> Fit:
    """From a `pilot`, and perhaps from the θ of an earlier fit."""
    problem, others = brief.problem, brief.equations.fixed + brief.equations.candidates
    if is_linear(brief):
        return Fit(brief, pilot, estimate(brief, parts_of(brief, pilot), start))
    other_rows = len(others) + len(problem.data) - len(problem.series[0].values)
    needs_a_curve = other_rows and (brief.scaling.power or not problem.link.is_identity)
    if needs_a_curve and pilot.curve is None:
        # Slopes and totals can only be linearised about a curve, which the readings of f give first.
        alone = attrs.evolve(problem, series=problem.series[:1])
        plain = attrs.evolve(brief, problem=alone, equations=EquationPlan(problem.nowhere, problem.nowhere, 0))
        first = estimate(plain, parts_of(plain, pilot), start)
        pilot = _settled(plain, pilot, first, with_curve=True)[0]
        start = first if other_rows < _FEW_OTHER_ROWS * len(pilot.rows) else None
    is_guess, stride = pilot.is_guess, np.empty(0)
    for turn in range(_MOST_TURNS):
        found = estimate(brief, parts_of(brief, pilot), start)
        found, stride = _damped(found, start if turn else None, stride)
        old, (pilot, distance, has_settled) = pilot, _settled(brief, pilot, found, with_curve=bool(needs_a_curve))
        has_same_rows = np.array_equal(old.weights > 0, pilot.weights > 0)
        stands = distance < _BARELY_MOVED or (turn > 0 and found.best.gain < _SMALL_GAIN)
        if stands and has_settled and has_same_rows and not is_guess:
            return (
                Fit(brief, old, found)
                if distance < _SETTLED or found.drawn
                else Fit(brief, pilot, found.with_parts(parts_of(brief, pilot)))
            )
        # With other rows left out the best optimum may be another one, so only then is it sought afresh.
        start, is_guess = found if has_same_rows else None, False
    return Fit(brief, pilot, estimate(brief, parts_of(brief, pilot), start), converged=False)


def _damped(found: Estimate, start: Estimate | None, last_stride: np.ndarray) -> tuple[Estimate, np.ndarray]:
    """Only half of the way from `start` if θ turns back on its last stride, since it would swing for ever."""
    if start is None or found.drawn or len(start.space) != len(found.space):
        return found, np.empty(0)
    stride = (found.best.coordinates - start.best.coordinates) / found.space.sd
    if found.best.gain < _SMALL_GAIN or len(last_stride) != len(stride) or stride @ last_stride >= 0:
        return found, stride
    middle = found.best._replace(coordinates=(found.best.coordinates + start.best.coordinates) / 2)
    return attrs.evolve(found, optima=[middle, *found.optima[1:]]), stride / 2


def is_linear(brief: Brief) -> bool:
    """Whether the readings are Gaussian rows as they stand."""
    problem, scaling = brief.problem, brief.scaling
    is_curved = scaling.power or scaling.growth or problem.scatter.growth or not problem.link.is_identity
    return not len(brief.rows) or not (is_curved or pseudo_data.reweighs(problem) or brief.rows.censored.any())


def curve_of(given: Conditional, floor: float) -> PilotCurve:
    """The function at the latent mean of a conditional."""
    problem, theta = given.problem, given.theta
    solved = linalg.solve_lower(given.factor, given.white, transposed=True)
    taps = [
        Tap(
            np.zeros(1, dtype=int),
            tap.order,
            (solved[tap.rows, None] * tap.weights).reshape(1, -1),
            tap.flat_nodes[None],
        )
        for tap in given.stencil.taps
    ]
    level = theta.level + theta.level_sd**2 * float(solved @ given.stencil.of_constant())
    return PilotCurve(theta.kernel, Stencil(1, tuple(taps)), level, problem.mean, problem.link, floor)


def settled(brief: Brief, pilot: Pilot, found: Estimate) -> Pilot:
    """The pilot of any rows under the θ of a fit."""
    return pilot if is_linear(brief) else _settled(brief, pilot, found, with_curve=False)[0]


def _settled(brief: Brief, pilot: Pilot, found: Estimate, *, with_curve: bool) -> tuple[Pilot, float, bool]:
    """Renew the pilot at one θ. Gives it, how many sd it moved the fit, and whether it came to stand."""
    theta, link, scatter = found.model.theta, found.model.problem.link, found.model.problem.scatter

    def conditioned(pilot: Pilot) -> Conditional:
        problem = pilot.problem(brief.problem)
        own = attrs.evolve(scatter, unit=problem.scatter.unit, floor=problem.scatter.floor, skew=pilot.skew)
        problem = pilot.kept.on_the_latent_scale(attrs.evolve(problem, link=link, scatter=own), theta.noise[0])
        return Conditional.of_model(Model(problem, theta), found.likelihood.equations)

    given = found.conditional if found.likelihood.parts.pilot is pilot.kept else conditioned(pilot)
    first = last = pseudo_data.forecasts(given, pilot)
    step, change, move = 1.0, np.inf, np.zeros(len(pilot.rows))
    for _ in range(_MOST_STEPS):
        pilot = pseudo_data.renewed(pilot, given.model, last, step)
        if with_curve:
            pilot = attrs.evolve(pilot, curve=curve_of(given, pilot.least_f(given.problem)))
        given = conditioned(pilot)
        new = pseudo_data.forecasts(given, pilot)
        before, change = change, new.distance_from(last) / step
        if change < _SETTLED:
            return pilot, new.distance_from(first), True
        # All rows are renewed at once, which overshoots unless each goes only part of the way.
        turns_back = (
            move @ ((new.mean - last.mean) / np.where(new.variance > 0, new.variance, np.inf)) < 0
            and change > before / 2
        )
        step = max(step / 2, _LEAST_STEP) if turns_back else step
        last, move = new, new.mean - last.mean
    return pilot, last.distance_from(first), False
