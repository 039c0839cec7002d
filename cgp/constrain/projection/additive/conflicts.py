"""Do the data contradict a term's shape? Each term is tested by itself, so the cost is linear in the rules."""

import numpy as np

from cgp.constrain.projection.additive.basis import Piece
from cgp.constrain.projection.additive.programme import centrings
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


def check_room(problem: Problem, shapes: list[dict[int, Shape]], walls: list[Walls], metrics: list[np.ndarray]) -> None:
    """Refuse the rules of a term if no spline obeys them all."""
    for own, own_walls, metric in zip(shapes, walls, metrics, strict=False):
        try:
            if any(not shape.lower <= 0 <= shape.upper for shape in own.values()):
                nearest(Metric.of(metric), own_walls, np.zeros((len(metric), 1))).mended()
        except Unsolved:
            texts = " and ".join(dict.fromkeys(repr(problem.rules[rule].relation.text) for rule in own))
            raise InputError(
                f"No spline was found that obeys {texts}. See whether they contradict each other."
            ) from None


def objections(source: SumSource, metrics: list[np.ndarray], shapes: list[dict[int, Shape]]) -> list[Objection]:
    """The rules that the posterior mean of some term must go far to obey, and then misses the rows by more."""
    central, draws, first = source.central, source.coefficients, len(source.equations)
    design, noise, mean = source.design[first:], source.noise(central)[first:], draws.mean(axis=1)
    misses = central.problem.observed(central.problem.nowhere) - design @ mean
    found: dict[int, Objection] = {}
    terms = zip(source.basis.pieces, centrings(source.basis, design), metrics, shapes, strict=False)
    for piece, centring, metric, own in terms:
        centred = piece.at_nodes - centring
        variances = (centred @ draws[piece.columns]).var(axis=1)
        sds = np.sqrt(np.maximum(variances, np.median(variances)) + 1e-300)
        start = mean[piece.columns, None]
        # A term that lies so near to a constant lies as near to any shape that a constant has.
        is_weak = np.max(np.abs(centred @ start[:, 0]) / sds) < _FAR / 2
        for rule, shape in own.items():
            if is_weak and shape.lower <= 0 <= shape.upper:
                continue
            move = (nearest(Metric.of(metric), walls_of([shape], piece.basis, 0.0), start).points - start)[:, 0]
            scores = np.abs(centred @ move) / sds
            worsening = ((misses - (design[:, piece.columns] - centring) @ move) ** 2 - misses**2) / (noise + 1e-300)
            if scores.max() > _FAR and worsening.sum() > _WORSE:
                rows = np.argsort(-worsening, kind="stable")[:_MOST_ROWS]
                point = _place(central.problem.domain, piece, shape, int(scores.argmax()))
                found.setdefault(rule, Objection(rule, point, tuple(rows[worsening[rows] > 0].tolist())))
    return [found[rule] for rule in sorted(found)]


def _place(domain: np.ndarray, piece: Piece, shape: Shape, node: int) -> np.ndarray:
    """The middle of the domain, but for the term's own inputs."""
    point = domain.mean(axis=1)
    point[piece.axes] = np.clip(piece.basis.nodes[node], *shape.boxes[0].T)
    return point
