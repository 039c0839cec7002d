"""The marginal likelihood p(Y | θ) of the one model, for many θ at once, and its gradient."""

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special
from scipy.linalg import lapack

from cgp import linalg
from cgp.kernels import blocks
from cgp.kernels.base import Kernel
from cgp.kernels.warped import spacing_of, unwarped
from cgp.learn import sweep
from cgp.learn.parts import LEVEL_PRIOR_SD, Parts, Scales
from cgp.learn.space import Space
from cgp.operators.quadrature import Spacing
from cgp.operators.stencil import Stencil
from cgp.parallel import chunks
from cgp.solver.conditional import FLOOR
from cgp.solver.problem import Hyperparameters, Model, Problem, Sites
from cgp.solver.tangent import expansion, mean_jet

IMPOSSIBLE = -1e30
"""The log density where a covariance cannot be factored. It is finite, so that an optimiser can back away."""

_MOST_NODES = 256
"""Integrals are done once, coarsely, for all values of θ."""
_FEWEST_STEPS = 8
"""Of that quadrature, across the range of an input."""
_QUADRATURE_ERROR = 0.02
_COST_OF_A_BLOCK = 8
"""What Python spends on each pair of layers, in the units of `cost`."""
_CACHED_VALUES = 2**15
"""Covariances computed at once: few enough to stay in the processor's cache."""
_STEP = 1e-6


@attrs.frozen(eq=False)
class Evaluation:
    """The likelihood at one θ."""

    value: float
    theta: Hyperparameters


class _State(NamedTuple):
    """The rows under each of several θ, which lie along the first axis."""

    scales: Scales
    slots: np.ndarray
    layers: list[sweep.Placed]
    residuals: np.ndarray
    ones: np.ndarray
    """What the constant mean adds to each row."""
    noise: np.ndarray
    sd: np.ndarray
    """Of the part of each reading's noise that others may share."""
    rest: np.ndarray
    """The log density beside that of the Gaussian rows."""


