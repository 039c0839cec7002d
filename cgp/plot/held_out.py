"""A fit judged by eye, on rows that it did not see."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from cgp.errors import InputError
from cgp.plot.canvas import BLUE, LITERAL, RED, Canvas, title
from cgp.plot.rulers import has_log_response, set_log
from cgp.plot.section import MOST_DOTS, Section
from cgp.plot.source import HeldOut, Posterior

_OVERVIEWS = 3
_MOST_INPUTS = 9
_MOST_BARS = 100
_ROWS_IN_A_BIN, _MOST_BINS = 15, 12
_GREY = "0.45"


def judged(
    posterior: Posterior, rows: np.ndarray, models: Mapping[str, HeldOut], level: float, verdict: str, ax: Any
) -> Any:
    """The figure of a cross-validation of those `rows`. The first of the `models` is the user's own."""
    own, X, name = next(iter(models.values())), posterior._specification.observations[0].X[rows], posterior.response
    residuals = np.divide(own.residuals, own.std, out=np.zeros(len(X)), where=own.std > 0)
    if ax is not None and np.size(ax) < _OVERVIEWS:
        raise InputError(f"This plot has at least {_OVERVIEWS} panels, but ax holds {np.size(ax)}.")
    free, most = posterior._space.free, _MOST_INPUTS if ax is None else int(np.size(ax)) - _OVERVIEWS
    if is_partial := len(free) > most:
        free = sorted(free, key=lambda axis: -_pattern(X[:, axis], residuals))[:most]
    section = attrs.evolve(Section.of(posterior, None, {}), axes=free)
    canvas = Canvas.of(ax, _OVERVIEWS + len(free), 2 if len(free) <= 1 else 3, share_y=False)
    against_readings, coverage, against_fit, *against_inputs = canvas.panels

    shown = np.random.default_rng(0).permutation(len(X))[:MOST_DOTS]
    is_log = has_log_response(posterior) and min(own.mean.min(), own.y.min()) > 0
    _predictions(against_readings, own, shown, level, is_log, name)
    _coverage(coverage, models)
    if is_log:
        set_log(against_fit, "x")
    against_fit.set_xlabel(f"predicted {name}", **LITERAL)
    _residuals(against_fit, own.mean, residuals, shown)
    for panel, axis in zip(against_inputs, free, strict=True):
        ruler = section.rulers[axis]
        ruler.lay_out(panel)
        _residuals(panel, section.shown(X, axis), residuals, shown, are_groups=bool(ruler.coding.levels))
    caption = [f"Each row is predicted by a fit that did not see it. {verdict}"]
    caption += [f"The {len(free)} inputs whose residuals show most pattern."] * is_partial
    return canvas.finish(caption=caption + [f"{MOST_DOTS:,} of {len(X):,} rows."] * (len(X) > MOST_DOTS))


def _predictions(ax: Any, own: HeldOut, shown: np.ndarray, level: float, is_log: bool, name: str) -> None:
    for side in "xy" if is_log else "":
        set_log(ax, side)
    y, mean, is_missed = own.y[shown], own.mean[shown], own.misses(level)[shown] > 0
    for rows, colour, where in ((~is_missed, BLUE, "inside"), (is_missed, RED, "outside")):
        if rows.any():
            label = f"{where} its {100 * level:g}% interval"
            ax.scatter(y[rows], mean[rows], _size(shown), colour, linewidths=0, zorder=3, label=label)
    if (limits := own.censored[shown] != 0).any():
        label = "censored, drawn beyond its limit"
        ax.scatter(
            y[limits], mean[limits], 3 * _size(shown), "none", "D", edgecolors=_GREY, linewidths=0.7, label=label
        )
    ends = [min(y.min(), mean.min()), max(y.max(), mean.max())]
    ax.plot(ends, ends, color=_GREY, linewidth=0.8)
    if len(shown) <= _MOST_BARS:
        ax.set_ylim(ax.get_ylim())  # One wide interval would flatten the rest.
        lower, upper = (each[shown] for each in own.interval(level))
        ax.vlines(y, lower, upper, np.where(is_missed, RED, BLUE), linewidth=0.8, alpha=0.4)
    ax.set_xlabel(f"measured {name}", **LITERAL)
    ax.set_ylabel(f"predicted {name}", **LITERAL)
    title(ax, "Predictions")


def _coverage(ax: Any, models: Mapping[str, HeldOut]) -> None:
    count, levels = len(next(iter(models.values())).y), np.linspace(0, 1, 101)
    # The arcsine keeps the band of a binomial share between 0 and 1.
    angles = np.arcsin(np.sqrt(levels)) + special.ndtri([[0.025], [0.975]]) / (2 * math.sqrt(count))
    band = 100 * np.sin(np.clip(angles, 0, np.pi / 2)) ** 2
    ax.fill_between(100 * levels, *band, color="0.9", linewidth=0, label="what chance allows")
    ax.plot([0, 100], [0, 100], color=_GREY, linewidth=0.8)
    for (name, each), colour, line in zip(models.items(), (BLUE, _GREY), ("-", "-."), strict=False):
        held = [100 * np.mean(each.misses(level) == 0) for level in each.levels.tolist()]
        ax.plot(
            100 * each.levels,
            held,
            marker=".",
            clip_on=False,
            label=name,
            color=colour,
            linestyle=line,
            zorder=2 + (colour == BLUE),
        )
    ax.set(xlim=(0, 100), ylim=(0, 100), xlabel="level of the intervals, %", ylabel="readings inside them, %")
    title(ax, "Coverage")


def _residuals(ax: Any, x: np.ndarray, residuals: np.ndarray, shown: np.ndarray, *, are_groups: bool = False) -> None:
    """In predicted sd, so that noise which the model expects to grow leaves an even cloud."""
    ax.axhline(0, color=_GREY, linewidth=0.8)
    for side in (-2, 2):
        ax.axhline(side, color=_GREY, linewidth=0.8, linestyle=":")
    spread = np.random.default_rng(0).uniform(-0.2, 0.2, len(shown)) * are_groups
    ax.scatter(x[shown] + spread, residuals[shown], _size(shown), "0.25", linewidths=0, alpha=0.7, zorder=3)
    if len(bins := _bins(x)) > 2 and not are_groups:
        middles, means = [np.median(x[each]) for each in bins], [residuals[each].mean() for each in bins]
        ax.plot(middles, means, color="#e69f00", linewidth=2, zorder=4, label="average residual")
    ax.set_ylabel("residual, in predicted sd")


def _bins(x: np.ndarray, least: int = 1) -> list[np.ndarray]:
    """About equal runs of rows along x, with equal values together."""
    edges = np.quantile(x, np.linspace(0, 1, np.clip(len(x) // _ROWS_IN_A_BIN, least, _MOST_BINS) + 1)[1:-1])
    owners = np.searchsorted(edges, x, "left") + np.searchsorted(edges, x, "right")
    return [np.flatnonzero(owners == each) for each in np.unique(owners)]


def _pattern(x: np.ndarray, residuals: np.ndarray) -> float:
    """The variance of the residuals between bins of x."""
    return float(np.mean([len(each) * (residuals[each].mean() - residuals.mean()) ** 2 for each in _bins(x, least=3)]))


def _size(shown: np.ndarray) -> int:
    return 20 if len(shown) <= _MOST_BARS else 8 if len(shown) < 1000 else 3
