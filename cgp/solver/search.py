"""The loop around every search: draw, ask for points, add them, and check the target with the final draws."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cgp import limits, registry
from cgp.errors import InputError, InputTypeError
from cgp.parallel import spread
from cgp.solver.component import Component, draw_component
from cgp.solver.conditional import Conditional
from cgp.solver.holding import BoundedSites
from cgp.solver.problem import Problem, Sites
from cgp.solver.state import SearchState
from cgp.validation import as_points, check_type

_DRAWS_IN_A_ROUND = 600
"""Up to about this many, a call of the sampler costs little more than its preparation."""
_LEAST_DRAWS_IN_A_COMPONENT = 100
"""Fewer would not show a member's skewness."""
_VALUES_FOR_A_DRAW = 8
"""Weights, families and indices cost each draw as much memory and time as this many virtual points do."""
_LEAST_AIM = 0.7
"""Leniency lowers the target no further than this, or the pilot search would do nothing."""
_MOST_ALLOWANCE = 0.2
"""For poor draws, in sds of whether one draw obeys."""
_OVERSHOOT, _MOST_OVERSHOOT = 0.15, 0.5
"""The share of the allowed risk by which each final round aims past the target, and by which they all do."""
_MOST_REFINEMENTS = 4
"""In several inputs there is always one more weak spot between the candidates."""
_IN_SIGHT = 0.9
"""The least p̂ from which a target is taken to be within reach."""


