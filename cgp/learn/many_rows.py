"""The linearising loop where the rows are too many for one covariance matrix: each turn compresses them afresh."""

import attrs
import numpy as np
from scipy import special

from cgp.kernels.warped import unwarped
from cgp.learn import compression, mending, outliers, pseudo_data
from cgp.learn.brief import Brief
from cgp.learn.compression import Compression, GaussianRows
from cgp.learn.estimation import Estimate, estimate
from cgp.learn.loop import UNSETTLED, Fit, curve_of, is_linear
from cgp.learn.optimise import climb
from cgp.learn.parts import Parts
from cgp.learn.pilot import Pilot
from cgp.learn.pseudo_data import Forecasts
from cgp.learn.residuals import SUSPICIOUS, Residuals, Structure
from cgp.learn.scaling import Scaling
from cgp.learn.subsets import representative
from cgp.linalg import rms
from cgp.solver.problem import Model

_MOST_PASSES = 30
_POOL = 4000
"""The inducing points are chosen among this many rows, and those that the fit misses most."""
_WORST_ROWS = 50
_ENOUGH_POINTS = 0.7
"""Another pass is made unless the last had this share of the points that the new θ asks for."""
_SETTLED = 0.5
"""The passes end once no row's fit moves by more than this many sd."""
_ROWS_WORTH_A_START, _THINNING = 60_000, 10
"""Under a link, so many rows start from a pass over one in ten. That saves two passes over all."""
_MARGIN = 2.0
"""On the forecast of the next step, since the weights move more in some places than on average."""
_LONGEST_MOVE = 1.5
"""On the scale of a share or a count. Newton's method overshoots where a count is far from its rate."""
_ROWS_FOR_THE_NOISE, _ROWS_IN_A_RUN = 20_000, 500
"""The shape of the noise is fitted to so many rows, in runs of neighbours."""
_ROWS_WITH_LEVERAGE = 50_000
"""Among more plain rows, the fit's own variance is too small to matter to their residuals."""
_MOST_REFINEMENTS = 3
_LARGE_ERROR = 0.5
_MOST_OUTLIERS = 1000
_STEP = 1e-5


@attrs.frozen(eq=False)
class CompressedFit:
    """An estimate on pseudo-observations."""

    estimate: Estimate
    compression: Compression
    outliers: np.ndarray
    doubts: list[str]


def fit_compressed(brief: Brief, sample: Fit, most_points: int, *, can_be_exact: bool) -> CompressedFit | None:
    """From the fit to a sample, whose link stays. None says that it would not pay, where the exact fit is possible."""
    passes = _Passes.of(brief, sample, _start(brief, sample, most_points))
    for turn in range(_MOST_PASSES):
        inducing, expected_error = passes.points(most_points)
        if can_be_exact and expected_error > 2 * compression.TARGET_ERROR:
            return None
        if turn and passes.stands(len(inducing)):
            return passes.result(converged=True)
        brief.on_stage(f"compressing {len(brief.rows):,} rows onto {len(inducing)} points")
        passes.compress(inducing)
        passes.renew()
    return passes.result(converged=False)


