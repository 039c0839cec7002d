"""Adaptive integration of a term's weight, which is a known formula, at many points at once.

The range of the term's integrals is mapped to the unit cube, and cut into cells on which the weight is close to a
polynomial. Samples alone can miss a narrow feature. But a formula can only turn sharply where the argument of one of
its functions nears zero, so those arguments are watched too.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import sympy
from scipy import special

from cgp import limits
from cgp.errors import InputError
from cgp.operators.formulas import Applied, Greater, Lesser, Magnitude, Sign, describe, evaluate, input_symbols
from cgp.operators.normal_form import Term
from cgp.parallel import chunks


@attrs.frozen
class Effort:
    """How hard to try, which depends on the number of nested integrals."""

    order: int
    """Gauss nodes along each side of a cell."""
    tolerance: float
    """For a polynomial's misfit on a cell, over the whole mass. The error of the integral is far smaller."""
    most_samples: int
    """In all the cells of one point."""
    blind_cuts: int
    """The first cells along each side, where a Python function hides what it does between samples."""

    @classmethod
    def of(cls, term: Term) -> "Effort":
        """The effort for a term."""
        return _EFFORTS.get(len(term.integrals), _DEEP_EFFORT)


_EFFORTS = {1: Effort(16, 1e-9, 2**14, 64), 2: Effort(12, 1e-6, 2**18, 4), 3: Effort(8, 1e-4, 2**18, 2)}
_DEEP_EFFORT = Effort(6, 1e-4, 2**18, 1)

_UNRESOLVED = 1e-3
"""The misfit, over the mass, past which a point's integral is reported as coarse; or beside a pole, refused."""
_THINNEST = 2.0**-40
"""A thinner cell has too few floating-point numbers for its nodes."""
_BESIDE_A_POLE = 2.0**-20
"""In a cell this thin, a weight with a pole at its edge is a plain power of the distance, and rounding still small."""
_POWER_LAW = 1e-4
"""By how much the log of such a weight may miss a straight line in the log of the distance."""
_DIVERGENT = 0.999
"""From this power of 1/distance on, the integral is infinite, or too near that to be told apart."""
_INSET = 1e-9
"""A cell's edges are sampled this far inside it, so that a jump on an edge does not count."""
_NEAR_ZERO = 0.05
"""An argument that comes closer to zero than this share of its range on a cell may reach it between samples."""
_SMOOTH_TURN = 8.0
"""The range of its argument over which a function such as exp or tanh can be followed by one cell's samples."""
_SAMPLES_AT_ONCE = 2**23


