"""What the second stage is given."""

from collections.abc import Callable

import attrs
import numpy as np

from cgp.kernels.base import Kernel
from cgp.learn.rows import Rows
from cgp.learn.scaling import Scaling
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Problem
from cgp.solver.scatter import Tilt


@attrs.frozen(eq=False)
class Brief:
    """The data, and what is to be learned from them."""

    problem: Problem
    """Under any link that was asked for. The rows of y in it only set the units."""
    rows: Rows
    kernel: Kernel
    """Under any warps that were asked for."""
    other_kernels: tuple[Kernel, ...]
    """Those with the same parameters that an equation may take in its place."""
    scaling: Scaling
    tilts: tuple[Tilt, ...]
    """One for each input that the spread of the noise could follow."""
    equations: EquationPlan
    """Those that the process is conditioned on."""
    hyperparameters: str
    needs_one_link: bool
    """Whether the next stages need all members on one latent scale."""
    rng: np.random.Generator
    n_jobs: int | None
    on_stage: Callable[[str], object]

    @property
    def is_averaged(self) -> bool:
        """Whether the weak priors count."""
        return self.hyperparameters in ("auto", "average")

    def with_scaling(self, **changes: object) -> "Brief":
        """With more or less to learn."""
        return attrs.evolve(self, scaling=attrs.evolve(self.scaling, **changes))  # type: ignore[arg-type]
