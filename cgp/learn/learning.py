"""The second stage of a fit: learn the scales, the noise and the kernel, without the inequalities."""

import functools

import attrs
import numpy as np

from cgp import limits, linalg
from cgp.kernels.additive import terms_of
from cgp.kernels.base import Kernel
from cgp.kernels.warped import unwarped, warped
from cgp.learn import many_rows, mending, outliers, pseudo_data, subsets
from cgp.learn.additive_sampler import suits_the_sampler
from cgp.learn.brief import Brief
from cgp.learn.estimation import Estimate
from cgp.learn.loop import UNSETTLED, Fit, fit_rows, parts_of, settled
from cgp.learn.priors import Priors, as_asked, effects_kernel
from cgp.learn.scaling import Scaling
from cgp.solver.equations import EquationPlan
from cgp.solver.problem import Model, Problem, Sites

_SAMPLE_ROWS = {1: 160, 2: 240, 3: 320}
_SAMPLE_ROWS_IN_MORE_INPUTS = 400
"""A fit to so many rows finds the scales, by the number of inputs. Half as many again are fitted as they are."""
_INPUTS_WORTH_COMPRESSING, _ROWS_IN_MORE_INPUTS = 3, 1500
"""In more inputs, fewer rows than that would need nearly as many inducing points."""
_ROWS_TO_KEEP_EXACT = 3000
"""A single θ is cheap enough to be exact up to here, and whoever gives it or asks for "mle" may check the result."""
_EXACT_READINGS = 1000
"""Readings without noise are met exactly up to here."""
_ROWS_FOR_A_POINT = 3
"""Where the exact fit is possible, compression must shrink the rows at least this much to be worth its error."""
_MOST_INDUCING_POINTS = 1500
_ROWS_IN_A_SMALL_GROUP, _FEWEST_GROUPS = 30, 20
"""A group's own curve takes some ten inducing points. How groups differ cannot be learned from fewer groups."""
_ROWS_FOR_EFFECTS, _ROWS_FOR_A_START = 560, 130
"""Main effects in many inputs are learned from the first, starting from their optimum for the second."""
_AS_GOOD = 1.5
"""In log density. Where one link must be chosen, none is taken if it is within this of the best."""
_NO_PAIRS = 1e-6
_ROUGHEST_MEMBERS = 3
"""Equations take their points from this many members: what serves those serves the smoother ones."""


@attrs.frozen(eq=False)
class Learned:
    """What the data say without the inequalities."""

    estimates: list[Estimate]
    shares: list[float]
    """Of each among the members."""
    kernel: Kernel
    """As it was asked for."""
    testable: Model
    """The best model under that kernel, with rows whose errors are independent unless the user said otherwise."""
    origins: np.ndarray
    """The user's row behind each of those."""
    outliers: np.ndarray
    doubts: list[str]
    """Sentences on whatever went less than well."""
    equations: EquationPlan
    """Those that the models can be conditioned on."""
    compression_error: float | None = None
    equation_error: float | None = None
    """What is left between the points of the equations, as a share of the solution."""

    @property
    def estimate(self) -> Estimate:
        """That of the likeliest prior."""
        return self.estimates[int(np.argmax(self.shares))]

    @functools.cached_property
    def central(self) -> Model:
        """The most probable model."""
        return _with_fitted_level(self.estimate)

    def among(self, positions: np.ndarray, total: int) -> "Learned":
        """With its rows counted among `total`, where it was given only those at `positions`."""
        if len(positions) == total:
            return self
        places = np.append(positions, total + np.arange(self.origins.max() + 1))
        return attrs.evolve(self, origins=places[self.origins], outliers=places[self.outliers])

    def members(self, count: int) -> list[Model]:
        """Equally likely models, from the least noisy to the most; or the one model, where θ is not averaged over."""
        counts = np.diff(np.round(count * np.cumsum([0, *self.shares]))).astype(int).tolist()
        parts = [found.members(own) for found, own in zip(self.estimates, counts, strict=True) if own]
        places = np.concatenate([(np.arange(len(part)) + 0.5) / len(part) for part in parts])
        models = [model for part in parts for model in part]
        return [models[index] for index in np.argsort(places, kind="stable")]

    def equation_sites(self, members: list[Model]) -> Sites:
        """Points for the equations that serve all the members."""
        problem = self.central.problem
        kernels = sorted((each.theta.kernel for each in members), key=lambda kernel: smoothness_of(kernel, problem))
        return self.equations.sites(attrs.evolve(problem, pilot=None), kernels[:_ROUGHEST_MEMBERS])


