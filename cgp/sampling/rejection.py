"""Plain rejection: exact, and only usable where the box is likely."""

import numpy as np

from cgp.errors import SamplerError
from cgp.sampling.draws import Draws
from cgp.sampling.target import Target

_EFFORT = 200_000_000
"""The most values to propose, unless the acceptance is above a tenth."""


def sample(problem: Target, n: int, rng: np.random.Generator) -> Draws:
    """n independent draws."""
    size = len(problem.mean)
    batch, most = min(max(2 * n, 1000), 1 + 1_000_000 // size), max(_EFFORT // size, 10 * n)
    kept, accepted, proposed = [], 0, 0
    while accepted < n:
        points = problem.mean + rng.standard_normal((batch, size)) @ problem.cholesky.T
        kept.append(points[((points >= problem.lower) & (points <= problem.upper)).all(axis=1)])
        accepted, proposed = accepted + len(kept[-1]), proposed + batch
        # Give up as soon as even a hopeful reading of the acceptance falls short.
        if accepted < n and ((accepted + 4 * accepted**0.5 + 8) / proposed * most < n or proposed > most):
            raise SamplerError(f"only {accepted} of {proposed:,} proposals fell in the box")
    return Draws(np.vstack(kept)[:n], effective_size=n)
