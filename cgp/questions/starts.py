"""Where a search over a space looks first."""

import numpy as np

from cgp.questions.quantity import Curves
from cgp.questions.space import Space


def searched_units(curves: Curves, space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """The unit coordinates of `count` even points and of the rows, which alone show a narrow peak.

    Where the rows fill a small part of the space, half as many even points again lie in that part.
    """
    quantity = curves.quantity
    parts = [space.even_units(count, rng), space.units(curves.extreme_rows(space.box))]
    if near := space.around(quantity.rows(space.box), quantity.spacing()):
        parts.append(space.units(near.points(near.even_units(count // 2, rng))))
    return np.vstack(parts)