def learn(brief: Brief) -> Learned:
    """The unconstrained models."""
    learned = learn_from_rows(brief)
    if not len(learned.equations.candidates):
        return learned
    from cgp.learn.equations.solving import solve

    brief.on_stage("solving the equations")
    found, plan, error, doubts = solve(brief, learned.estimate, learned.equations)
    if found is not learned.estimate:
        outdated = learned.estimate.doubts()
        testable = learned.testable if learned.compression_error else _with_fitted_level(found)
        kept = [each for each in learned.doubts if each not in outdated]
        learned = attrs.evolve(learned, estimates=[found], shares=[1.0], testable=testable, doubts=kept)
    return attrs.evolve(learned, equations=plan, equation_error=error, doubts=learned.doubts + doubts)


def learn_from_rows(brief: Brief) -> Learned:
    """The same by the likelihood alone, whatever is left between the points of the equations."""
    problem, rows, asked = brief.problem, brief.rows, brief.kernel
    size = _SAMPLE_ROWS.get(problem.inputs - len(problem.group_axes), _SAMPLE_ROWS_IN_MORE_INPUTS)
    if len(rows) <= 1.5 * size and not _is_sampled(brief):
        return _exact(mending.mended_fit(brief), asked)
    if (chosen := _some_whole_groups(brief, size)) is not None:
        return _from_a_sample(brief, chosen)
    if len(rows) > 1.5 * size and _has_effects(brief) and not _is_worth_compressing(brief):
        return _from_a_sample(brief, subsets.representative(rows, _ROWS_FOR_EFFECTS, problem.group_axes))
    some = subsets.sample(rows, size, problem) if len(rows) > 1.5 * size else rows
    sample = _fit_of_a_sample(attrs.evolve(brief, rows=some))
    if _is_worth_compressing(brief) and (learned := _compressed(brief, sample)):
        return learned
    if _is_sampled(brief):
        brief = attrs.evolve(sample.brief, rows=rows)
        pilot = pseudo_data.first_pilot(rows, brief.problem) if len(rows) > len(sample.pilot.rows) else sample.pilot
        return _exact(
            sample if pilot is sample.pilot else fit_rows(brief, settled(brief, pilot, sample.estimate)), asked
        )
    return _exact(mending.mended_fit(attrs.evolve(brief, scaling=sample.brief.scaling), sample.estimate), asked)


def smoothness_of(kernel: Kernel, problem: Problem) -> float:
    """A figure that orders kernels from the shortest lengthscales to the longest."""
    spacing = unwarped(kernel)[0].node_spacing(problem.inputs)
    return float(np.sum(np.log(spacing[np.isfinite(spacing)])))


def _some_whole_groups(brief: Brief, size: int) -> np.ndarray | None:
    """About that many rows, where the groups are so many and so small that compression would gain nothing."""
    rows, axes = brief.rows, brief.problem.group_axes
    if not axes or not brief.is_averaged or _is_sampled(brief) or not size < len(rows) <= limits.EXACT_ROWS.most:
        return None
    groups = max((rows.points[:, axis].astype(int) for axis in axes), key=np.max)
    counts, order = np.bincount(groups), np.random.default_rng(0).permutation(groups.max() + 1)
    if len(rows) > _ROWS_IN_A_SMALL_GROUP * np.count_nonzero(counts):
        return None
    enough = max(int(np.searchsorted(np.cumsum(counts[order]), size)), _FEWEST_GROUPS)
    chosen = np.flatnonzero(np.isin(groups, order[:enough]))
    return chosen if len(chosen) <= 4 * size else None


