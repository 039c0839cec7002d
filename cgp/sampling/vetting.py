"""The test that the draws of any sampler that is not built in must pass, wherever they are used."""

from collections.abc import Sequence

import numpy as np

from cgp import registry
from cgp.sampling import guided
from cgp.sampling.discrepancy import Discrepancy
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target

_FEWEST_REFERENCE_DRAWS, _MOST_REFERENCE_DRAWS = 400, 4000
"""Between these, as many as the sampler's are worth. The most show an error of about 0.1 sd."""
_USABLE_REFERENCE = 40
"""Weighted draws that are worth fewer misjudge their own worth, and would blame a right sampler."""
_SEED = 20_190_101
"""The test has a stream of its own, so that it changes no result."""


def vet(sampler: registry.Entry, runs: Sequence[tuple[Target, Draws]], claimed: float) -> tuple[float, str | None]:
    """What the draws are really worth in all, and any doubt about them. The problems are all of one size.

    The reference is draws that are weighted by the density itself, and so rest on no chain's mixing.
    """
    rng, parts = np.random.default_rng(_SEED), []
    for problem, draws in runs:
        count = int(np.clip(draws.effective_size, _FEWEST_REFERENCE_DRAWS, _MOST_REFERENCE_DRAWS))
        reference = guided.sample(problem, count, rng)
        if reference.effective_size >= _USABLE_REFERENCE:
            parts.append(Discrepancy.of(problem, draws, reference))
    if not parts:
        return claimed, (
            f"{registry.title(sampler)} could not be tested against the density, since this box is too hard for the "
            "test. Its draws and their effective size are taken on trust."
        )
    found = Discrepancy.pooled(parts)
    if not found.is_significant:
        return claimed, None
    size = found.effective_size(claimed)
    return size, (
        f"{registry.title(sampler)} gave draws that do not follow the density: {found}. Their effective size is about "
        f'{size:,.0f}, not {claimed:,.0f}. Use sampler="auto", or see cgp.testing.check_sampler.'
    )


def needs_vetting(sampler: registry.Entry) -> bool:
    """The built-in samplers are exact, or start from weighted draws and measure their own mixing."""
    return sampler.package != registry.DISTRIBUTION
