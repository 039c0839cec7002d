"""Do the data contradict a term's shape? Each term is tested by itself, so the cost is linear in the rules."""

from typing import NamedTuple

import numpy as np

from cgp.constrain.projection.additive.basis import Piece
from cgp.constrain.projection.additive.programme import SumProgramme, centrings
from cgp.constrain.projection.additive.source import SumSource
from cgp.constrain.projection.metric import Metric
from cgp.constrain.projection.programme import Unsolved, nearest
from cgp.constrain.projection.shapes import Shape, walls_of
from cgp.constrain.projection.walls import Walls
from cgp.errors import InputError
from cgp.examine.objections import Objection
from cgp.solver.problem import Problem

_FAR = 4.5
"""The move of a term's mean, in posterior sd at some node, that chance does not explain even among many terms."""
_WORSE = 20.0
"""The rise in the rows' χ² that the move must also cause. A smooth fit overshoots at a kink, and there a move helps."""
_MOST_ROWS = 5


def check_room(problem: Problem, programme: SumProgramme) -> None:
    """Refuse the rules of a term if no spline obeys them all."""
    for term, (own, metric) in enumerate(zip(programme.shapes, programme.metric.blocks, strict=False)):
        try:
            if any(not shape.lower <= 0 <= shape.upper for shape in own.values()):
                nearest(Metric.of(metric), programme.walls_of_terms[term], np.zeros((len(metric), 1))).mended()
        except Unsolved:
            texts = " and ".join(dict.fromkeys(repr(problem.rules[rule].relation.text) for rule in own))
            raise InputError(
                f"No spline was found that obeys {texts}. See whether they contradict each other."
            ) from None


def objections(source: SumSource, programme: SumProgramme, moved: np.ndarray) -> list[Objection]:
    """The rules that the posterior mean must go far to obey, and then misses the rows by more.

    `moved` is the mean under all rules. Where that fits the rows, a rule with a pool needs no programme of its own.
    """
    rows = _Rows.of(source)
    found = _of_terms(source, programme, rows)
    if rows.worsening(rows.design @ (moved - rows.mean)).sum() > _WORSE:
        found |= _of_pools(source, programme, rows)
    return [found[rule] for rule in sorted(found)]


class _Rows(NamedTuple):
    """The data, and how the mean of the unconstrained draws fits them."""

    mean: np.ndarray
    design: np.ndarray
    misses: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, source: SumSource) -> "_Rows":
        problem, first, mean = source.central.problem, len(source.equations), source.coefficients.mean(axis=1)
        design, noise = source.design[first:], source.noise(source.central)[first:]
        return cls(mean, design, problem.observed(problem.nowhere) - design @ mean, noise + 1e-300)

    def worsening(self, change: np.ndarray) -> np.ndarray:
        """The rise of each row's χ² where the fit changes so."""
        return ((self.misses - change) ** 2 - self.misses**2) / self.noise


def _of_terms(source: SumSource, programme: SumProgramme, rows: _Rows) -> dict[int, Objection]:
    found: dict[int, Objection] = {}
    pooled, basis = {pool.rule for pool in programme.pools}, source.basis
    terms = zip(basis.pieces, centrings(basis, rows.design), programme.metric.blocks, programme.shapes, strict=False)
    for piece, centring, metric, own in terms:
        centred = piece.at_nodes - centring
        variances = (centred @ source.coefficients[piece.columns]).var(axis=1)
        sds = np.sqrt(np.maximum(variances, np.median(variances)) + 1e-300)
        start = rows.mean[piece.columns, None]
        # A term that lies so near to a constant lies as near to any shape that a constant has.
        is_weak = np.max(np.abs(centred @ start[:, 0]) / sds) < _FAR / 2
        for rule, shape in own.items():
            if rule in pooled or (is_weak and shape.lower <= 0 <= shape.upper):
                continue
            move = (nearest(Metric.of(metric), walls_of([shape], piece.basis, 0.0), start).points - start)[:, 0]
            scores = np.abs(centred @ move) / sds
            worsening = rows.worsening((rows.design[:, piece.columns] - centring) @ move)
            if scores.max() > _FAR and worsening.sum() > _WORSE:
                point = _place(source.central.problem.domain, piece, shape, int(scores.argmax()))
                found.setdefault(rule, Objection(rule, point, _worst(worsening)))
    return found


def _of_pools(source: SumSource, programme: SumProgramme, rows: _Rows) -> dict[int, Objection]:
    """All terms of such a rule move together, so how far they go is measured at the rows."""
    found, sds = {}, (rows.design @ source.coefficients).std(axis=1) + 1e-300
    for rule in dict.fromkeys(pool.rule for pool in programme.pools):
        moved = programme.of_one(rule).nearest(Walls.none(len(rows.mean)), rows.mean[:, None]).points[:, 0]
        change = rows.design @ (moved - rows.mean)
        scores, worsening = np.abs(change) / sds, rows.worsening(change)
        if scores.max() > _FAR and worsening.sum() > _WORSE:
            found[rule] = Objection(rule, source.central.problem.data.points[scores.argmax()], _worst(worsening))
    return found


def _worst(worsening: np.ndarray) -> tuple[int, ...]:
    rows = np.argsort(-worsening, kind="stable")[:_MOST_ROWS]
    return tuple(rows[worsening[rows] > 0].tolist())


def _place(domain: np.ndarray, piece: Piece, shape: Shape, node: int) -> np.ndarray:
    """The middle of the domain, but for the term's own inputs."""
    point = domain.mean(axis=1)
    point[piece.axes] = np.clip(piece.basis.nodes[node], *shape.boxes[0].T)
    return point
