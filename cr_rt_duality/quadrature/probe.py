"""Point values, bounds and discontinuities of UFL expressions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl

from ..errors import format_point
from ..mesh.fields import lattice
from ..mesh.grid import Grid
from ..parallel import first_point, total
from . import ranges
from .integrate import rule
from .pieces import Pieces
from .tape import Tape
from .translate import Expr, translate

_ONE_POINT = np.ones((1, 1))


def is_polynomial(grid: Grid, expression: Expr, degree: int) -> bool:
    """Whether the expression is, by its form, a polynomial of this degree on each cell."""
    return translate(grid, expression).degree <= degree


class Evaluator:
    """Evaluates an expression again and again, as the arrays of its cell fields change.

    Without barycentric points it takes the barycentres, and leaves out the axis of the points.
    """

    def __init__(self, grid: Grid, expression: Expr, points: np.ndarray | None = None):
        self._tape, self._cells = translate(grid, expression), Pieces.of(grid)
        self._points = rule(grid.dim, 1)[0] if points is None else points
        axis = () if points is None else (len(points),)
        self._shape = (*ufl.as_ufl(expression).ufl_shape, *axis, grid.size)

    def __call__(self) -> np.ndarray:
        return self._tape.evaluate(self._cells, self._points).reshape(self._shape)


def evaluate(expression: Expr, pieces: Pieces, points: np.ndarray) -> np.ndarray:
    """Values at barycentric points of each piece: (*shape, points, pieces).

    On the rim of a piece, a conditional takes the branch that it takes just inside.
    """
    tape = translate(pieces.grid, expression)
    if tape.comparison is None:
        values = tape.evaluate(pieces, points)
    else:
        values = np.empty((len(tape.outputs), len(points), len(pieces)))
        for row, point in enumerate(points):
            inside = point + 1e-7 * (1 / len(point) - point)
            _one_sided(tape, pieces.renumbered(), point[None], inside[None], values[:, row])
    return values.reshape(*ufl.as_ufl(expression).ufl_shape, len(points), len(pieces))


def _one_sided(
    tape: Tape, pieces: Pieces, point: np.ndarray, inside: np.ndarray, values: np.ndarray
) -> None:
    if tape.comparison is None:
        values[:, pieces.owners] = tape.evaluate(pieces, point)[:, 0]
        return
    left, right = tape.comparison.evaluate(pieces, inside)[:, 0]
    signs = (left > right) * 1 - (left < right)
    for sign in np.unique(signs):
        _one_sided(tape.given(int(sign)), pieces[signs == sign], point, inside, values)


class Extremes(NamedTuple):
    """On each piece, low ≤ expression ≤ high; `least` and `most` are values that it takes."""

    low: np.ndarray
    high: np.ndarray
    least: np.ndarray
    most: np.ndarray


def extremes(
    expression: Expr, pieces: Pieces, is_sharp: Callable[[Extremes], np.ndarray]
) -> Extremes:
    """Bound an expression on each piece, subdividing within a budget until `is_sharp` holds.

    Collective. The arrays have the shape (*shape of the expression, pieces). Values that the
    expression takes are NaN where NaN was met.
    """
    tape, comm = translate(pieces.grid, expression), pieces.grid.comm
    shape = (*ufl.as_ufl(expression).ufl_shape, len(pieces))
    if tape.degree <= 1:
        corners = tape.evaluate(pieces, lattice(pieces.dim, int(tape.degree)))
        return Extremes(
            *[corners.min(axis=1).reshape(shape), corners.max(axis=1).reshape(shape)] * 2
        )
    # Maxima are kept as the minima of the negative.
    minima = np.full((4, len(tape.outputs), len(pieces)), np.inf)
    flip = np.array([1, -1, 1, -1])[:, None, None]
    active, budget = pieces.renumbered(), 20_000 + total(comm, len(pieces))
    for halvings_left in range(12, -1, -1):
        samples = tape.evaluate(active, rule(active.dim, 2)[0])
        found = flip * np.array([*ranges.bounds(tape, active), samples.min(1), samples.max(1)])
        with np.errstate(invalid="ignore"):
            np.minimum.at(minima[2:].T, active.owners, found[2:].T)
            found[2:] = minima[2:, :, active.owners]
            refine = ~np.all(is_sharp(Extremes(*(flip * found))), axis=0)
        budget -= (cost := total(comm, refine) * 2**active.dim)
        is_last = not halvings_left or not cost or budget < 0
        done = ~refine | is_last
        np.minimum.at(minima[:2].T, active.owners[done], np.fmax(found[:2, :, done], -np.inf).T)
        if is_last:
            break
        active = active[refine].halved()
    return Extremes(*(flip * minima).reshape(4, *shape))


def find_jump(expression: Expr, pieces: Pieces, size: float, on_rim: bool) -> str | None:
    """Where a conditional makes the expression jump inside a piece, or None. Collective.

    Args:
        size: The size of the expression, against which rounding is measured.
        on_rim: Whether a jump between the inside of a piece and its rim counts.
    """
    tape, comm = translate(pieces.grid, expression), pieces.grid.comm
    switches = [i for i, node, _ in tape.steps if node.op == "less" and node.degree > 0]
    if not switches:
        return None
    branches, found = Tape(tape.nodes, switches), []
    ends = lattice(pieces.dim, 2 * pieces.dim)
    ends = ends[(ends == 0).any(axis=1)]
    centre = rule(pieces.dim, 1)[0][0]
    ends = ends if on_rim else ends + 1e-7 * (centre - ends)
    budget = 20_000 + total(comm, len(pieces))
    for _ in range(12):
        differs = (branches.evaluate(pieces, ends) != branches.evaluate(pieces, centre[None])).any(
            0
        )
        end, piece = np.nonzero(differs)
        corners = pieces[piece].barycentric
        segments = np.array(
            [centre @ corners.swapaxes(0, 1), np.einsum("nc,cin->in", ends[end], corners)]
        )
        found.append(_jumps_on(tape, branches, pieces[piece].with_corners(segments), size))
        # An island that no segment meets shows as an open comparison.
        low, high = ranges.bounds(branches, pieces)
        pieces = pieces[(low != high).any(axis=0) & ~differs.any(axis=0)]
        budget -= (cost := total(comm, len(pieces)) * 2**pieces.dim)
        if not cost or budget < 0:
            break
        pieces = pieces.halved()
    point = first_point(comm, np.concatenate(found, axis=1))
    return None if point is None else format_point(point)


def _jumps_on(tape: Tape, branches: Tape, segments: Pieces, size: float) -> np.ndarray:
    """Close in on the change of branch on each segment, and give the points where values jump."""
    if not len(segments):
        return np.empty((segments.grid.dim, 0))

    def at(what: Tape, points: np.ndarray) -> np.ndarray:
        return what.evaluate(segments.with_corners(points[None]), _ONE_POINT)[:, 0]

    start, end = segments.barycentric
    home, differences = at(branches, start), []
    for _ in range(2):
        for _ in range(18):
            middle = (start + end) / 2
            left_home = (at(branches, middle) != home).any(axis=0)
            start, end = np.where(left_home, start, middle), np.where(left_home, middle, end)
        with np.errstate(invalid="ignore"):
            differences.append(np.abs(at(tape, start) - at(tape, end)).max(axis=0))
    # Across a kink or a root, the difference shrinks with the segment; across a jump it stays.
    jumps = (differences[1] > 0.5 * differences[0]) & (differences[1] > 1e-10 * size)
    return segments.with_corners(end[None])[jumps].coordinates()[:, 0]
