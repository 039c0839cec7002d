"""The hyperparameters of many additive terms, by Gibbs sampling with f integrated out.

Hundreds of them have no useful maximum: it would fit the noise, and give intervals that are too narrow. So each term's
size and lengthscale are drawn in turn, given those of the others. Their prior is learned from all terms together,
which suits a few strong terms among idle ones as well as it suits many equal ones.
"""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from cgp import linalg
from cgp.kernels.additive import terms_of
from cgp.kernels.base import Kernel
from cgp.learn.additive_terms import LENGTHS, SIZES, GridTerm, fits_a_grid
from cgp.learn.parts import LEVEL_PRIOR_SD
from cgp.solver.problem import Hyperparameters, Model, Problem

_FEWEST_TERMS, _FEWEST_ROWS = 4, 5
"""With fewer terms the exact likelihood is cheap, and they could not teach each other a prior."""
_WARM_UP, _MEMBERS = 10, 16
_TERMS_TO_SPARE = 120
"""With fewer terms than this sweeps are cheap, so several lie between two members."""
_MOST_SWEEPS_FOR_A_MEMBER = 2
_FIRST_FEATURES, _MOST_ADDED_FEATURES = 80, 1500
"""Over all terms. A grid starts as fine as the first allows, and is refined where its term proves to need it."""
_TOLERATED = 0.01
"""The share of the noise variance that a term's grid may leave out."""
_NOISES = np.geomspace(1e-8, 10, 1000)
_TYPICAL_NOISE = 0.06
"""As shares of the variance of y. The range and the half-Cauchy prior are those of any other kernel."""
_TAIL_FREEDOM = 4
"""The log of a size is Student's t about its centre, so that a strong term stays strong among idle ones."""
_SIZE_WIDTHS, _LENGTH_WIDTHS = (0.7, 1.2, 2.0, 3.0, 4.5), (0.6, 1.0, 1.5)
_SIZE_CENTRE_SD, _LENGTH_CENTRE_SD = 2.5, 0.7
_TYPICAL_LENGTH = 0.8
_SPARE_ROWS = 1.3
"""Rows are reduced to as many as there are columns, once they outnumber those by this factor."""


def suits_the_sampler(problem: Problem, kernel: Kernel) -> bool:
    """Whether the kernel is a sum of enough plain terms, and the data are values of f."""
    terms = terms_of(kernel, problem.inputs)
    has_plain_rows = len(problem.data) == len(problem.series[0].values) >= _FEWEST_ROWS
    is_given = all(slot.value is not None for slot in kernel.slots(problem.inputs))
    return len(terms) >= _FEWEST_TERMS and has_plain_rows and not is_given and all(map(fits_a_grid, terms))