def _start(brief: Brief, sample: Fit, most_points: int) -> Estimate:
    """That after one pass over some of the rows, where it pays; and otherwise the sample's."""
    linked = attrs.evolve(brief, problem=sample.estimate.model.problem)
    if len(brief.rows) < _ROWS_WORTH_A_START or not _has_only_a_link(linked):
        return sample.estimate
    chosen = np.sort(np.random.default_rng(0).choice(len(brief.rows), len(brief.rows) // _THINNING, replace=False))
    passes = _Passes.of(attrs.evolve(brief, rows=brief.rows[chosen]), sample, sample.estimate)
    passes.compress(passes.points(most_points)[0])
    return passes.found


def _has_only_a_link(brief: Brief) -> bool:
    """Whether the rows are Gaussian and independent but for that, so that the loop is Gauss and Newton's."""
    problem = brief.problem
    is_gaussian = not pseudo_data.reweighs(problem) and not brief.rows.censored.any() and problem.scatter.along is None
    return is_gaussian and not problem.link.is_identity


@attrs.define(eq=False)
class _Passes:
    """The state of the loop."""

    brief: Brief
    """With the rows in `order`, and the noise parts that are free."""
    order: np.ndarray
    pilot: Pilot
    found: Estimate
    model: Model
    """That of `found`, with the noise that the residuals of all rows show, or the finer kernel that they call for."""
    pool: np.ndarray
    forecasts: Forecasts | None = None
    compressed: Compression | None = None
    residuals: Residuals | None = None
    change: float = np.inf
    step: float = 1.0
    refinements: int = 0

    @classmethod
    def of(cls, brief: Brief, sample: Fit, found: Estimate) -> "_Passes":
        model, rows = found.model, brief.rows
        problem = attrs.evolve(brief.problem, link=model.problem.link, scatter=sample.brief.problem.scatter)
        order = np.arange(len(rows))
        if problem.scatter.along is not None:
            order = np.lexsort(rows.points[:, [problem.scatter.along, *problem.group_axes]].T)
            rows = rows[order]
        brief = attrs.evolve(sample.brief, problem=problem, rows=rows)
        pilot = attrs.evolve(pseudo_data.first_pilot(rows, problem), curve=sample.pilot.curve, skew=sample.pilot.skew)
        pilot = attrs.evolve(pilot, lowest=sample.pilot.lowest)
        passes = cls(brief, order, pilot, found, model, representative(rows, _POOL, problem.group_axes))
        if not is_linear(brief):
            passes.forecasts = passes._forecasts()
            guess = np.maximum(problem.link.from_latent(passes.forecasts.mean), sample.pilot.f.min())
            passes.pilot = pseudo_data.renewed(attrs.evolve(pilot, f=guess), model, passes.forecasts, 1.0)
        return passes

    def points(self, most: int) -> tuple[np.ndarray, float]:
        """The rows to induce from under the present θ, and the error that they would leave."""
        return compression.choose_points(self._gaussian_rows(), self.pool, self.model, most)

    def stands(self, wanted_points: int) -> bool:
        """Whether another pass would change nothing."""
        assert self.compressed is not None
        return (
            self.change < _SETTLED and len(self.compressed.problem.series[0].values) >= _ENOUGH_POINTS * wanted_points
        )

    def compress(self, inducing: np.ndarray) -> None:
        """Compress the pilot's rows, and learn the kernel and the warps from the result."""
        units = self.pilot.problem(self.brief.problem)
        problem = attrs.evolve(units.without_readings(), scatter=self.model.problem.scatter)
        self.compressed = compression.compress(
            self._gaussian_rows(), inducing, Model(problem, self.model.theta), self.brief.n_jobs
        )
        self._estimate(is_refined=self.model.theta.kernel != self.found.model.theta.kernel)

    def renew(self) -> None:
        """Hold the new fit against all rows: for the pilot, the noise, and what the residuals call for."""
        old, new, problem = self.forecasts, self._forecasts(), self.brief.problem
        is_plain = is_linear(self.brief) and self.model.problem.scatter.along is None and not self.brief.scaling.tilts
        change = 0.0 if is_plain else np.inf if old is None else new.distance_from(old) / self.step
        self.step = max(self.step / 2, 0.25) if 0.8 * self.change < change < 2 * self.change < np.inf else self.step
        if old and problem.family and problem.family.link:
            mean = old.mean + np.clip(new.mean - old.mean, -_LONGEST_MOVE, _LONGEST_MOVE)
            new = Forecasts(mean, new.variance, mean, new.variance)
        self.forecasts, self.change = new, change
        precisions = None if is_plain else self._gaussian_rows().precisions
        if not is_linear(self.brief):
            self.pilot = pseudo_data.renewed(self.pilot, self.model, new, self.step)
        if self.pilot.curve:
            self.pilot = attrs.evolve(self.pilot, curve=curve_of(self.found.conditional, self.pilot.least_f(problem)))
        self.model = self._with_fitted_noise()
        if is_plain and not problem.noise_is_given and self.compressed:
            self.compressed = self.compressed.rescaled(self.model.theta.noise[0])
        if precisions is not None:
            self.change = self._next_change(change, self._drift(precisions))
        self.residuals = Residuals.of(self.pilot, self.model, new)
        if self.change < 4 * _SETTLED:
            self._mend(self.residuals)

    def result(self, *, converged: bool) -> CompressedFit:
        """The fit as it stands."""
        assert self.compressed is not None
        assert self.residuals is not None
        assert self.forecasts is not None
        far = np.sort(self.order[outliers.far_rows(self.pilot, self.model, self.forecasts)])[:_MOST_OUTLIERS]
        scatter = self.model.problem.scatter
        problem, cells = (
            attrs.evolve(each, scatter=scatter) for each in (self.compressed.problem, self.compressed.cells)
        )
        self.compressed = Compression(problem, cells, self.order[self.compressed.rows], self.compressed.error)
        doubts = mending.doubts(self.brief, self.residuals, has_outliers=bool(len(far))) + [UNSETTLED] * (not converged)
        self._estimate(is_refined=False)
        if self.compressed.error > _LARGE_ERROR:
            doubts.append(
                f"{len(problem.series[0].values):,} inducing points are too few for these rows: what they leave out is "
                f"{self.compressed.error:.2g} times the posterior's standard deviation. Fit parts of the domain by "
                "themselves, or try cgp.Additive."
            )
        return CompressedFit(self.found, self.compressed, far, self.found.doubts() + doubts)

    def _estimate(self, *, is_refined: bool) -> None:
        assert self.compressed is not None
        scaling = Scaling(self.brief.scaling.warps, self.brief.scaling.flares)
        parts, start = Parts(self.compressed.problem, self.brief.kernel, scaling), self.found
        if is_refined:
            # The old θ may be an optimum still, with the detail left to the noise.
            finer = start.best.coordinates.copy()
            finer[: len(start.space.units)] = start.space.encode(self.model.theta)
            start = attrs.evolve(start, optima=[start.best._replace(coordinates=finer), start.best])
        self.found = estimate(self.brief, parts, start)
        self.model = self.found.model

    def _mend(self, residuals: Residuals) -> None:
        brief, scaling = self.brief, self.brief.scaling
        self.pool = np.union1d(self.pool, np.argpartition(-np.abs(residuals.scores), _WORST_ROWS)[:_WORST_ROWS])
        structure = residuals.structure()
        if structure.score > SUSPICIOUS and self.refinements < _MOST_REFINEMENTS and "length" in self.found.space.kinds:
            self.model, self.refinements, self.change = _finer(self.model, structure), self.refinements + 1, np.inf
        elif scaling.can_tilt and not scaling.growth and residuals.follows_f(mending.CHANCE_TO_MEND / 10):
            self.brief, self.change = brief.with_scaling(growth=True), np.inf
        elif (
            scaling.can_tilt
            and not scaling.tilts
            and (tilts := residuals.needed_tilts(brief.tilts, mending.CHANCE_TO_MEND / 10))
        ):
            self.brief, self.change = brief.with_scaling(tilts=tilts), np.inf

    def _drift(self, precisions: np.ndarray) -> float:
        """How far the rows' weights have moved from those, in the log."""
        new = self._gaussian_rows().precisions
        is_used = (precisions > 0) & (new > 0)
        return rms(np.log(new[is_used] / precisions[is_used]))

    def _next_change(self, change: float, drift: float) -> float:
        """Under a link alone, the next step is smaller than the last by about the drift of the weights."""
        if _has_only_a_link(self.brief) and self.step == 1 and change < np.inf:
            change = min(change, _MARGIN * (change + 1) * drift)
        return max(change, _MARGIN * drift)

    def _forecasts(self) -> Forecasts:
        rows = self.brief.rows
        with_variance = len(rows) <= _ROWS_WITH_LEVERAGE or not is_linear(self.brief)
        mean, variance = compression.fitted(
            self.found.conditional, rows.points, self.brief.n_jobs, with_variance=with_variance
        )
        return Forecasts(mean, variance, mean, variance)

    def _gaussian_rows(self) -> GaussianRows:
        problem = self.model.problem
        values, sd, further, _ = self.pilot.latent_rows(
            problem, problem.link, problem.scatter, self.model.theta.noise[0]
        )
        least = (1e-8 * problem.scales.spread) ** 2
        return GaussianRows(
            self.pilot.rows.points, values, (self.pilot.weights > 0) / np.maximum(sd**2 + further, least)
        )

    def _with_fitted_noise(self) -> Model:
        """The noise under which the residuals are likeliest. So many rows leave no doubt of it to average over."""
        assert self.forecasts is not None
        brief, theta, count = self.brief, self.model.theta, len(self.brief.rows)
        if brief.problem.noise_is_given:
            return self.model
        is_used = (np.arange(count) // _ROWS_IN_A_RUN) % -(-count // _ROWS_FOR_THE_NOISE) == 0
        chosen = np.flatnonzero(
            (is_used | (not brief.scaling.bends_noise and not brief.rows.censored.any())) & (self.pilot.weights > 0)
        )
        pilot, (mean, variance) = self.pilot[chosen], (each[chosen] for each in self.forecasts[:2])
        problem = attrs.evolve(self.pilot.problem(brief.problem), link=self.model.problem.link)
        problem = attrs.evolve(problem, series=(problem.series[0][:_ROWS_IN_A_RUN],))
        if not brief.scaling.bends_noise and not pilot.rows.censored.any():
            values, sd, *_ = pilot.latent_rows(problem, problem.link, problem.scatter, 1.0)
            noise = float(np.mean(((values - mean) ** 2 + variance) / sd**2)) if sd.all() else theta.noise[0]
            scatter = problem.scatter
        else:
            scaling = attrs.evolve(brief.scaling, warps=(), flares=False, power=False)
            parts = Parts(problem, unwarped(theta.kernel)[0], scaling, self.pilot)
            best = _likeliest_noise(parts, pilot, mean, variance, np.isin(np.flatnonzero(brief.rows.censored), chosen))
            noise, scatter = float(parts.space.decoded(best[None])[0, -1]), parts.scales(best).scatter
        return Model(
            attrs.evolve(self.model.problem, scatter=scatter), attrs.evolve(theta, noise=(noise, *theta.noise[1:]))
        )


def _likeliest_noise(
    parts: Parts, pilot: Pilot, mean: np.ndarray, variance: np.ndarray, censored: np.ndarray
) -> np.ndarray:
    """The coordinates of the noise, for rows at which the fit has that mean and variance."""
    problem, space, is_read = parts.problem, parts.space, pilot.rows.censored == 0
    limits = pilot.censored and pilot.censored[censored]

    def density(coordinates: np.ndarray) -> float:
        noise, scatter = space.decoded(coordinates[None])[0, -1], parts.scales(coordinates).scatter
        values, sd, further, _ = pilot.latent_rows(problem, problem.link, scatter, noise)
        total, log_factor = (sd**2 + further)[is_read], 0.0
        errors = (values - mean)[is_read] / np.sqrt(total)
        if scatter.along is not None:
            errors, log_factor = compression.whitened(errors, pilot.rows.points[is_read], scatter, problem.group_axes)
        value = (
            space.log_prior(coordinates)[0]
            - log_factor
            - np.sum(errors**2 + variance[is_read] / total + np.log(total)) / 2
        )
        if limits:
            value += special.logsumexp(limits.log_tails(problem, scatter, noise) + limits.log_shares, axis=0).sum()
        return float(value)

    def objective(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        # Past its bound the growth is clipped, and would show no slope.
        value, steps = density(coordinates), np.where(coordinates + _STEP > space.high, -_STEP, _STEP)
        return value, np.array([density(coordinates + shift) - value for shift in np.diag(steps)]) / steps

    return climb(objective, space, np.clip(space.centre, space.low, space.high))[1] if len(space) else space.centre


def _finer(model: Model, structure: Structure) -> Model:
    """With lengthscales as short as the cells in which the residuals agree, or else a third as long."""
    kernel, inputs = model.theta.kernel, model.problem.inputs
    values = [
        min(value / 2, 2 * structure.widths[axis])
        if axis in structure.widths
        else value / (1 if structure.widths else 3)
        for kind, axis, value in kernel.slots(inputs)
        if kind == "length" and value and axis is not None
    ]
    lengths = iter(values)
    slots = [next(lengths) if slot.kind == "length" else slot.value or 0.0 for slot in kernel.slots(inputs)]
    return Model(model.problem, attrs.evolve(model.theta, kernel=kernel.with_values(iter(slots), inputs)))
