"""Unconstrained draws of every term, by pathwise conditioning (Wilson et al. 2020): a draw of the prior, corrected."""

import functools
from typing import Any

import attrs
import numpy as np

from cgp import linalg
from cgp.constrain.projection.additive.basis import SumBasis, covariance, left_out
from cgp.constrain.projection.basis import at_points
from cgp.kernels import blocks
from cgp.kernels.additive import AdditiveTerm, terms_of
from cgp.operators.formulas import constant_value
from cgp.operators.stencil import Stencil
from cgp.solver.conditional import Conditional
from cgp.solver.latent_draws import stable_normals
from cgp.solver.problem import Model, Sites
from cgp.solver.sampled import even_scores

_FLOOR = 1e-10
"""The least noise of a row, and the jitter of a node, as a share of its prior variance."""


@attrs.frozen(eq=False)
class SumSource:
    """The draws before they were moved. They are made again from their seed when they are needed."""

    basis: SumBasis
    central: Model
    models: tuple[Model, ...]
    equations: Sites
    count: int
    seed: int | None
    """None for the one function that is a model's mean."""

    @property
    def sites(self) -> Sites:
        """Those of the equations and the data."""
        return self.equations + self.central.problem.data

    @functools.cached_property
    def design(self) -> np.ndarray:
        """Each site's functional of each basis function."""
        return self.basis.of_stencil(self._stencil)

    @functools.cached_property
    def coefficients(self) -> np.ndarray:
        """Of shape (basis functions, draws). Each model has an equal run of the draws."""
        shape = self.basis.size + len(self.sites), self.count
        normals = np.zeros(shape) if self.seed is None else stable_normals(self.seed, shape)
        runs = np.hsplit(normals, len(self.models))
        return np.hstack([self._conditioned(index, run) for index, run in enumerate(runs)])

    def noise(self, model: Model) -> np.ndarray:
        """The variance of each site's error. What the splines miss counts as such."""
        own = np.concatenate([model.problem.slack(self.equations), model.problem.noise(model.theta)])
        return own + self._left_out * self.design[:, -1] ** 2

    def forecast(self, term: int, stencil: Stencil, rng: np.random.Generator | None) -> np.ndarray:
        """Functionals of one term of each draw, given its values at the nodes, of shape (rows, draws).

        What those values leave open is drawn jointly with `rng`. Otherwise each draw takes its own fixed score.
        """
        piece, runs = self.basis.pieces[term], []
        nodes = at_points(piece.basis.nodes, (0,) * len(piece.axes))
        values = np.hsplit(piece.at_nodes @ self.coefficients[piece.columns], len(self.models))
        for terms, factors, known, scores in zip(self._terms, self._factors, values, self._scores(term), strict=True):
            kernel = terms[term].kernel
            cross = linalg.solve_lower(factors[term], blocks.block(kernel, nodes, stencil))
            prior = np.maximum(blocks.variances(kernel, stencil), 0)
            if rng is None:
                left_open = np.outer(np.sqrt(np.maximum(prior - np.sum(cross**2, axis=0), 0)), scores)
            else:
                scale = np.full(len(prior), prior.max())
                root = linalg.low_rank_root(blocks.block(kernel, stencil, stencil) - cross.T @ cross, scale)
                left_open = root @ rng.standard_normal((root.shape[1], len(scores)))
            runs.append(cross.T @ linalg.solve_lower(factors[term], known) + left_open)
        return np.hstack(runs)

    def _conditioned(self, index: int, normals: np.ndarray) -> np.ndarray:
        model, pieces = self.models[index], self.basis.pieces
        problem, theta = model.problem, model.theta
        roots = [
            np.linalg.solve(piece.at_nodes, each) for piece, each in zip(pieces, self._factors[index], strict=True)
        ]
        parts = [self.design[:, piece.columns] @ root for piece, root in zip(pieces, roots, strict=True)]
        loadings = np.hstack([*parts, theta.level_sd * self.design[:, -1:]])
        mean = 0.0 if problem.mean is None else problem.link.to_latent(np.array(constant_value(problem.mean) or 0.0))
        level = theta.level + float(mean)
        misses = problem.observed(self.equations) - level * self.design[:, -1] - self._stencil.known

        errors = np.diag(self.noise(model) + _FLOOR * np.sum(loadings**2, axis=1) + linalg.TINY)
        problem.add_shared_noise(errors, theta, first_row=len(self.equations))
        table = np.column_stack([loadings, misses])
        if problem.series[0].is_correlated:
            table = linalg.solve_lower(linalg.cholesky(errors)[0], table)
        else:
            table /= np.sqrt(errors.diagonal())[:, None]
        white = _posterior(table[:, :-1], table[:, -1], *np.vsplit(normals, [self.basis.size]))
        terms = [root @ white[piece.columns] for piece, root in zip(pieces, roots, strict=True)]
        return np.vstack([*terms, level + theta.level_sd * white[-1]])

    def _scores(self, term: int) -> list[np.ndarray]:
        """In another order for each term, since the terms are independent."""
        if self.seed is None:
            return [np.zeros(1)]
        order = np.argsort(np.random.PCG64([self.seed, term]).random_raw(self.count), kind="stable")
        return np.split(even_scores(self.count)[order], len(self.models))

    @functools.cached_property
    def _stencil(self) -> Stencil:
        return self.central.problem.stencil_at(self.sites, self.basis.node_spacing)

    @functools.cached_property
    def _terms(self) -> list[list[AdditiveTerm]]:
        return [terms_of(model.theta.kernel, self.basis.inputs) for model in self.models]

    @functools.cached_property
    def _factors(self) -> list[list[np.ndarray]]:
        """For each model and term, the Cholesky factor of the prior at the nodes."""
        nodes = [basis.nodes for basis in self.basis.bases]
        return [list(map(_factor, terms, nodes)) for terms in self._terms]

    @functools.cached_property
    def _left_out(self) -> float:
        terms, rows = terms_of(self.central.theta.kernel, self.basis.inputs), self.central.problem.data.points
        return sum(left_out(term, basis, rows) for term, basis in zip(terms, self.basis.bases, strict=True))


