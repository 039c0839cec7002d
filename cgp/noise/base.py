"""What a noise model must say about itself."""

import abc
from typing import ClassVar, Literal

import numpy as np


class Noise(abc.ABC):
    """The distribution of a reading y given f. All methods work on arrays that broadcast together.

    Without a `link` the noise is added to f and is symmetric, and its `size` is a scale such as a standard deviation,
    which the fit estimates. With one, f is the mean of y, and `size` is the number of trials.
    """

    link: ClassVar[Literal["log", "logit"] | None] = None
    """The scale on which f is a Gaussian process, where f is a rate or a probability."""

    @abc.abstractmethod
    def log_density(self, y: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The log of the probability, or of the density, of the reading y."""

    @abc.abstractmethod
    def quantile(self, level: np.ndarray, f: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The quantile of a new reading."""

    def impossible(self, y: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
        """Readings that cannot occur: a mask of rows for each reason, such as "a count cannot be negative"."""
        return {}
