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

_DRAWS_IN_A_ROUND = 400
_LEAST_DRAWS_IN_A_COMPONENT = 100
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
        aim = max(self.p_target - (leniency - 1) * (1 - self.p_target), min(self.p_target, 0.7))
        pool = None
        while self.remaining and len(self.candidates):
            pool, components = self._pool([conditional], pool), self._draw([conditional], _DRAWS_IN_A_ROUND)
            # Where the sampler falls short, the search would chase its noise. The final draws do better.
            shortfall = max(components[0].draws.effective_size ** -0.5 - _DRAWS_IN_A_ROUND**-0.5, 0)
            sites = self._ask(self._state(components, pool, aim - min(2 * shortfall, 0.2) * (aim * (1 - aim)) ** 0.5))
            if not len(sites):
                break
            conditional = conditional.extended(sites)
        return conditional

    def finish(self, conditionals: Sequence[Conditional], draws: int) -> tuple[tuple[Component, ...], dict[int, float]]:
        """Make the final draws, and go on adding points while those miss the target. Gives each rule's least p̂ too."""
        components, pool, aim = self._draw(conditionals, draws, final=True), None, self.p_target
        while len(self.candidates):
            pool = self._pool(conditionals, pool)
            # Aim past the target, or the noise of fresh draws would undo it again and again.
            aim = min(aim + 0.15 * (1 - aim), (1 + self.p_target) / 2)
            state = self._state(components, pool, aim, exact=True)
            if state.least_probability >= self.p_target or not self.remaining or not len(sites := self._ask(state)):
                return components, state.least_by_constraint
            conditionals = [conditional.extended(sites) for conditional in conditionals]
            kept = [old.narrowed(new, self.rng) for old, new in zip(components, conditionals, strict=True)]
            components = self._draw(conditionals, draws, final=True, kept=kept)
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
        limits.DRAWN_VALUES.check(count * len(conditionals) * len(conditionals[0].virtual))
        pairs = list(itertools.zip_longest(conditionals, kept))
        tasks = [(each, self.sampler, count, int(self.rng.integers(2**63)), final) for each, old in pairs if not old]
        fresh = iter(spread(draw_component, tasks, self.n_jobs))
        return tuple(old or next(fresh) for _, old in pairs)

    def _pool(self, conditionals: Sequence[Conditional], old: BoundedSites | None) -> BoundedSites:
        if old is not None:
            return attrs.evolve(old, forecasts=tuple(map(Conditional.update, conditionals, old.forecasts)))
        rows = len(conditionals[0].sites) + self.remaining
        limits.TRACKED_COVARIANCES.check(len(conditionals) * len(self.candidates) * rows)
        return BoundedSites.of(conditionals, self.candidates, self.p_target)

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