class Deferred(Conditional):
    """A `Conditional` that is factored only if it is asked to forecast, which takes a pass over each term."""

    def __init__(self, model: Model, equations: Sites) -> None:
        problem, sites = model.problem, equations + model.problem.data
        known = {"problem": problem, "theta": model.theta, "sites": sites, "latent_mean": np.empty(0), "jitter": 0.0}
        for name, value in (known | {"stencil": problem.stencil(sites, model.theta.kernel)}).items():
            object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple:
        return Deferred, (Model(self.problem, self.theta), self.equations)

    @property
    def observed(self) -> int:
        return len(self.sites)

    @property
    def factor(self) -> np.ndarray:
        return self._whole.factor

    @property
    def white(self) -> np.ndarray:
        return self._whole.white

    def extended(self, *arguments: Any, **keywords: Any) -> Conditional:
        return self._whole.extended(*arguments, **keywords)

    @functools.cached_property
    def _whole(self) -> Conditional:
        return Conditional.given(self.problem, self.theta, self.equations)


def _factor(term: AdditiveTerm, nodes: np.ndarray) -> np.ndarray:
    prior = covariance(term.kernel, nodes, nodes)
    return linalg.cholesky(prior + np.diag(_FLOOR * prior.diagonal() + linalg.TINY))[0]


def _posterior(loadings: np.ndarray, y: np.ndarray, prior: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Draws of w given y = loadings · w + e, from standard normal draws of w and e. It solves the smaller system."""
    misses, is_tall = y[:, None] - loadings @ prior - errors, len(loadings) > len(prior)
    gram = loadings.T @ loadings if is_tall else loadings @ loadings.T
    factor, _ = linalg.cholesky(gram + np.eye(len(gram)))
    half = linalg.solve_lower(factor, loadings.T @ misses if is_tall else misses)
    solved = linalg.solve_lower(factor, half, transposed=True)
    return prior + (solved if is_tall else loadings.T @ solved)
