"""Upper bounds of the norms of data, piece by piece."""

import numpy as np
import ufl

from ...mesh import Grid
from ...quadrature import Extremes, Pieces, evaluate, extremes, integrate
from ...support import Expr, anywhere, lengths, total


def has_finite_norm(expression: Expr, pieces: Pieces, power: int) -> bool:
    """Whether `norms` gives numbers, without the work of making them sharp."""
    if power == 2:
        return norms(expression, pieces, power) is not None
    if _blows_up(expression, pieces):
        return False
    found = extremes(expression, pieces, lambda found: np.isfinite(found.high - found.low))
    return not anywhere(pieces.grid.comm, ~np.isfinite([found.low, found.high]))


def _blows_up(expression: Expr, pieces: Pieces) -> bool:
    """Whether values keep growing towards a vertex, which spares a long search for a bound."""
    corners = np.eye(pieces.dim + 1)
    steps = (corners + step * (corners.mean() - corners) for step in (1e-3, 1e-5, 1e-7, 1e-9))
    sizes = np.array([lengths(evaluate(expression, pieces, points), keep=2) for points in steps])
    return anywhere(pieces.grid.comm, (sizes[1:] > 1.2 * sizes[:-1]).all(axis=0))


def norms(
    expression: Expr, pieces: Pieces, power: int, atol: float | None = None
) -> np.ndarray | None:
    """Upper bounds of the L² norms (power 2) or the maxima (power 1); None if one is infinite.

    Args:
        atol: At a higher degree, an L² norm over all pieces that is as good as zero. The terms of
            the expression then cancel to many digits.
    """
    if power == 2:
        squares = integrate(
            ufl.inner(expression, expression), pieces, 0.02, None, atol=(atol or 0) ** 2
        )
        return np.sqrt(squares.value + squares.error) if squares.is_bounded else None

    negligible = (atol or 0) / np.sqrt(total(pieces.grid.comm, pieces.measures) or 1)

    def is_sharp(found: Extremes) -> np.ndarray:
        return np.isfinite(found.high - found.low) & (
            (found.high - found.low <= 8 * np.maximum(found.most, -found.least))
            | ((found.most == found.least) & (atol is None))
            | (found.high - found.low <= negligible)
        )

    found = extremes(expression, pieces, is_sharp, thorough=atol is not None)
    sizes = lengths(np.maximum(found.high, -found.low))
    return None if anywhere(pieces.grid.comm, ~np.isfinite(sizes)) else sizes


def unbounded_cells(grid: Grid, expression: Expr) -> np.ndarray:
    """Flags of the cells on which the first enclosure of an expression is infinite."""
    found = extremes(expression, Pieces.of(grid))
    return ~np.isfinite(lengths(found.high - found.low))
