"""A sum of main effects and pairs in three inputs is fixed by its values on three crossing planes.

So only a third of a grid's nodes need to be drawn, which takes a small share of the time.
"""

import numpy as np

from cgp.constrain.projection.basis import Basis
from cgp.kernels.base import Kernel
from cgp.kernels.effects import Effects
from cgp.kernels.grouped import Grouped
from cgp.kernels.warped import Warped

_INPUTS = 3


def suffice(basis: Basis, kernel: Kernel) -> bool:
    """Whether the planes fix a draw under that kernel at all nodes of the basis."""
    while isinstance(kernel, Warped | Grouped):
        kernel = kernel.base
    return isinstance(kernel, Effects) and len(_middles(basis)) == _INPUTS


def nodes_of(basis: Basis) -> np.ndarray:
    """Which nodes lie on a plane."""
    places = np.indices([axis.size for axis in basis.axes])
    return np.any([places[axis] == middle for axis, middle in _middles(basis).items()], axis=0).ravel()


def fill(basis: Basis, values: np.ndarray) -> None:
    """Complete some draws at the nodes in place, so that their differences along all three inputs vanish."""
    differences = values.reshape(*(axis.size for axis in basis.axes), -1)
    for axis, middle in _middles(basis).items():
        differences = differences - differences.take([middle], axis=axis)
    values -= differences.reshape(values.shape)


def _middles(basis: Basis) -> dict[int, int]:
    return {index: axis.size // 2 for index, axis in enumerate(basis.axes) if not axis.is_discrete}
