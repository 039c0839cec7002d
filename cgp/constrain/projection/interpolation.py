"""Splines that follow unconstrained draws, by weighted least squares."""

import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.constrain.projection.basis import Basis
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Sites

_ROWS_TO_PIN = 1.0
"""The data are fitted beside the nodes unless there are more than this many rows for each coefficient."""
LEAST_SD = 1e-6
"""As a share of the posterior sd nearby. A weight beyond that would only add rounding error."""
_ROUNDING = 1e-15
"""Of a value, as a share of its size."""
_FADING = 0.25
"""A change at one node has shrunk to about this share at the next, so no spline resolves a quicker fall."""


def sites_to_follow(member: Conditional, basis: Basis, *, is_linked: bool) -> Sites:
    """The nodes of the basis, and the sites at which a draw is known better than at any node.

    Under a link only values of f can be carried over from the latent scale.
    """
    problem, data = member.problem, member.problem.data
    for axis in problem.group_axes:
        data = data[np.isin(data.points[:, axis], basis.axes[axis].breaks) | (data.which > len(problem.rules))]
    if len(data) > _ROWS_TO_PIN * basis.size:
        data = data[data.which > len(problem.rules)]
    data = data[data.which == len(problem.rules)] if is_linked else data
    equations = problem.nowhere if is_linked else member.equations
    distinct = np.unique(np.column_stack([data.which, data.points]), axis=0, return_index=True)[1]
    nodes = Sites.of([(len(problem.rules), basis.nodes)], problem.inputs)
    return nodes + equations + data[np.sort(distinct)]


def centre_of(at_nodes: np.ndarray) -> float:
    """The level to take off: the one nearest 0 that f reaches, so that both an offset and a small end keep digits."""
    means = at_nodes.mean(axis=1)
    return float(np.clip(0, means.min(), means.max()))


def nearby_sds(basis: Basis, design: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """For each row of `design`, the sd that the draws have around it. Their `values` begin with those at the nodes."""
    sds = values[: basis.size].std(axis=1).reshape([axis.size for axis in basis.axes])
    logs = np.log(sds + 1e-60 * sds.max() + 1e-130)
    for index in (index for index, axis in enumerate(basis.axes) if not axis.is_discrete):
        along = np.moveaxis(logs, index, -1)
        fall = np.log(_FADING) * np.arange(along.shape[-1])
        for view in (along, along[..., ::-1]):
            view[...] = np.maximum.accumulate(view - fall, axis=-1) + fall
    return abs(design) @ np.exp(logs).ravel()


def precisions(values: np.ndarray, least_sds: np.ndarray) -> np.ndarray:
    """The posterior precision at each site: a draw gives way where little is known, and exact data stay as they are."""
    return 1 / (values.var(axis=1) + least_sds**2 + (_ROUNDING * values[:, 0]) ** 2 + linalg.TINY)


def least_squares(design: sparse.csr_array, weights: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal matrix, and the coefficients for each column of `values`."""
    weighted = sparse.csr_array(design.T @ sparse.diags_array(weights))
    metric = (weighted @ design).toarray()
    factor, _ = linalg.cholesky(metric)

    def solved(targets: np.ndarray) -> np.ndarray:
        return linalg.solve_lower(factor, linalg.solve_lower(factor, weighted @ targets), transposed=True)

    # Exact data make the normal equations lose digits, which solving for the mean's misses wins back.
    mean = solved(values.mean(axis=1, keepdims=True))
    return metric, mean + solved(values - design @ mean)
