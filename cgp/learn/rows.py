"""The readings of f, with all that the user said about each."""

from typing import Any

import attrs
import numpy as np


@attrs.frozen(eq=False)
class Rows:
    """Each field has one entry for each row."""

    points: np.ndarray
    y: np.ndarray
    variances: np.ndarray
    """Of the noise, relative to that of the hyperparameters: from the weights, and from any given variances."""
    trials: np.ndarray
    exposure: np.ndarray
    censored: np.ndarray
    """-1 where the reading was below y, 1 where it was above, and otherwise 0."""

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> "Rows":
        return Rows(*(column[rows] for column in attrs.astuple(self, recurse=False)))