def sample_models(problem: Problem, kernel: Kernel, rng: np.random.Generator) -> tuple[Model, list[Model]]:
    """The model with the median of each hyperparameter, and equally likely models from the least noisy to the most."""
    chain = _Chain.of(problem, kernel, rng)
    sweeps = int(np.clip(_TERMS_TO_SPARE // len(chain.terms), 1, _MOST_SWEEPS_FOR_A_MEMBER))
    for _ in range(_WARM_UP * sweeps):
        chain.sweep()
        chain.refine()
    drawn = np.array(list(itertools.islice(chain.states(), sweeps - 1, _MEMBERS * sweeps, sweeps)))
    members = [_model(problem, kernel, values) for values in drawn[np.argsort(drawn[:, -1], kind="stable")]]
    return _model(problem, kernel, np.median(drawn, axis=0)), members


def _model(problem: Problem, kernel: Kernel, values: np.ndarray) -> Model:
    *slots, noise = values.tolist()
    theta = Hyperparameters(kernel.with_values(iter(slots), problem.inputs), 0.0, (noise,))
    if problem.mean is None:
        theta = attrs.evolve(theta, level=problem.scales.centre, level_sd=LEVEL_PRIOR_SD * problem.scales.spread)
    return Model(problem, theta)


@attrs.define(eq=False)
class _Family:
    """The priors that the terms may share for one parameter, each a row of probabilities over its grid."""

    priors: np.ndarray
    log_odds: np.ndarray
    present: np.ndarray

    @classmethod
    def about(cls, grid: np.ndarray, typical: float, sd: float, widths: tuple[float, ...]) -> "_Family":
        """With a centre anywhere on the grid, and likely within `sd` of `typical` in the log."""
        centres, scales = (each.ravel() for each in np.meshgrid(np.log(grid), widths))
        scores = (np.log(grid) - centres[:, None]) / scales[:, None]
        priors = (1 + scores**2 / _TAIL_FREEDOM) ** (-(_TAIL_FREEDOM + 1) / 2)
        priors /= priors.sum(axis=1, keepdims=True)
        log_odds = -(((centres - np.log(typical)) / sd) ** 2) / 2
        return cls(priors, log_odds, np.average(priors, axis=0, weights=np.exp(log_odds)))

    def update(self, likelihoods: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the prior, given each term's likelihood over the grid. Those are taken to be independent."""
        self.present = self.priors[_drawn(self.log_odds + np.log(likelihoods @ self.priors.T).sum(axis=0), rng)]


@attrs.define(eq=False)
class _Chain:
    """The sampler's state. y is in units of its spread."""

    problem: Problem
    terms: list[GridTerm]
    sizes: _Family
    lengths: _Family
    rng: np.random.Generator
    most_features: int
    noise: float = 1.0
    """What the errors of `table` are multiplied by, in variance. It stays 1 where the user gave the noise."""
    table: np.ndarray = attrs.field(init=False)
    """The features of each term and then y, with independent errors of one size, and without the constant mean."""

    @classmethod
    def of(cls, problem: Problem, kernel: Kernel, rng: np.random.Generator) -> "_Chain":
        points, scales = problem.series[0].points, problem.scales
        terms = [
            GridTerm.of(term, points, scales.widths, scales.amplitude) for term in terms_of(kernel, problem.inputs)
        ]
        for term in terms:
            while term.can_be_finer and term.size * len(terms) < _FIRST_FEATURES:
                term.fineness += 1
            term.variance = term.given_variance or 1 / len(terms)
        sizes = _Family.about(SIZES, 1 / (2 * len(terms)), _SIZE_CENTRE_SD, _SIZE_WIDTHS)
        lengths = _Family.about(LENGTHS, _TYPICAL_LENGTH, _LENGTH_CENTRE_SD, _LENGTH_WIDTHS)
        chain = cls(problem, terms, sizes, lengths, rng, sum(term.size for term in terms) + _MOST_ADDED_FEATURES)
        chain.table = chain._whitened_table()
        return chain

    def states(self) -> Iterator[list[float]]:
        """After each further sweep, the kernel's slots and the noise variance, in the user's units."""
        given = self.problem.series[0].noise
        while True:
            self.sweep()
            noise = self.noise * self.problem.scales.amplitude**2 if given is None else float(given.mean())
            yield [*(value for term in self.terms for value in term.values()), noise]

    def sweep(self) -> None:
        """Draw the noise, each term, and the priors."""
        if self.problem.series[0].noise is None:
            self._update_noise()
        likelihoods = np.array(self._update_terms(self.terms, self.table / self.noise**0.5))
        self.sizes.update(self.lengths.present @ likelihoods, self.rng)
        self.lengths.update(likelihoods @ self.sizes.present, self.rng)

    def refine(self) -> None:
        """Give a finer grid to the terms that theirs does not do justice to, the worst first."""
        series, features = self.problem.series[0], sum(term.size for term in self.terms)
        noise = self.noise if series.noise is None else series.noise.mean() / self.problem.scales.amplitude**2
        for term in sorted(self.terms, key=_left_out, reverse=True):
            if _left_out(term) > _TOLERATED * noise and term.can_be_finer and features < self.most_features:
                features -= term.size
                term.fineness += 1
                features += term.size
        if features >= self.table.shape[1] or series.noise is not None:
            self.table = self._whitened_table()

    def _whitened_table(self) -> np.ndarray:
        problem, series, unit = self.problem, self.problem.series[0], self.problem.scales.amplitude
        stencil = problem.stencil_at(problem.data, problem.scales.widths)
        y = (problem.observed(problem.nowhere) - problem.prior_mean(stencil, problem.scales.centre)) / unit
        table = np.column_stack([np.ones(len(y)), *(term.features() for term in self.terms), y])
        # A noise that is learned takes in what the grids leave out, and one that is given must be told of it.
        size = 1.0 if series.noise is None else series.noise / unit**2
        floor = 0.0 if series.noise is None else sum(map(_left_out, self.terms)) + _NOISES[0]
        if series.is_correlated and series.relative_noise is not None:
            table = linalg.solve_lower(linalg.cholesky(np.mean(size + floor) * series.relative_noise)[0], table)
        else:
            table /= np.sqrt(size * series.relative_variances() + floor)[:, None]
        constant = table[:, 0] / np.linalg.norm(table[:, 0])
        return _reduced(table[:, 1:] - np.outer(constant, constant @ table[:, 1:]))

    def _update_noise(self) -> None:
        series, loadings = self.problem.series[0], _loadings(self.terms, self.table)
        signals, vectors = np.linalg.eigh(loadings @ loadings.T)
        variances = np.maximum(signals, 0) + _NOISES[:, None]
        deviance = np.sum(np.log(variances) + (self.table[:, -1] @ vectors) ** 2 / variances, axis=1)
        deviance += (len(series.values) - 1 - len(self.table)) * np.log(_NOISES)
        offsets = np.log(_NOISES / _TYPICAL_NOISE)
        self.noise = float(_NOISES[_drawn(-deviance / 2 - np.logaddexp(offsets / 2, -offsets / 2), self.rng)])

    def _update_terms(self, terms: list[GridTerm], table: np.ndarray) -> list[np.ndarray]:
        """Draw each half of the terms in turn, with the other half counted as noise. Returns their likelihoods.

        Halving makes a sweep cost a few factorisations and not one for each term, and never subtracts a covariance.
        """
        if len(terms) == 1:
            return [self._update_term(terms[0], table[:, :-1], table[:, -1])]
        halves, likelihoods = (terms[: len(terms) // 2], terms[len(terms) // 2 :]), []
        columns = np.hsplit(table[:, :-1], [sum(term.size for term in halves[0])])
        for own, other in ((0, 1), (1, 0)):
            loadings = _loadings(halves[other], columns[other])
            factor, _ = linalg.cholesky(loadings @ loadings.T + np.eye(len(table)))
            whitened = linalg.solve_lower(factor, np.column_stack([columns[own], table[:, -1]]))
            likelihoods += self._update_terms(halves[own], _reduced(whitened))
        return likelihoods

    def _update_term(self, term: GridTerm, features: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Draw the size and one lengthscale. Returns their likelihood, of shape (lengths, sizes)."""
        lengths, roots, variances = term.choices(int(self.rng.integers(len(term.lengths))))
        loadings = features @ roots
        gains, vectors = np.linalg.eigh(loadings.mT @ loadings)
        pulls = ((y @ loadings)[:, None] @ vectors) ** 2
        ratios = 1 + variances[..., None] * np.maximum(gains, 0)[:, None]
        log_likelihood = np.sum(variances[..., None] * pulls / ratios - np.log(ratios), axis=2) / 2
        log_prior = np.log(np.outer(self.lengths.present, self.sizes.present))
        length, size = divmod(_drawn((log_likelihood + log_prior).ravel(), self.rng), len(SIZES))
        term.lengths, term.variance = lengths[length], float(variances[length, size])
        return np.exp(log_likelihood - log_likelihood.max())


def _loadings(terms: list[GridTerm], features: np.ndarray) -> np.ndarray:
    """F such that F · Fᵀ is the terms' covariance between the rows."""
    ends = itertools.accumulate(term.size for term in terms)
    return np.hstack([features[:, end - term.size : end] @ term.root for term, end in zip(terms, ends, strict=True)])


def _left_out(term: GridTerm) -> float:
    return term.variance * term.correlation.left_out


def _reduced(table: np.ndarray) -> np.ndarray:
    """Fewer rows with the same sums of products."""
    return np.asarray(np.linalg.qr(table, mode="r")) if len(table) > _SPARE_ROWS * table.shape[1] else table


def _drawn(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    totals = np.cumsum(np.exp(log_weights - log_weights.max()))
    return int(np.searchsorted(totals, rng.random() * totals[-1]))
