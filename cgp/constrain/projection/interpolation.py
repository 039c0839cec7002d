"""Splines that follow unconstrained draws, by weighted least squares."""

import numpy as np
from scipy import sparse

from cgp import linalg
from cgp.constrain.projection.basis import Basis
from cgp.solver.conditional import Conditional
from cgp.solver.problem import Problem, Sites

_ROWS_TO_PIN = 1.0
"""The data are fitted beside the nodes unless there are more than this many rows for each coefficient."""
LEAST_SD = 1e-7
"""As a share of the spread. A weight beyond that would only add rounding error."""


def sites_to_follow(member: Conditional, basis: Basis, *, is_linked: bool) -> Sites:
    """The nodes of the basis, and the sites at which a draw is known better than at any node.

    Under a link only values of f can be carried over from the latent scale.
    """
    problem, data = member.problem, member.problem.data
    if len(data) > _ROWS_TO_PIN * basis.size:
        data = data[data.which > len(problem.rules)]
    data = data[data.which == len(problem.rules)] if is_linked else data
    equations = problem.nowhere if is_linked else member.equations
    distinct = np.unique(np.column_stack([data.which, data.points]), axis=0, return_index=True)[1]
    nodes = Sites.of([(len(problem.rules), basis.nodes)], problem.inputs)
    return nodes + equations + data[np.sort(distinct)]


def precisions(problem: Problem, sites: Sites, values: np.ndarray, least_sd: float) -> np.ndarray:
    """The posterior precision at each site: a draw gives way where little is known, and exact data stay as they are."""
    scales = np.array([each.scale for each in problem.rules + problem.series])[sites.which]
    return 1 / (values.var(axis=1) + (least_sd * scales) ** 2)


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
