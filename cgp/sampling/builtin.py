"""The built-in samplers, registered like any plugin's, and the one that chooses among them."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cgp import linalg
from cgp.errors import SamplerError
from cgp.hooks import hookimpl
from cgp.sampling import gibbs, guided, hmc, rejection
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target
from cgp.sampling.tilting import Tilting

_MOST_TILTED_DIMENSIONS = 2000
"""Past this, solving for the tilt takes long and its acceptance is rarely of use."""
_TILTING_EFFORT, _TILTING_EFFORT_IN_A_FIT = 20_000_000, 10_000_000
"""Values to propose before the next sampler gets its turn: about a second."""
_HMC_EFFORT_FOR_A_DRAW, _FEWEST_HMC_DRAWS = 1e5, 1000
"""In array elements. A fit draws often, so it gives HMC less than HMC takes by itself."""
_SURPLUS = 4
"""Plain draws are resampled from this many times their worth, so that few repeat."""
_ENOUGH_SHARE, _ENOUGH_SHARE_IN_A_FIT, _ENOUGH_IN_A_FIT = 1 / 4, 1 / 20, 100
"""The effective size at which no further sampler is tried. A fit reports its own, and makes do with less."""


class GuidedTilting:
    """Guided tilting. Its weights are kept where the caller can use them."""

    def __call__(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        draws = guided.sample(problem, _SURPLUS * n, rng)
        return attrs.evolve(draws, mixed=draws.effective_size > n / 2)

    def weighted(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        """Weighted draws that are worth about n independent ones."""
        return guided.sample(problem, n, rng)


class Auto:
    """Takes the first sampler that is measured to do well on the problem."""

    def __call__(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        samplers: dict[str, Callable] = {"guided_tilting": GuidedTilting(), "hmc": hmc.sample, "gibbs": gibbs.sample}
        if len(problem.mean) <= _MOST_TILTED_DIMENSIONS:
            samplers = {"tilting": Tilting(effort=_TILTING_EFFORT), **samplers}
        return _first_good(samplers, problem, n, rng, enough=_ENOUGH_SHARE * n)

    def weighted(self, problem: Target, n: int, rng: np.random.Generator) -> Draws:
        """A fit starts with the sampler whose weights last longest. It draws often, so its fall-backs are brief."""
        samplers: dict[str, Callable] = {
            "guided_tilting": guided.sample,
            "tilting": Tilting(effort=_TILTING_EFFORT_IN_A_FIT).weighted,
            "hmc": functools.partial(hmc.sample, effort=_HMC_EFFORT_FOR_A_DRAW * max(n, _FEWEST_HMC_DRAWS)),
        }
        return _first_good(samplers, problem, n, rng, enough=min(_ENOUGH_SHARE_IN_A_FIT * n, _ENOUGH_IN_A_FIT))


def _first_good(
    samplers: dict[str, Callable], problem: Target, n: int, rng: np.random.Generator, enough: float
) -> Draws:
    """The first result that is worth `enough` draws, or else the best."""
    results = []
    for name, sampler in samplers.items():
        with contextlib.suppress(SamplerError, linalg.NotPositiveDefinite):
            results.append(attrs.evolve(sampler(problem, n, rng), sampler=name))
            if results[-1].mixed and results[-1].effective_size >= enough:
                return results[-1]
    if not results:
        raise SamplerError(f"each of {', '.join(samplers)} failed")
    return attrs.evolve(max(results, key=lambda draws: draws.effective_size), mixed=False)


@hookimpl
def cgp_samplers() -> dict[str, Any]:
    return {
        "auto": Auto(),
        "tilting": Tilting(),
        "guided_tilting": GuidedTilting(),
        "hmc": hmc.sample,
        "gibbs": gibbs.sample,
        "rejection": rejection.sample,
    }