@attrs.frozen(eq=False)
class Likelihood:
    """The density of the data given the equations, in the data's own units so that tolerances do not depend on them.

    An equation that a constant satisfies, such as a PDE without a source, says nothing about the size of f. Counted
    as data, its many zeros would shrink the variance; so it is conditioned on, and the others count as data.
    Where such equations call for different constants, the first row of each counts as data too.
    A free constant mean is profiled out, or with `prior` integrated out.
    """

    parts: Parts
    prior: bool
    equations: Sites
    conditioned: int
    """The number of leading rows that are conditioned on."""
    anchors: int
    """How many of those, from the first on, count as data all the same."""
    stencil: Stencil

    @classmethod
    def of(cls, parts: Parts, equations: Sites, *, prior: bool, guess: Kernel | None = None) -> "Likelihood":
        """Prepare what does not depend on θ, with the quadrature that suits a `guess` at the kernel."""
        problem, spacing = parts.problem, _spacing(parts, guess)
        silent = np.isin(equations.which, _homogeneous_rules(problem, equations, spacing))
        if prior and len(problem.data):
            silent &= np.bincount(equations.which)[equations.which] > 1
        anchor = np.zeros(len(equations), dtype=bool)
        if silent.any() and not _is_homogeneous(problem, equations[silent], spacing):
            anchor[np.unique(equations.which, return_index=True)[1]] = True
        anchor &= silent
        # An equation between outputs says how they relate, and nothing of how smooth either is.
        ties = [rule for rule in equations.groups() if len(problem.outputs_in(problem.operators[rule])) > 1]
        silent |= np.isin(equations.which, ties)
        anchor &= ~np.isin(equations.which, ties)
        equations = equations[anchor] + equations[silent & ~anchor] + equations[~silent]
        stencil = problem.stencil_at(equations + problem.data, spacing, most_nodes=_MOST_NODES)
        return cls(parts, prior, equations, int(silent.sum()), int(anchor.sum()), stencil)

    @property
    def problem(self) -> Problem:
        """Whose data it is the density of."""
        return self.parts.problem

    @property
    def space(self) -> Space:
        """Its coordinates."""
        return self.parts.space

    @property
    def rows(self) -> int:
        """The number of rows that count as data."""
        return self.stencil.size - self.conditioned

    @property
    def cost(self) -> float:
        """The work of one value, in about microseconds. It is a count, so that a seed fixes the result."""
        nodes = sum(len(layer.nodes) for layer in self._layers) * (1 + np.sum(self.space.kinds == "effect")) ** 0.5
        return (
            _COST_OF_A_BLOCK * (len(self._layers) ** 2 - 1)
            + factoring_cost(self.stencil.size)
            + 0.005 * (nodes**2 - self.stencil.size**2)
        )

    def model(self, coordinates: np.ndarray) -> Model:
        """The process at these coordinates."""
        model = self.parts.model(coordinates)
        if self.prior or self.problem.mean is not None:
            return model
        return Model(
            model.problem, attrs.evolve(model.theta, level=self.evaluate(coordinates).theta.level, level_sd=0.0)
        )

    def misjudges_integrals(self, kernel: Kernel) -> bool:
        """Whether its few quadrature nodes give the rows other variances than the full number does."""
        if not self.stencil.coarse:
            return False
        full = self.problem.stencil(self.equations + self.problem.data, kernel)
        found, accurate = (blocks.variances(kernel, each) for each in (self.stencil, full))
        return not np.allclose(found, accurate, rtol=_QUADRATURE_ERROR, atol=0)

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """The log density at each row of coordinates."""
        state, size = self._state(coordinates), self.stencil.size
        white, diagonals = np.stack([state.residuals, state.ones], axis=1), np.ones((len(coordinates), size))
        failures = np.zeros(len(coordinates))
        for part in chunks(len(coordinates), _CACHED_VALUES // max(size, 1) ** 2):
            for index, cov in enumerate(self._covariances(coordinates, state, part), part.start):
                upper, failures[index] = lapack.dpotrf(cov.T, overwrite_a=True, clean=False)
                if not failures[index]:
                    white[index], diagonals[index] = (
                        lapack.dtrtrs(upper, white[index].T, trans=1)[0].T,
                        upper.diagonal(),
                    )
        result = state.rest + self._of_white_rows(diagonals, white[:, 0], white[:, 1])[0]
        return np.where((failures == 0) & (result > IMPOSSIBLE), result, IMPOSSIBLE)

    def evaluate(self, coordinates: np.ndarray, level: float | None = None) -> Evaluation:
        """The log density at `coordinates`, with a free constant mean at `level` or else at its best."""
        value, _, _, shift, _ = self._factored(coordinates[None], self._state(coordinates[None]), level)
        return Evaluation(value, self.space.decode(coordinates, self._centre + shift))

    def __call__(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient. What is linear in the rows is differenced, and the costly part is exact."""
        space, own = self.space, self._kernel_coordinates
        steps = np.where(coordinates[own:] + _STEP > space.high[own:], -_STEP, _STEP)
        points = coordinates[None].repeat(len(steps) + 1, axis=0)
        points[1:, own:] += np.diag(steps)
        state = self._state(points)
        value, factor, white, shift, level_sd = self._factored(points, state, None)
        white[:, 1] *= level_sd * self.prior
        weights, solved = _weights(factor, white)
        for sign, rows in ((-1, self.conditioned), (1, self.anchors)):
            if rows:
                more_weights, more_solved = _weights(factor[:rows, :rows], white[:rows])
                weights[:rows, :rows] += sign * more_weights
                solved[:rows] += sign * more_solved
        linear = state.rest + state.noise @ weights.diagonal() / 2 - state.residuals @ solved[:, 0]
        linear += state.ones @ (shift * solved[:, 0] - level_sd * solved[:, 1]) + self._of_shared_noise(
            points, state, weights
        )
        weights[np.diag_indices_from(weights)] *= 1 + FLOOR
        kernel = self._kernel.with_values(iter(state.slots[0].tolist()), self.problem.inputs)
        with np.errstate(all="ignore"):
            slots, moves = sweep.changes(kernel, state.layers, weights, [warp.axis for warp in state.scales.warps])
        by_kernel = slots[space.free[: len(slots)]] * space.slopes(coordinates[: len(space.units)])[:own] / 2
        by_kernel += self.prior * space.log_prior(coordinates)[1][:own]
        return value, np.concatenate([by_kernel, (linear[1:] - linear[0] + moves / 2) / steps])

    def _factored(
        self, points: np.ndarray, state: _State, level: float | None
    ) -> tuple[float, np.ndarray, np.ndarray, float, float]:
        """For the first θ: the value, the factor, the white residuals and ones, and the constant's shift and sd."""
        factor, _ = linalg.cholesky(self._covariances(points, state, slice(0, 1))[0])
        white = linalg.solve_lower(factor, np.column_stack([state.residuals[0], state.ones[0]]))
        value, shift, level_sd = self._of_white_rows(factor.diagonal(), white[:, 0], white[:, 1], level)
        white[:, 0] -= shift * white[:, 1]
        return float(state.rest[0] + value), factor, white, float(shift), float(level_sd)

    def _of_white_rows(
        self, diagonals: np.ndarray, white: np.ndarray, ones: np.ndarray, level: float | None = None
    ) -> tuple[Any, Any, Any]:
        """The log density of the rows that count, and the shift and the sd of the constant mean given them."""
        if self.conditioned:
            counted = np.r_[: self.anchors, self.conditioned : self.stencil.size]
            diagonals, white, ones = diagonals[..., counted], white[..., counted], ones[..., counted]
        value = self._log_units - np.log(diagonals).sum(axis=-1)
        if self.problem.mean is not None:
            return value - np.vecdot(white, white) / 2, 0.0, 0.0
        # Where the data cannot see the constant, a trace of the prior keeps it at the centre.
        caution = (LEVEL_PRIOR_SD * self.problem.scales.spread * (1 if self.prior else 1e4)) ** -2
        variance = 1 / (np.vecdot(ones, ones) + caution)
        shift = variance * np.vecdot(ones, white) if level is None else np.array(level - self._centre)
        white = white - shift[..., None] * ones
        value += (self.prior * np.log(variance * caution) - caution * shift**2 - np.vecdot(white, white)) / 2
        return value, shift, np.sqrt(variance)

    def _state(self, coordinates: np.ndarray) -> _State:
        problem, pilot, count, readings = self.problem, self.parts.pilot, len(coordinates), self._readings
        scales, decoded = self.parts.scales(coordinates), self.space.decoded(coordinates)
        slots, sizes = decoded[:, : -len(problem.series)], decoded[:, -len(problem.series) :]
        fixed, shares, residuals, ones = self._constants
        noise, rest = fixed + sizes @ shares, self.space.log_prior(coordinates)[0] * self.prior
        residuals, ones = residuals[None].repeat(count, axis=0), ones[None].repeat(count, axis=0)
        factors: list[dict] = [{layer.order: 1.0} for layer in self._layers]
        if self.parts.scaling.power and (problem.mean is not None or len(self.equations) or len(problem.series) > 1):
            factors = self._through_the_link(scales, residuals, ones)
        if pilot is None:
            sd = np.sqrt(noise[:, readings])
        else:
            values, sd, further, slopes = pilot.latent_rows(problem, scales.link, scales.scatter, sizes[:, :1])
            residuals[:, readings] += values
            noise[:, readings] = sd**2 + further
            rest = rest + np.log(slopes).sum(axis=-1)
            if pilot.censored:
                tails = pilot.censored.log_tails(problem, scales.scatter, sizes[:, :1])
                rest += special.logsumexp(tails + pilot.censored.log_shares, axis=-2).sum(axis=-1)
        warps = unwarped(self.parts.kernel)[1] + scales.warps
        layers = [sweep.placed(layer, own, warps, count) for layer, own in zip(self._layers, factors, strict=True)]
        return _State(scales, slots, layers, residuals, ones, noise, sd, rest)

    def _through_the_link(self, scales: Scales, residuals: np.ndarray, ones: np.ndarray) -> list[dict]:
        """Make `residuals` and `ones` those of each link, and give the factors of each layer under it."""
        problem, result = self.problem, []
        residuals[:], ones[:] = self._observed, 0
        for layer, pilot in zip(self._layers, self._jets, strict=True):
            known, factors = (0.0, {layer.order: 1.0}) if pilot is None else expansion(layer.order, pilot, scales.link)
            mean, constant = mean_jet(problem.mean, scales.link, layer.nodes), factors[(0,) * problem.inputs]
            known = known + self._centre * constant + sum(factor * mean(order) for order, factor in factors.items())
            residuals[:, layer.rows] -= layer.summed(layer.weights * known)
            ones[:, layer.rows] += layer.summed(layer.weights * constant)
            result.append(factors)
        return result

    def _covariances(self, coordinates: np.ndarray, state: _State, part: slice) -> np.ndarray:
        cov = _guarded_covariances(self._kernel, state.slots, state.layers, self.stencil.size, part)
        diagonals = np.einsum("bii->bi", cov)
        diagonals += FLOOR * diagonals + state.noise[part] + linalg.TINY
        if (correlations := self._correlations(coordinates[part])) is not None:
            cov[:, self._readings, self._readings] += state.sd[part, :, None] * correlations * state.sd[part, None]
        return cov

    def _correlations(self, coordinates: np.ndarray) -> np.ndarray | None:
        """Between the errors of different readings, where they share any."""
        problem, series = self.problem, self.problem.series[0]
        if self.parts.pilot and problem.scatter.along is not None:
            return self.parts.scales(coordinates).scatter.correlations(series.points, problem.group_axes)
        return self._given_correlations

    def _of_shared_noise(self, points: np.ndarray, state: _State, weights: np.ndarray) -> Any:
        """For each θ, Σ weights · covariance / 2 over the errors of different readings, to first order."""
        if (correlations := self._correlations(points[0])) is None:
            return 0.0
        own, sd = weights[self._readings, self._readings], state.sd[0]
        result = state.sd @ ((own * correlations) @ sd)
        for row in 1 + np.flatnonzero(np.isin(self.space.kinds[self._kernel_coordinates :], ["memory", "fresh"])):
            result[row] += sd @ (own * (self._correlations(points[row]) - correlations)) @ sd / 2
        return result

    @functools.cached_property
    def _given_correlations(self) -> np.ndarray | None:
        series = self.problem.series[0]
        if not series.is_correlated:
            return None
        sd = np.sqrt(series.relative_variances())
        return (series.relative_noise - np.diag(sd**2)) / np.outer(sd, sd)

    @functools.cached_property
    def _constants(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each row: its given noise, its share of each series' noise, its residual, and the constant's part."""
        problem, count = self.problem, len(self.problem.series)
        of_sizes = [problem.noise(Hyperparameters(self._kernel, 0.0, tuple(each))) for each in np.eye(count + 1, count)]
        fixed = np.concatenate([problem.slack(self.equations), of_sizes[-1]])
        shares = np.pad(np.array(of_sizes[:-1]) - of_sizes[-1], [(0, 0), (len(self.equations), 0)])
        return (
            fixed,
            shares,
            self._observed - problem.prior_mean(self.stencil, self._centre),
            self.stencil.of_constant(),
        )

    @functools.cached_property
    def _observed(self) -> np.ndarray:
        """Less the readings that a pilot gives."""
        values = self.problem.observed(self.equations)
        values[self._readings] *= self.parts.pilot is None
        return values

    @functools.cached_property
    def _layers(self) -> list[sweep.Layer]:
        return sweep.layers_of(self.stencil, self._readings)

    @functools.cached_property
    def _jets(self) -> list:
        curve = self.problem.pilot
        return [None if layer.holds_readings or curve is None else curve.jet(layer.nodes) for layer in self._layers]

    @functools.cached_property
    def _readings(self) -> slice:
        return slice(len(self.equations), len(self.equations) + len(self.problem.series[0].values))

    @functools.cached_property
    def _kernel_coordinates(self) -> int:
        return int(self.space.free[: -len(self.problem.series)].sum())

    @functools.cached_property
    def _log_units(self) -> float:
        scales = np.array([each.scale for each in self.problem.rules + self.problem.series])
        return float(np.log(scales[(self.equations + self.problem.data).which[self.conditioned :]]).sum())

    @property
    def _kernel(self) -> Kernel:
        return unwarped(self.parts.kernel)[0]

    @property
    def _centre(self) -> float:
        return self.problem.scales.centre if self.problem.mean is None else 0.0


_guarded_covariances = blocks.guarded(sweep.covariances)


def factoring_cost(rows: int) -> float:
    """The work of filling and factoring a covariance matrix, in about microseconds."""
    return 25 + 0.01 * rows**2 + 1.2e-5 * rows**3


def _spacing(parts: Parts, guess: Kernel | None) -> Spacing:
    steps = parts.problem.scales.widths / _FEWEST_STEPS
    if guess is not None:
        spacing = spacing_of(guess, parts.problem.inputs)
        return Spacing(np.minimum(1.5 * spacing.steps, steps), spacing.warp)
    return Spacing(steps, getattr(parts.space.kernel, "moved", None))


def _weights(factor: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """α αᵀ - K⁻¹, whose product with a change of K is twice the change of the log density; and α."""
    solved = linalg.solve_lower(factor, white, transposed=True)
    return solved @ solved.T - linalg.inverse_from(factor), solved


def _homogeneous_rules(problem: Problem, equations: Sites, spacing: Spacing) -> list[int]:
    return [
        rule for rule in equations.groups() if _is_homogeneous(problem, equations[equations.which == rule], spacing)
    ]


def _is_homogeneous(problem: Problem, equations: Sites, spacing: Spacing) -> bool:
    """Whether the prior mean satisfies the equations, once a suitable constant is added to it."""
    stencil = problem.stencil_at(equations, spacing, most_nodes=_MOST_NODES)
    targets, ones = problem.bounds(equations)[0] - problem.prior_mean(stencil, 0.0), stencil.of_constant()
    misfit = targets - ones * (ones @ targets) / max(ones @ ones, 1e-300)
    # With no data, boundary values are all that can set the size of f.
    return bool(np.abs(misfit if len(problem.data) else targets).max() <= 1e-9 * np.abs(targets).max())
