"""Observations of operators other than f, drawn over a curve or a map."""

from typing import Any

import attrs
import numpy as np

from cgp.operators.formulas import constant_value
from cgp.operators.normal_form import LinearOperator
from cgp.operators.stencil import Tap, expand_one
from cgp.plot.canvas import shortened
from cgp.plot.section import Section
from cgp.solver.problem import Series

_COLOURS = ("#6a3d9a", "#009e73", "#8c564b", "#cc79a7")
_MOST_SHOWN = 200
_NODES_ACROSS = 100
"""So many quadrature nodes across the domain come close enough to an integral's ends to show them."""
_HALF_A_TANGENT = 0.03
"""As a share of the panel's width."""
_RUG_ROW = 0.03


def on_curve(ax: Any, section: Section, axis: int, of: str) -> None:
    """Those of the plotted operator, or of a multiple of it, are dots.

    On f itself, a slope is a tangent and an integral is its average. Any other is a tick along the top.
    """
    asked, groups = section.posterior._asked(of), section.by_group().values()
    is_whole_curve = asked.meaning.operator == section.space.scope.f and section.space.smooth == [axis]
    for row, (series, style) in enumerate(_observed(section)):
        series = series[np.any([each.is_in_its_group(series.points, [axis]) for each in groups], axis=0)]
        if not len(series.values):
            continue
        x, tap = section.shown(series.points, axis), _only_tap(section, series) if is_whole_curve else None
        if factor := _factor(asked.meaning.operator, series.operator):
            opacity = np.maximum(np.max([each.nearness(series.points, [axis]) for each in groups], axis=0), 0.15)
            ax.scatter(
                x, factor * series.values + asked.known(series.points), 26, marker="s", alpha=opacity, zorder=6, **style
            )
        elif tap and sum(tap.order) == tap.order[axis] == tap.weights.shape[1] == 1 and tap.weights.all():
            _tangents(ax, section, axis, tap.flat_nodes, series.values / tap.weights[:, 0], style)
        elif tap and not any(tap.order) and (tap.weights >= 0).all() and tap.weights.any(axis=1).all():
            _averages(ax, section, axis, tap, series.values, style)
        else:
            heights = np.full(len(x), 1 - _RUG_ROW * (row + 0.8))
            style["label"] = f"where {style['label'].removeprefix('observed ')} was observed"
            ax.plot(x, heights, "|", markeredgewidth=1.5, transform=ax.get_xaxis_transform(), **style)


def on_map(ax: Any, section: Section) -> None:
    """Where they were taken, if that is near the plane."""
    for series, style in _observed(section):
        if len(near := series.points[section.nearness(series.points, section.axes) > 0.3]):
            coordinates = (section.shown(near, axis) for axis in section.axes)
            ax.scatter(*coordinates, 26, marker="s", edgecolors="white", zorder=6, clip_on=False, **style)


def _observed(section: Section) -> list[tuple[Series, dict[str, Any]]]:
    posterior = section.posterior
    pairs = zip(
        posterior._specification.observations[1:], posterior._asked("f").process.problem.series[1:], strict=True
    )
    return [
        (
            series[:: 1 + len(series.values) // _MOST_SHOWN],
            {"color": _COLOURS[index % len(_COLOURS)], "label": f"observed {shortened(given.text)}"},
        )
        for index, (given, series) in enumerate(pairs)
        if given.X is not None or len(series.points.T) == 1
    ]


def _factor(plotted: LinearOperator, observed: LinearOperator) -> float | None:
    """The number that turns an observed operator into the plotted one, if there is one."""
    if not plotted.terms:
        return None
    ratio = plotted.terms[0].weight / observed.terms[0].weight
    scaled = tuple(attrs.evolve(term, weight=term.weight * ratio) for term in observed.terms)
    return constant_value(ratio) if scaled == plotted.terms else None


def _only_tap(section: Section, series: Series) -> Tap | None:
    """The operator as weights of one derivative at nodes, if it has just one term."""
    if len(series.operator.terms) > 1:
        return None
    widths = np.ptp(section.space.box, axis=1)
    taps = expand_one(series.operator, series.points, np.where(widths > 0, widths, 1) / _NODES_ACROSS).taps
    # Rows whose integrals differ in length come in taps of their own, with different numbers of nodes.
    count = max(tap.weights.shape[1] for tap in taps)
    rows = np.concatenate([tap.rows for tap in taps])
    if len(rows) != len(np.unique(rows)) or len(rows) != len(series.values):
        return None
    weights = np.vstack([np.pad(tap.weights, ((0, 0), (0, count - tap.weights.shape[1]))) for tap in taps])
    nodes = np.vstack([np.pad(tap.nodes, ((0, 0), (0, count - tap.nodes.shape[1]), (0, 0)), "edge") for tap in taps])
    order = np.argsort(rows)
    return attrs.evolve(taps[0], rows=rows[order], weights=weights[order], nodes=nodes[order])


def _tangents(ax: Any, section: Section, axis: int, points: np.ndarray, slopes: np.ndarray, style: dict) -> None:
    """Through the mean, since a slope has no height of its own."""
    steps = section.rulers[axis].steps(round(1 / _HALF_A_TANGENT))
    reach = np.interp(points[:, axis], steps, np.gradient(steps)) * np.array([[-1], [1], [np.nan]])
    heights = section.posterior.predict(section.posterior._marked(points)).mean + slopes * reach
    x = section.rulers[axis].shown(points[:, axis] + reach)
    ax.plot(x.T.ravel(), heights.T.ravel(), linewidth=2.2, zorder=6, **style)


def _averages(ax: Any, section: Section, axis: int, tap: Tap, values: np.ndarray, style: dict) -> None:
    """A level bar over the stretch that carries the weight."""
    counts = tap.weights > 1e-3 * tap.weights.max(axis=1, keepdims=True)
    nodes = np.where(counts, section.shown(tap.nodes, axis), np.nan)
    x = np.column_stack([np.nanmin(nodes, axis=1), np.nanmax(nodes, axis=1), np.full(len(values), np.nan)])
    style["label"] += ", as an average" * (not np.allclose(tap.weights.sum(axis=1), 1))
    ax.plot(x.ravel(), np.repeat(values / tap.weights.sum(axis=1), 3), "|-", linewidth=1.8, zorder=6, **style)