@attrs.define
class Searcher:
    """Runs one search, perhaps in several stages, against one budget."""

    search: registry.Entry
    sampler: registry.Entry
    candidates: Sites
    refine: bool
    p_target: float
    rng: np.random.Generator
    remaining: int
    n_jobs: int | None = None
    on_round: Callable[[int, float], object] = lambda points, least: None
    patience: int | None = None
    """Stop at this many points, if the target is not in sight by then."""
    history: dict[int, float] = attrs.field(factory=dict)
    """The least p̂ at each number of virtual points."""
    rounds: int = 0
    refinements: int = 0
    """Rounds in which only the neighbours of the candidates fell short."""

    def place(self, conditional: Conditional, leniency: float = 1.0) -> Conditional:
        """Add points until quick draws meet the target, with its risk of a violation multiplied by `leniency`."""
        lenient = 1 - leniency * (1 - self.p_target)
        aim = min(max(lenient, _LEAST_AIM), self.p_target)
        pool = None
        while self.remaining and len(self.candidates):
            pool = self._pool([conditional], pool)
            components = self._draw([conditional], _DRAWS_IN_A_ROUND)
            allowance = _noise_allowance(aim, components[0].draws.effective_size)
            sites = self._ask(self._state(components, pool, aim - allowance))
            if not len(sites):
                break
            conditional = conditional.extended(sites)
        return conditional

    def finish(self, conditionals: Sequence[Conditional], draws: int) -> tuple[tuple[Component, ...], dict[int, float]]:
        """Make the final draws, and go on adding points while those miss the target. Gives each rule's least p̂ too."""
        pool = self._pool(conditionals, None) if len(self.candidates) else None
        components, aim = self._draw(conditionals, draws, final=True), self.p_target
        highest_aim = self.p_target + _MOST_OVERSHOOT * (1 - self.p_target)
        while pool is not None:
            # Aim past the target, or the noise of fresh draws would undo it again and again.
            aim = min(aim + _OVERSHOOT * (1 - aim), highest_aim)
            state = self._state(components, pool, aim, exact=True)
            is_done = state.least_probability >= self.p_target or not self.remaining
            sites = self.candidates[:0] if is_done else self._ask(state)
            if not len(sites):
                return components, state.least_by_constraint
            conditionals = [conditional.extended(sites) for conditional in conditionals]
            kept = [old.narrowed(new, self.rng) for old, new in zip(components, conditionals, strict=True)]
            components = self._draw(conditionals, draws, final=True, kept=kept)
            pool = self._pool(conditionals, pool)
        return components, {}

    def _draw(
        self,
        conditionals: Sequence[Conditional],
        draws: int,
        *,
        final: bool = False,
        kept: Sequence[Component | None] = (),
    ) -> tuple[Component, ...]:
        """A component for each conditional: the one that was `kept`, or else a new one."""
        count = draws if len(conditionals) == 1 else max(draws // len(conditionals), _LEAST_DRAWS_IN_A_COMPONENT)
        if points := len(conditionals[0].virtual):
            # Each draw is kept twice: as it is, and whitened.
            limits.LATENT_VALUES.check(2 * count * len(conditionals) * (points + _VALUES_FOR_A_DRAW))
        pairs = list(itertools.zip_longest(conditionals, kept))
        tasks = [(each, self.sampler, count, int(self.rng.integers(2**63)), final) for each, old in pairs if not old]
        fresh = iter(spread(draw_component, tasks, self.n_jobs))
        return tuple(old or next(fresh) for _, old in pairs)

    def _pool(self, conditionals: Sequence[Conditional], old: BoundedSites | None) -> BoundedSites:
        """The candidates' forecasts, made or brought up to date."""
        limits.TRACKED_COVARIANCES.check(len(conditionals) * len(self.candidates) * len(conditionals[0].sites))
        if old is None:
            return BoundedSites.of(conditionals, self.candidates, self.p_target)
        return attrs.evolve(old, forecasts=tuple(map(Conditional.update, conditionals, old.forecasts)))

    def _state(
        self, components: tuple[Component, ...], pool: BoundedSites, aim: float, exact: bool = False
    ) -> SearchState:
        refine = self.refine and self.refinements < _MOST_REFINEMENTS
        state = SearchState(aim, self.remaining, self.rounds, self.rng, components, pool, refine, exact)
        clearly_short = self.p_target - (1 - self.p_target) / 2
        self.refinements += bool(state.least_probability < clearly_short < state._screened.min())
        points = len(components[0].conditional.virtual)
        self.history[points] = state.least_probability
        self.on_round(points, state.least_probability)
        return state

    def _ask(self, state: SearchState) -> Sites:
        allowed = self.remaining
        if self.patience is not None and state.least_probability < _IN_SIGHT:
            allowed = min(allowed, self.patience - max(self.history))
        if allowed <= 0:
            self.remaining = 0
            return self.candidates[:0]
        with registry.blame(self.search):
            proposal = self.search.implementation(state)
        sites = verified_proposal(self.search, proposal, state, allowed)
        self.remaining -= len(sites)
        self.rounds += bool(len(sites))
        return sites


def _noise_allowance(aim: float, effective_size: float) -> float:
    """Two standard errors of p̂, beyond those of a round's full draws: a search must not chase a sampler's noise."""
    extra_error = max(effective_size**-0.5 - _DRAWS_IN_A_ROUND**-0.5, 0)
    return min(2 * extra_error, _MOST_ALLOWANCE) * (aim * (1 - aim)) ** 0.5


def verified_proposal(entry: registry.Entry, proposal: Any, state: SearchState, most: int) -> Sites:
    """At most `most` of a search's points, or an error that names the search."""
    inputs, groups = len(state.box(state.constraints[0])), []
    try:
        check_type("its result", proposal, Mapping[int | np.integer, Any])
        for constraint, given in proposal.items():
            if constraint not in state.constraints:
                raise InputError(f"{constraint} is not one of state.constraints")
            points = as_points("its array of points", given, inputs)
            if not state.applies(int(constraint), points).all():
                raise InputError("a point lies outside its constraint's region")
            low, high = state.box(int(constraint)).T
            known = np.vstack([state.candidates(int(constraint)), low, high])
            if (points < known.min(axis=0)).any() or (points > known.max(axis=0)).any():
                raise InputError("a point lies outside the domain")
            groups.append((int(constraint), points))
    except (InputError, InputTypeError) as error:
        raise registry.misbehaved(entry, f"returned something wrong: {error}") from None
    # Over the budget, every constraint keeps its first points.
    turn = np.concatenate([np.arange(0), *(np.arange(len(points)) for _, points in groups)])
    return Sites.of(groups, inputs)[np.sort(np.argsort(turn, kind="stable")[:most])]


def searched_rules(problem: Problem) -> list[int]:
    """The inequalities whose points the user did not fix."""
    return [i for i, rule in enumerate(problem.rules) if rule.at is None and not rule.relation.is_equation]


def fixed_sites(problem: Problem, *, equations: bool) -> Sites:
    """The points that the user fixed, for the equations or for the inequalities."""
    groups = [(i, rule.at) for i, rule in enumerate(problem.rules) if rule.relation.is_equation == equations]
    return Sites.of([(i, points) for i, points in groups if points is not None], problem.inputs)