def _from_a_sample(brief: Brief, chosen: np.ndarray) -> Learned:
    """With θ learned from some rows, and the process conditioned on all of them."""
    sample, start = attrs.evolve(brief, rows=brief.rows[chosen]), None
    if _has_effects(brief) and len(chosen) > 2 * _ROWS_FOR_A_START:
        few = attrs.evolve(brief, rows=sample.rows[:: len(chosen) // _ROWS_FOR_A_START])
        start = fit_rows(few, outliers.trimmed_pilot(few)).estimate
        start = attrs.evolve(start, optima=start.optima[:1])
    priors = Priors.of(mending.mended_fit(sample, start))
    whole = attrs.evolve(priors.fit.brief, rows=brief.rows)
    pilot = settled(whole, pseudo_data.first_pilot(brief.rows, brief.problem), priors.fit.estimate)
    estimates = [
        attrs.evolve(
            each.with_parts(parts_of(attrs.evolve(whole, kernel=each.likelihood.parts.kernel), pilot)), sample=each
        )
        for each in priors.estimates
    ]
    fit = Fit(whole, pilot, estimates[int(np.argmax(priors.shares))], priors.fit.converged)
    return _exact(fit, brief.kernel, Priors(fit, estimates, priors.shares))


def _exact(fit: Fit, asked: Kernel, priors: Priors | None = None) -> Learned:
    far = outliers.named_outliers(fit)
    priors = priors or Priors.of(fit)
    doubts = mending.doubts_of_fit(fit if priors.shares[0] else priors.fit, has_outliers=bool(len(far)))
    fit, estimates = priors.fit, priors.estimates
    if fit.brief.needs_one_link and fit.brief.scaling.power:
        problem = _on_one_link(fit).brief.problem
        parts = [
            attrs.evolve(each.likelihood.parts, scaling=attrs.evolve(fit.brief.scaling, power=False))
            for each in estimates
        ]
        parts = [attrs.evolve(each, problem=each.problem.with_link(problem.link)) for each in parts]
        estimates = [_climbed_again(each.with_parts(own)) for each, own in zip(estimates, parts, strict=True)]
    rows, others = len(fit.pilot.rows), len(fit.estimate.likelihood.problem.data) - len(fit.pilot.kept.rows)
    origins = np.concatenate([np.flatnonzero(fit.pilot.weights), rows + np.arange(others)])
    doubts = fit.estimate.doubts() + [UNSETTLED] * (not fit.converged) + doubts
    return Learned(
        estimates, priors.shares, asked, _with_fitted_level(estimates[0]), origins, far, doubts, fit.brief.equations
    )


def _compressed(brief: Brief, sample: Fit) -> Learned | None:
    count, asked = len(brief.rows), brief.kernel
    can_be_exact = count <= limits.EXACT_ROWS.most
    most = min(_MOST_INDUCING_POINTS, count // _ROWS_FOR_A_POINT) if can_be_exact else _MOST_INDUCING_POINTS
    fit = many_rows.fit_compressed(brief, _plainest(_on_one_link(sample)), most, can_be_exact=can_be_exact)
    if fit is None:
        return None
    others = count + np.arange(len(brief.problem.data) - len(brief.problem.series[0].values))
    testable, origins = (
        Model(fit.compression.cells, _with_fitted_level(fit.estimate).theta),
        np.append(fit.compression.rows, others),
    )
    return Learned(
        [fit.estimate],
        [1.0],
        asked,
        testable,
        origins,
        fit.outliers,
        fit.doubts,
        brief.equations,
        fit.compression.error,
    )


def _is_worth_compressing(brief: Brief) -> bool:
    problem, rows = brief.problem, brief.rows
    if not brief.is_averaged or all(
        slot.value is not None
        for slot in as_asked(brief.kernel).slots(max(problem.inputs - len(problem.group_axes), 1))
    ):
        return len(rows) > _ROWS_TO_KEEP_EXACT
    if problem.inputs - len(problem.group_axes) > _INPUTS_WORTH_COMPRESSING:
        return len(rows) > _ROWS_IN_MORE_INPUTS
    return len(rows) > _EXACT_READINGS or (problem.series[0].noise != 0 and bool(rows.variances.all()))


def _has_effects(brief: Brief) -> bool:
    """Main effects in many inputs cost a covariance matrix for each input, in every value of the likelihood."""
    has_many_inputs = brief.problem.inputs - len(brief.problem.group_axes) > _INPUTS_WORTH_COMPRESSING
    is_asked = any(slot.kind == "effect" for slot in brief.kernel.slots(brief.problem.inputs))
    return brief.is_averaged and has_many_inputs and (brief.scaling.effects or is_asked)


def _is_sampled(brief: Brief) -> bool:
    return brief.is_averaged and suits_the_sampler(brief.problem, brief.kernel)


def _fit_of_a_sample(brief: Brief) -> Fit:
    """Many additive terms are sampled on scales that are settled first, under main effects where those are the same."""
    if not _is_sampled(brief):
        return mending.mended_fit(brief)
    scaling, terms, base = brief.scaling, terms_of(brief.kernel, brief.problem.inputs), unwarped(brief.kernel)[0]
    if not (scaling.warps or scaling.power or scaling.bends_noise):
        return fit_rows(brief, outliers.trimmed_pilot(brief))
    kernel = brief.kernel
    if [term.axes for term in terms] == [(axis,) for axis in range(brief.problem.inputs)]:
        effects, warps = unwarped(effects_kernel(brief, as_asked(terms[0].kernel)))
        kernel = warped(attrs.evolve(effects, pairing=_NO_PAIRS / brief.problem.scales.spread**2), warps)  # type: ignore[misc]
    fit = _on_one_link(mending.mended_fit(attrs.evolve(brief, kernel=kernel)))
    model = _with_needed_bends(fit.estimate)
    problem = attrs.evolve(fit.brief.problem, scatter=model.problem.scatter)
    brief = attrs.evolve(
        brief, problem=problem, kernel=warped(base, unwarped(model.theta.kernel)[1]), scaling=Scaling()
    )
    return fit_rows(brief, fit.pilot)


def _with_needed_bends(found: Estimate) -> Model:
    """The best model, less the bends that the rows do not call for. Plugged in, those would only follow the noise."""
    best, space = found.best.coordinates, found.space
    bends = np.flatnonzero(space.kinds == "bend")
    options = np.tile(best, (len(bends) + 1, 1))
    options[np.arange(len(bends)), bends] = space.centre[bends]
    *without, with_all = found.likelihood.values(options)
    needless = bends[np.array(without) > with_all - _AS_GOOD]
    return found.likelihood.model(np.where(np.isin(np.arange(len(best)), needless), space.centre, best))


def _on_one_link(fit: Fit) -> Fit:
    """With the link of its best model for all of them."""
    return _fixed(fit, "power", plain=1.0) if fit.brief.scaling.power else fit


def _plainest(fit: Fit) -> Fit:
    """Without a growth of the noise that the rows do not call for. Each pass over many rows would pay for it."""
    if not fit.brief.scaling.growth:
        return fit
    plain = _fixed(fit, "growth", plain=0.0)
    return fit if plain.estimate.model.problem.scatter.growth else plain


def _fixed(fit: Fit, kind: str, plain: float) -> Fit:
    """With the power or the growth no longer free: at its `plain` value if that is about as good as the best."""
    found, brief = fit.estimate, fit.brief
    options = np.array([np.where(found.space.kinds == kind, plain, found.best.coordinates), found.best.coordinates])
    values = found.likelihood.values(options)
    scales = found.likelihood.parts.scales(options[int(values[0] < values[1] - _AS_GOOD)])
    changes = (
        {"link": scales.link}
        if kind == "power"
        else {"scatter": attrs.evolve(brief.problem.scatter, growth=scales.scatter.growth)}
    )
    brief = attrs.evolve(brief.with_scaling(**{kind: False}), problem=attrs.evolve(brief.problem, **changes))
    return attrs.evolve(fit, brief=brief, estimate=found.with_parts(parts_of(brief, fit.pilot)))


def _climbed_again(found: Estimate) -> Estimate:
    return found.from_the_best_of(np.array([each.coordinates for each in found.optima]))


def _with_fitted_level(found: Estimate) -> Model:
    """The best model, with the fitted value of its constant mean."""
    given = found.conditional
    ones = linalg.solve_lower(given.factor, given.stencil.of_constant())
    level = given.theta.level + given.theta.level_sd**2 * float(ones @ given.white)
    return Model(given.problem, attrs.evolve(given.theta, level=level))
