"""Every reading as a Gaussian row of the latent process, by linearising about a pilot fit."""

import functools
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp.learn.rows import Rows
from cgp.learn.scaling import in_units, positive, power_link
from cgp.noise import checked
from cgp.solver.links import Link, PowerLink
from cgp.solver.problem import Problem
from cgp.solver.scatter import Scatter
from cgp.solver.tangent import PilotCurve

_LEAST_LATENT_SPREAD = {"logit": 2.0, "log": 0.3}
"""Outcomes of 0 and 1 hide how far their odds range, so the prior must be told."""
_LEAST_SIZE = 0.5
"""Of the smallest f at any row. The noise of a new reading shrinks no further than it would at that size."""


@attrs.frozen(eq=False)
class Censored:
    """For the rows whose reading was only seen to lie past a limit: where the other rows put f there."""

    rows: Rows
    f: np.ndarray
    """Of shape (nodes, rows)."""
    log_shares: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Censored":
        return Censored(self.rows[chosen], self.f[:, chosen], self.log_shares[:, chosen])

    def log_tails(self, problem: Problem, scatter: Scatter, noise: Any) -> np.ndarray:
        """The log probability of what was seen, at each node. `noise` is a variance, or a column of them."""
        rows, f = self.rows[np.tile(np.arange(len(self.rows)), len(self.f))], self.f.ravel()
        sd = np.sqrt(noise * rows.variances + 1e-300) * scatter.relative_sd(f, rows.points)
        scores = checked.normal_scores(problem.family, scatter.score((rows.y - f) / sd, f, sd))
        return special.log_ndtr(-rows.censored * scores).reshape(*scores.shape[:-1], *self.f.shape)


@attrs.frozen(eq=False)
class Pilot:
    """A row is `values` ~ N(f, noise · scatter² · variances / weights + `fixed`), with f near `f`.

    Rows of shares and counts are on the latent scale already. All others are in the user's units.
    """

    rows: Rows
    values: np.ndarray
    weights: np.ndarray
    """Those that the noise model gives. A row of weight 0 is left out."""
    fixed: np.ndarray
    """The variance of a row that stands for a share, a count or a censored reading; and otherwise 0."""
    f: np.ndarray
    """The mean of f, where the link is linearised. It lies above `lowest`, so that any link can be."""
    blur: np.ndarray
    """The variance of the log of its height above that."""
    sizes: np.ndarray
    """The size of f that the noise may grow with."""
    lowest: float = 0.0
    skew: float = 0.0
    censored: Censored | None = None
    curve: PilotCurve | None = None
    is_guess: bool = False
    """Whether each row is linearised about its own reading."""

    def __getitem__(self, rows: Any) -> "Pilot":
        names = ("rows", "values", "weights", "fixed", "f", "blur", "sizes")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in names})

    @functools.cached_property
    def kept(self) -> "Pilot":
        """Without the rows of weight 0."""
        return self if self.weights.all() else self[self.weights > 0]

    def link(self, power: Any) -> PowerLink:
        """The link of that power, or of a column of them, in the units of these rows."""
        return power_link(self._heights, power, lowest=self.lowest)

    def least_f(self, problem: Problem) -> float:
        """The floor of a curve through these rows. A link keeps f in its range by itself."""
        return float(self.f.min()) if problem.family is None or problem.family.link is None else 0.0

    def problem(self, known: Problem) -> Problem:
        """What is `known`, with these rows as its readings, and in their units."""
        kept, family, scatter = self.kept, known.family, known.scatter
        unit = float(np.sqrt(np.mean(kept.sizes**2))) or 1.0
        scatter = attrs.evolve(scatter, unit=unit, floor=_LEAST_SIZE * float(kept.sizes.min()), skew=self.skew)
        problem = attrs.evolve(known, pilot=self.curve, scatter=scatter)
        problem = problem.with_readings(points=kept.rows.points, values=kept.values)
        if family and family.link:
            guesses = first_guesses(kept.rows, known)
            spread = max(float(guesses.std()), _LEAST_LATENT_SPREAD[family.link])
            centre = known.link.to_latent(_overall_mean(kept.rows, is_a_share=family.link == "logit")).item()
            return in_units(problem, centre, spread).with_readings(noise=np.array(1.0), is_latent=True)
        # A gross error must not set the scale of the priors either.
        return (
            problem
            if kept is self or not np.ptp(kept.rows.y)
            else in_units(problem, float(kept.rows.y.mean()), float(kept.rows.y.std()))
        )

    def latent_rows(self, problem: Problem, link: Link, scatter: Scatter, noise: Any) -> tuple[Any, Any, Any, Any]:
        """Each row's latent value, the sd of its noise, its further variance, and the slope of its latent value."""
        rows = self.rows
        if problem.family and problem.family.link:
            # A single trial cannot vary more than its probability says.
            can_vary = 1 - 1 / rows.trials if problem.family.link == "logit" else 1.0
            return self.values, 0 * self.values, self.fixed + scatter.extra * can_vary * rows.variances, 1.0
        sd = np.sqrt(noise) * self._sd * scatter.relative_sd(self.sizes, rows.points)
        if link.is_identity:
            return self.values, sd, self.fixed, 1.0
        anchor, slope = self.tangent(link)
        return anchor + slope * (self.values - self.f), slope * sd, slope**2 * self.fixed, slope

    def tangent(self, link: Link) -> tuple[Any, Any]:
        """The latent value whose mean is `f`, and the latent scale's slope there."""
        curvature = 1 - link.power if isinstance(link, PowerLink) else 0.0
        median = self.lowest + (self.f - self.lowest) * np.exp(-curvature * self.blur / 2)
        return link.to_latent(median), link.to_latent(self.f, 1)

    def on_the_latent_scale(self, problem: Problem, noise: float) -> Problem:
        """The problem with its rows as the solver takes them, under its own link and scatter."""
        scatter = problem.scatter
        values, sd, fixed, _ = self.latent_rows(problem, problem.link, scatter, noise)
        cov = sd**2 + fixed
        if scatter.along is not None:
            cov = np.diag(cov) + np.outer(sd, sd) * scatter.correlations(self.rows.points, problem.group_axes)
        if noise and not np.any(fixed):
            return problem.with_readings(values=values, relative_noise=cov / noise, is_latent=True)
        return problem.with_readings(
            values=values, noise=np.array(float(cov.any())), relative_noise=cov, is_latent=True
        )

    @functools.cached_property
    def _heights(self) -> np.ndarray:
        return positive(self.rows.y - self.lowest)

    @functools.cached_property
    def _sd(self) -> np.ndarray:
        return np.sqrt(self.rows.variances / np.where(self.weights > 0, self.weights, 1)) * (self.fixed == 0)


def first_guesses(rows: Rows, problem: Problem) -> np.ndarray:
    """The latent value that each share or count suggests by itself."""
    if problem.family and problem.family.link == "logit":
        return problem.link.to_latent((rows.y * rows.trials + 0.5) / (rows.trials + 1))
    return problem.link.to_latent((rows.y + 0.5) / rows.exposure)


def _overall_mean(rows: Rows, *, is_a_share: bool) -> np.ndarray:
    """Of shares or rates. Half an event more keeps it off the ends of their range."""
    events, size = rows.y @ rows.trials + 0.5, rows.trials @ rows.exposure
    return np.array([events / (size + is_a_share)])
