"""The conjugate φ* of ½ |r|² on a ball of radius R, on cells in which |y| crosses R.

For any number λ ≥ 0, φ*(y) ≤ |y|² / (2 (1 + λ)) + λ R² / 2. The Bernstein polynomials are not
negative and sum to one, so each may weight that inequality with a λ of its own. The result is a
polynomial in y, with no interface for quadrature to follow.
"""

import numpy as np
import ufl

from ...data import Scheme
from ...mesh import bernstein
from ...quadrature import Pieces, sampled
from ...spaces import CellField, restricted, rule
from ...support import Expr

_DEGREES = {2: 8, 3: 6}
_CROSSING = 1e-3


def across_yielding(gap: Expr, r: Expr, y: CellField, radius: Expr, scheme: Scheme) -> Expr:
    """A majorant of the gap ½ |r|² − r·y + φ*(y), which is that gap on all other cells."""
    if not scheme.uses_majorants:
        return gap
    grid, degree = y.grid, _DEGREES[y.grid.dim]
    points, weights = rule(grid.dim, degree + 2 * y.degree)
    ratios = sampled(ufl.inner(y, y) / radius**2, Pieces.of(grid), points)
    tests = bernstein(points, degree).T * weights
    multipliers = np.sqrt(np.maximum(tests @ ratios / tests.sum(axis=1, keepdims=True), 1)) - 1
    savings = CellField(grid, multipliers / (1 + multipliers) * (1 - 1e-14))
    majorant = ufl.inner(r - y, r - y) - savings * ufl.inner(y, y)
    majorant += CellField(grid, multipliers) * radius**2
    # The samples only choose between two bounds. They miss the corners, so their range is widened.
    low, high = ratios.min(axis=0) - 1, ratios.max(axis=0) - 1
    margin = (high - low) / 3 * (grid.dim == 3) - _CROSSING
    return restricted(grid, (low < margin) & (high > -margin), majorant / 2, gap)