@attrs.frozen(eq=False)
class Cells:
    """Boxes in the unit cube, each of which belongs to one point."""

    row: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """All the cells of `parts`."""
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("row", "low", "high")))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Any) -> "Cells":
        return Cells(self.row[chosen], self.low[chosen], self.high[chosen])

    @property
    def widths(self) -> np.ndarray:
        """The length of each side."""
        return self.high - self.low

    def places(self, shares: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each axis, the (cells, m) coordinates at those shares of the side."""
        return [self.low[:, [axis]] + self.widths[:, [axis]] * share for axis, share in enumerate(shares)]

    def cut(self, axes: np.ndarray, shares: np.ndarray) -> "Cells":
        """Both parts of each cell, cut at that share of that side."""
        side = np.arange(len(self)), axes
        middle_low, middle_high = self.low.copy(), self.high.copy()
        middle_low[side] = middle_high[side] = self.low[side] + shares * self.widths[side]
        return Cells.joined([Cells(self.row, self.low, middle_high), Cells(self.row, middle_low, self.high)])


@attrs.frozen(eq=False)
class Partition:
    """Cells on which a weight is resolved, and its integral at each point."""

    cells: Cells
    masses: np.ndarray
    """For each cell, the integral of the weight's magnitude."""
    poles: np.ndarray
    """For a cell that ends in a pole, where samples are of no use, the integral of the weight. For others, 0."""
    totals: np.ndarray
    coarse: np.ndarray
    """The points at which the effort ran out too early."""


def partition(term: Term, points: np.ndarray) -> Partition:
    """Resolve the term's weight at each of (n, d) points. The cells of a point depend on that point alone."""
    parts, cells, samples = [], [], 0
    effort = Effort.of(term)
    for rows in chunks(len(points), _SAMPLES_AT_ONCE // effort.most_samples):
        part = _refine(term, points[rows], effort)
        samples += len(part.cells) * (effort.order + 2) ** len(term.integrals)
        limits.WEIGHT_SAMPLES.check(samples * len(points) / rows.stop)
        parts.append(_rejoined(term, points[rows], part, effort) if _is_blind(term) else part)
        cells.append(attrs.evolve(parts[-1].cells, row=parts[-1].cells.row + rows.start))
    columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("masses", "poles", "totals", "coarse")
    )
    return Partition(Cells.joined(cells), *columns)


def integrate(term: Term, points: np.ndarray) -> tuple[np.ndarray, bool]:
    """The integral of the term's weight at each point, and whether any is coarse."""
    if not term.integrals or not len(points):
        return np.array(sample(term, points, [])[1]), False
    _, first, inverse = np.unique(points * weight_varies_along(term, points.shape[1]), True, True, axis=0)
    resolved = partition(term, points[first])
    return resolved.totals[inverse.ravel()], bool(resolved.coarse.any())


def weight_varies_along(term: Term, inputs: int) -> np.ndarray:
    """For each input, whether the weight or a limit holds it."""
    used = attrs.evolve(term, point=()).formulas.free_symbols
    return np.array([symbol in used for symbol in input_symbols(inputs)])


def sample(term: Term, points: np.ndarray, places: Sequence[np.ndarray]) -> tuple[dict, np.ndarray]:
    """The values of all symbols, and the weight times the Jacobian, on a grid in the unit cube for each point.

    `places` holds the (n, m) coordinates along each axis. The results broadcast to (n, m₁, m₂, …).
    """
    depth = len(places)
    columns = points.T.reshape(points.shape[1], len(points), *(1,) * depth)
    values = dict(zip(input_symbols(points.shape[1]), columns, strict=True))
    jacobian = 1.0
    with np.errstate(all="ignore"):
        for axis, (integral, place) in enumerate(zip(term.integrals, places, strict=True)):
            low, high = evaluate(integral.low, values), evaluate(integral.high, values)
            shape = len(place), *(1,) * axis, place.shape[1], *(1,) * (depth - axis - 1)
            values[integral.variable] = low + (high - low) * place.reshape(shape)
            jacobian = jacobian * (high - low)
        # An empty range holds nothing, even at a pole of the weight.
        weights = np.where(jacobian == 0, 0, jacobian * evaluate(term.weight, values))
    return values, np.broadcast_to(weights, (len(points), *(place.shape[1] for place in places)))


def require_finite(finite: np.ndarray, points: np.ndarray) -> None:
    """Refuse the first point that is not marked `finite`."""
    if not finite.all():
        place = describe(points[finite.argmin()])
        raise InputError(
            f"A coefficient, limit or moved input of an operator is not finite at x = {place}. "
            "If it is that of an integral with a pole at its limit, take any derivative under the integral."
        )


@functools.cache
def gauss_legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of Gauss's rule on 0..1."""
    places, shares = special.roots_legendre(count)
    return (places + 1) / 2, shares / 2


def gauss_shares(counts: Sequence[int]) -> np.ndarray:
    """The weights of a product of Gauss rules on the unit cube."""
    return functools.reduce(np.multiply.outer, [gauss_legendre(count)[1] for count in counts], np.ones(()))


def _refine(term: Term, points: np.ndarray, effort: Effort) -> Partition:
    """Cut cells in rounds, until each is resolved or its point has too many."""
    size, depth = len(points), len(term.integrals)
    blind = _is_blind(term)
    cells = _even_cells(size, depth, effort.blind_cuts if blind else 1)
    most_cells = effort.most_samples / (effort.order + 2) ** depth
    count, (hidden, met_a_pole) = np.bincount(cells.row), np.zeros((2, size), dtype=bool)
    totals, mass, doubt = np.zeros((3, size))
    kept, kept_masses, kept_poles = [], [], []
    while len(cells):
        values, weights = sample(term, points[cells.row], cells.places([_probes(effort.order)] * depth))
        sums, masses, misfits = _measure(weights, cells, points)
        poles = _integrals_up_to_poles(weights, cells, points)
        ends = poles != 0
        sums[ends], masses[ends], misfits[ends] = poles[ends], np.abs(poles[ends]), 0
        whole_mass = mass + np.bincount(cells.row, masses, size)
        misfit = misfits.max(axis=1)
        turns = _sharp_turns(term, values, cells, effort.order)
        axes = np.where(turns.suspect, turns.axes, misfits.argmax(axis=1))

        wanted = (turns.suspect & ~ends) | (misfit > effort.tolerance * whole_mass[cells.row])
        is_infinite = ~np.isfinite(weights).reshape(len(cells), -1).all(axis=1)
        met_a_pole[cells.row[is_infinite | (wanted & (cells.widths.min(axis=1) <= _BESIDE_A_POLE))]] = True
        wanted &= cells.widths[np.arange(len(cells)), axes] > _THINNEST
        count += np.bincount(cells.row[wanted], minlength=size)
        done = ~wanted | (count[cells.row] > most_cells)

        totals += np.bincount(cells.row, sums * done, size)
        mass += np.bincount(cells.row, masses * done, size)
        doubt += np.bincount(cells.row, np.minimum(misfit, masses) * done, size)
        hidden[cells.row[wanted & done & turns.unseen]] = True
        kept.append(cells[done])
        kept_masses.append(masses[done])
        kept_poles.append(poles[done])
        cells = cells[~done].cut(axes[~done], turns.shares[~done])
    if (is_lost := met_a_pole & (doubt > _UNRESOLVED * mass)).any() and _divides(term):
        raise _strong_pole(points[is_lost.argmax()], "is too strong to be integrated accurately")
    if blind and not weight_varies_along(term, points.shape[1]).any():
        hidden |= mass == 0
    coarse = hidden | (doubt > _UNRESOLVED * mass)
    return Partition(Cells.joined(kept), np.concatenate(kept_masses), np.concatenate(kept_poles), totals, coarse)


def _integrals_up_to_poles(weights: np.ndarray, cells: Cells, points: np.ndarray) -> np.ndarray:
    """For each cell of a single integral in which the weight is c / distance^power from one edge, its exact integral.

    Halving such a cell never ends: with a power of 0.9, a sixteenth of the mass lies within 1e-12 of the pole.
    """
    result, thin = np.zeros(len(cells)), np.flatnonzero(cells.widths[:, 0] <= _BESIDE_A_POLE)
    if weights.ndim != 2 or not len(thin):
        return result
    samples = weights[thin, 1:-1]
    design = np.vander(-np.log(gauss_legendre(samples.shape[1])[0]), 2)
    with np.errstate(all="ignore"):
        for from_the_edge in (samples, samples[:, ::-1]):
            logs = np.log(from_the_edge * np.sign(samples[:, :1]))
            power, log_size = line = np.linalg.pinv(design) @ logs.T
            fits = (np.abs(design @ line - logs.T).max(axis=0) < _POWER_LAW) & (power > 100 * _POWER_LAW)
            if (diverges := fits & (power > _DIVERGENT)).any():
                raise _strong_pole(points[cells.row[thin[diverges.argmax()]]], "makes the integral infinite")
            integrals = np.sign(samples[:, 0]) * cells.widths[thin, 0] * np.exp(log_size) / (1 - power)
            result[thin[fits]] = integrals[fits]
    return result


def _divides(term: Term) -> bool:
    """Whether the weight holds a power that may be negative, as a pole needs and a narrow peak does not."""
    return any(not power.exp.is_positive for power in term.weight.atoms(sympy.Pow))


def _strong_pole(point: np.ndarray, fault: str) -> InputError:
    return InputError(
        f"A weight under an integral has a pole that {fault}, at x = {describe(point)}. A single integral may have "
        "one like 1/distance^p with p below 1. Take any derivative under the integral, as Caputo's derivative does."
    )


def _is_blind(term: Term) -> bool:
    """Whether a Python function is integrated, whose insides cannot be watched."""
    variables = {integral.variable for integral in term.integrals}
    return any(call.free_symbols & variables for call in attrs.evolve(term, point=()).formulas.atoms(Applied))


def _rejoined(term: Term, points: np.ndarray, fine: Partition, effort: Effort) -> Partition:
    """Give a point one cell again, where the first, blind cuts have found nothing that one cell would miss."""
    whole = _even_cells(len(points), len(term.integrals), 1)
    _, weights = sample(term, points, whole.places([_probes(effort.order)] * len(term.integrals)))
    sums, masses, misfits = _measure(weights, whole, points)
    smooth = np.maximum(misfits.max(axis=1), np.abs(sums - fine.totals)) <= effort.tolerance * masses
    kept = ~smooth[fine.cells.row]
    cells = Cells.joined([whole[smooth], fine.cells[kept]])
    poles = np.concatenate([np.zeros(smooth.sum()), fine.poles[kept]])
    return attrs.evolve(fine, cells=cells, masses=np.concatenate([masses[smooth], fine.masses[kept]]), poles=poles)


def _even_cells(size: int, depth: int, cuts: int) -> Cells:
    low = np.tile(np.indices((cuts,) * depth).reshape(depth, -1).T / cuts, (size, 1))
    return Cells(np.repeat(np.arange(size), cuts**depth), low, low + 1 / cuts)


@functools.cache
def _probes(order: int) -> np.ndarray:
    """Where a side is sampled: at the Gauss nodes, and at both edges."""
    return np.concatenate([[_INSET], gauss_legendre(order)[0], [1 - _INSET]])


@functools.cache
def _to_edges(order: int) -> np.ndarray:
    """The (order, 2) matrix that extends the polynomial through the Gauss nodes to both edges."""
    nodes = gauss_legendre(order)[0]
    return np.linalg.solve(
        np.polynomial.legendre.legvander(2 * nodes - 1, order - 1).T,
        np.polynomial.legendre.legvander(2 * _probes(order)[[0, -1]] - 1, order - 1).T,
    )


def _measure(weights: np.ndarray, cells: Cells, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's integral and mass, and along each axis how far a polynomial misses the weight at the edges."""
    depth, order = weights.ndim - 1, weights.shape[1] - 2
    grid, nodes = tuple(range(1, depth + 1)), (slice(None), *(slice(1, -1),) * depth)
    # Only rounding puts a node of a sliver on the pole that it closes in on.
    sliver = cells.widths.min(axis=1) < _INSET**0.5
    require_finite(np.isfinite(weights[nodes]).all(axis=grid) | sliver, points[cells.row])
    weights = np.where(np.isfinite(weights), weights, 0)
    volumes, weighted = cells.widths.prod(axis=1), weights[nodes] * gauss_shares((order,) * depth)
    misfits = np.empty((len(cells), depth))
    for axis in grid:
        lines = np.moveaxis(weights[(*nodes[:axis], slice(None), *nodes[axis + 1 :])], axis, -1)
        misfits[:, axis - 1] = np.abs(lines[..., 1:-1] @ _to_edges(order) - lines[..., [0, -1]]).mean(axis=grid)
    return volumes * weighted.sum(axis=grid), volumes * np.abs(weighted).sum(axis=grid), volumes[:, None] * misfits


class _Turns(NamedTuple):
    """For each cell, whether a function may turn sharply in it, and if so the side and the share to cut it at."""

    suspect: np.ndarray
    unseen: np.ndarray
    """Whether a whole feature may lie between the samples."""
    axes: np.ndarray
    shares: np.ndarray


def _sharp_turns(term: Term, values: dict, cells: Cells, order: int) -> _Turns:
    size, depth = cells.low.shape
    turns = _Turns(np.zeros(size, bool), np.zeros(size, bool), np.zeros(size, int), np.full(size, 0.5))
    for argument, turn in _watched(term):
        samples = evaluate(argument, values)
        samples = np.broadcast_to(samples, (size, *samples.shape[1:]))
        flat = samples.reshape(size, -1)
        inner = samples[(slice(None), *(slice(1, -1) if n > 1 else slice(None) for n in samples.shape[1:]))]
        with np.errstate(all="ignore"):
            low, high, nearest = flat.min(axis=1), flat.max(axis=1), np.abs(flat).min(axis=1)
            zero, wide = 10 * _INSET * (high - low), high - low > turn
            crosses = wide & (low < -zero) & (high > zero)
            nears = wide & (nearest > (turn or zero)) & (nearest < _NEAR_ZERO * (high - low))
            turns.unseen[nears & ~crosses & (np.abs(inner).reshape(size, -1).min(axis=1) == nearest)] = True
            found = np.flatnonzero((crosses | nears) & ~turns.suspect)
            if len(found):
                grids = np.broadcast_to(samples, (size, *(order + 2,) * depth))[found]
                turns.suspect[found] = True
                turns.axes[found], turns.shares[found] = _cut_at_root(grids, order)
    return turns


def _cut_at_root(samples: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The side along which the samples vary most, and their mean root along it, or else its middle."""
    size, depth, probes = len(samples), samples.ndim - 1, _probes(order)
    lines = np.stack([np.moveaxis(samples, axis + 1, -1).reshape(size, -1, len(probes)) for axis in range(depth)])
    axes = np.ptp(lines, axis=-1).mean(axis=-1).argmax(axis=0)
    lines = lines[axes, np.arange(size)]
    before, after = lines[..., :-1], lines[..., 1:]
    crossing = (before < 0) != (after < 0)
    roots = probes[:-1] + np.diff(probes) * before / (before - after)
    mean_root = np.where(crossing, roots, 0).sum(axis=(1, 2)) / crossing.sum(axis=(1, 2))
    return axes, np.where(np.isfinite(mean_root), mean_root, 0.5)


@functools.lru_cache(maxsize=256)
def _watched(term: Term) -> list[tuple[sympy.Expr, float]]:
    """The arguments at whose zeros the weight may turn, innermost first, and how much of each a turn takes."""
    variables = {integral.variable for integral in term.integrals}
    nodes = sympy.postorder_traversal(attrs.evolve(term, point=()).formulas)
    pairs = dict.fromkeys(pair for node in nodes for pair in _turning_arguments(node))
    return [(argument, turn) for argument, turn in pairs if argument.free_symbols & variables]


def _turning_arguments(node: sympy.Basic) -> Iterator[tuple[sympy.Expr, float]]:
    """A kink, jump or pole takes none of its argument's range."""
    if isinstance(node, Greater | Lesser):
        yield node.args[0] - node.args[1], 0.0
    elif isinstance(node, Magnitude | Sign | sympy.Abs | sympy.sign | sympy.log | sympy.atan2):
        yield node.args[0], 0.0
    elif isinstance(node, sympy.exp | sympy.tanh | sympy.cosh | sympy.sinh | sympy.atan | sympy.asinh | sympy.erf):
        yield node.args[0], _SMOOTH_TURN
    elif isinstance(node, sympy.Pow) and not (node.exp.is_Integer and node.exp > 0):
        yield node.base, 0.0
        yield node.exp * sympy.log(node.base, evaluate=False), _SMOOTH_TURN
