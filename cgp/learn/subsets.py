"""A few rows that stand for many, from which a fit starts."""

import attrs
import numpy as np
from scipy import spatial

from cgp.learn.rows import Rows
from cgp.solver.problem import Problem

_SPREAD_SHARE = 0.3
"""This share of a sample goes to the groups and to the thin parts of each input's range, which chance would miss."""
_MOST_ROUNDS = 50
"""Each takes one more row from every group."""
_FEWEST_EVENTS = 30
"""A sample with fewer says too little of a rate to start from."""
_FAR_APART = 1e3
"""Groups are, in widths of the other inputs."""


def sample(rows: Rows, count: int, problem: Problem) -> Rows:
    """About `count` rows. Where events are rare, each is the total of the rows that lie nearest to it."""
    chosen, link = rows[representative(rows, count, problem.group_axes)], problem.family and problem.family.link
    if not link or rows.censored.any():
        return chosen
    events = chosen.y @ chosen.trials
    if min(events, chosen.trials.sum() - events if link == "logit" else np.inf) >= _FEWEST_EVENTS:
        return chosen
    units = np.where(np.isin(np.arange(problem.inputs), problem.group_axes), 1 / _FAR_APART, problem.scales.widths)
    places = np.unique(chosen.points, axis=0)
    cells = spatial.KDTree(places / units).query(rows.points / units)[1]
    events, sizes = np.bincount(cells, rows.y * rows.trials), np.bincount(cells, rows.trials * rows.exposure)
    totals = attrs.evolve(chosen[: len(places)], points=places, variances=np.ones(len(places)))
    if link == "logit":
        return attrs.evolve(totals, y=events / sizes, trials=sizes)
    return attrs.evolve(totals, y=events, exposure=sizes)


def representative(rows: Rows, count: int, group_axes: list[int]) -> np.ndarray:
    """The positions of about `count` rows: most at random, and some from every group and every part of each range."""
    rng, chosen = np.random.default_rng(0), []
    order = rng.permutation(len(rows)) if len(rows) > count else np.arange(len(rows))
    share = max(int(_SPREAD_SHARE * count / rows.points.shape[1]), 2)
    for axis, column in enumerate(rows.points.T if len(rows) > count else ()):
        cells = column if axis in group_axes else (share - 1) * (column - column.min()) / (np.ptp(column) or 1)
        cells, left = cells.round().astype(np.int16)[order], order
        for _ in range(max(share // (cells.max() + 1), 2) if axis in group_axes else 1):
            firsts = np.unique(cells, return_index=True)[1]
            chosen.append(left[firsts])
            cells, left = np.delete(cells, firsts), np.delete(left, firsts)
            if not len(left) or len(chosen) > _MOST_ROUNDS:
                break
    spread = np.unique(np.concatenate([order[:0], *chosen]))
    return np.union1d(rng.permutation(spread)[: count // 2], order[: count - min(len(spread), count // 2)])
