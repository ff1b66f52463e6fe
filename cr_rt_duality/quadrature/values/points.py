"""Values of UFL expressions at points, and their rounding errors."""

from dataclasses import replace

import numpy as np
import ufl

from ...mesh import Grid
from ...spaces import rule
from ...support import Expr, lengths
from ..enclosures import discs
from ..pieces import Pieces
from ..tapes.tape import Tape, outcomes
from ..tapes.translate import translate

# Shares of the way from a point to the centre, as dense near the point as Chebyshev's.
_WAY = np.sin(np.arange(1, 10) * np.pi / 20) ** 2


def polynomial_degree(grid: Grid, expression: Expr) -> float:
    """The degree that the form of an expression shows on each cell; infinite if it has none."""
    return translate(grid, expression).degree


def is_polynomial(grid: Grid, expression: Expr, degree: int) -> bool:
    """Whether the expression is, by its form, a polynomial of this degree on each cell."""
    return polynomial_degree(grid, expression) <= degree


class Evaluator:
    """Evaluates an expression again and again, as the arrays of its cell fields change.

    Without barycentric points it takes the barycentres, and leaves out the axis of the points.
    With `corners`, the points refer to those.
    """

    def __init__(
        self,
        grid: Grid,
        expression: Expr,
        points: np.ndarray | None = None,
        corners: np.ndarray | None = None,
    ):
        self._tape = translate(grid, expression)
        self._cells = replace(Pieces.of(grid), corners=corners)
        self._points = rule(grid.dim, 1)[0] if points is None else points
        axis = () if points is None else (len(points),)
        self._shape = (*ufl.as_ufl(expression).ufl_shape, *axis, grid.size)

    def __call__(self) -> np.ndarray:
        return self._tape.evaluate(self._cells, self._points).reshape(self._shape)

    def rounding_errors(self, of_points: bool = False) -> np.ndarray:
        """By how much rounding can change the values at the barycentres."""
        return discs.rounding_errors(self._tape, self._cells, of_points).reshape(self._shape)


def evaluate(expression: Expr, pieces: Pieces, points: np.ndarray) -> np.ndarray:
    """Values at barycentric points of each piece: (*shape, points, pieces).

    On the rim of a piece, a conditional takes the branch that it takes just inside, and a value
    like 0 / 0 is the limit from there.
    """
    tape = translate(pieces.grid, expression)
    if tape.comparison is None:
        values = tape.evaluate(pieces, points)
    else:
        values = np.stack([_one_sided(tape, pieces, point) for point in points], axis=1)
    for row in np.flatnonzero(np.isnan(values).any(axis=(0, 2))).tolist():
        is_nan = np.isnan(values[:, row]).any(axis=0)
        values[:, row, is_nan] = _limits(tape, pieces[is_nan], points[row])
    return values.reshape(*ufl.as_ufl(expression).ufl_shape, len(points), len(pieces))


def _limits(tape: Tape, pieces: Pieces, point: np.ndarray) -> np.ndarray:
    """The limits at a point of each piece, on the way from its centre: (outputs, pieces)."""
    centres = pieces.barycentric.mean(axis=0)

    def places(step: float) -> Pieces:
        return pieces.points(point[None] + step * (1 / len(point) - point))

    def at(step: float) -> np.ndarray:
        # As the first corner of a piece, a point keeps its digits close to a vertex.
        segments = pieces.with_corners(np.array([places(step).barycentric[0], centres]))
        return _one_sided(tape, segments, np.array([1.0, 0.0]))

    values = at(1e-50)
    for step in (1e-15, 1e-13, 1e-11, 1e-9, 1e-7):
        if (is_nan := np.isnan(values).any(axis=0)).any():
            values = np.where(is_nan, at(step), values)
    # So close by, (exp(x) − 1) / x has no digits left. Its limit is extrapolated from further off.
    with np.errstate(all="ignore"):
        noise = discs.rounding_errors(tape, places(1e-9))
        if (np.isfinite(values) & (noise <= 1e-10 * np.abs(values))).all():
            return values
        samples = np.array([at(step) for step in _WAY])
        rough, fine = _extrapolated(samples[:-1]), _extrapolated(samples)
        doubt = 10 * np.abs(fine - rough) + 1e-12 * (size := np.abs(samples).max(axis=0))
        is_better = (doubt < 1e-6 * size) & ~(noise < doubt) & ~(np.abs(values - fine) < doubt)
    return np.where(is_better, fine, values)


def _extrapolated(samples: np.ndarray) -> np.ndarray:
    """The value at zero of the polynomial through samples at the first steps of the way."""
    steps = _WAY[: len(samples), None]
    weights = (steps / (steps - steps.T + np.diag(steps[:, 0]))).prod(axis=0)
    return np.tensordot(weights, samples, 1)


def sampled(expression: Expr, pieces: Pieces, points: np.ndarray) -> np.ndarray:
    """Like `evaluate`, for points inside the pieces, and with zero for what is not finite."""
    values = translate(pieces.grid, expression).evaluate(pieces, points)
    values[~np.isfinite(values)] = 0
    return values.reshape(*ufl.as_ufl(expression).ufl_shape, len(points), len(pieces))


def rounding_noise(expression: Expr, pieces: Pieces) -> np.ndarray:
    """The size of the rounding errors in the values on each piece, from a running error analysis.

    It is taken at one point towards each corner, so that no single zero hides it.
    """
    tape, count = translate(pieces.grid, expression), pieces.dim + 1
    if tape.degree == 0:
        return np.zeros(len(pieces))
    points = pieces.points(0.6 * np.eye(count) + 0.4 / count)
    errors = np.nan_to_num(discs.rounding_errors(tape, points, of_points=True), posinf=0)
    return lengths(errors).reshape(count, len(pieces)).max(axis=0)


def _one_sided(tape: Tape, pieces: Pieces, point: np.ndarray) -> np.ndarray:
    """The values at a point of each piece, in the branches that hold just inside it."""
    if tape.comparison is None:
        return tape.evaluate(pieces, point[None])[:, 0]
    inside = point if point.all() else point + 1e-7 * (1 / len(point) - point)
    if tape.is_crowded or tape.switches is not None:
        return tape.evaluate(pieces, np.array([inside, point]), True)[:, 1]
    values = np.empty((len(tape.outputs), len(pieces)))
    found = outcomes(*tape.comparison.evaluate(pieces, inside[None])[:, 0])
    for outcome in np.unique(found).tolist():
        chosen = found == outcome
        values[:, chosen] = _one_sided(tape.given(outcome), pieces[chosen], point)
    return values
