"""What the second stage is given."""

from collections.abc import Callable

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.learn.scaling import Scaling
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem, Series


@attrs.frozen(eq=False)
class Brief:
    """The data, and what is to be learned from them."""

    problem: Problem
    """In the user's units. Of very many rows of y it holds only a sample."""
    latent_problem: Problem
    """The same, under any link that the user or the noise model asked for."""
    readings: Series
    """All rows of y."""
    trials: np.ndarray
    kernel: Kernel
    kernel_is_given: bool
    """Whether the user gave all its parameters."""
    scaling: Scaling
    has_plain_rows: bool
    """Whether the kernel is the default one, and every row of the likelihood is one value of f."""
    equations: EquationPlan
    hyperparameters: str
    rng: np.random.Generator
    n_jobs: int | None
    on_stage: Callable[[str], object]
