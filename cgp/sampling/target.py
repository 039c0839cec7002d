"""What the built-in samplers read of a `TruncatedNormal`, which itself calls on them."""

from typing import Protocol

import numpy as np

from cgp.sampling.ordering import Ordered


class Target(Protocol):
    """N(mean, cov), restricted to lower <= x <= upper."""

    @property
    def mean(self) -> np.ndarray: ...

    @property
    def cov(self) -> np.ndarray: ...

    @property
    def lower(self) -> np.ndarray: ...

    @property
    def upper(self) -> np.ndarray: ...

    @property
    def cholesky(self) -> np.ndarray: ...

    @property
    def ordered(self) -> Ordered: ...
