"""By how much the gap G(s) = φ(r) − r·s + |s|^q / q can rise within a radius of the flux y.

G is convex and nowhere negative. So for |τ| ≤ radius, any 0 < θ ≤ 1 and ξ = τ / θ,

    G(y + τ) ≤ G(y) + θ (G(y) + |y + ξ|^q / q + |y − ξ|^q / q − 2 |y|^q / q),

and the second difference is bounded by the range of |y| and of q on the cell.
"""

from typing import NamedTuple

import numpy as np
import ufl

from ...admissible import Primal
from ...data import Load, norms
from ...quadrature import Pieces, extremes
from ...spaces import CellField, differentiate, restricted
from ...support import Expr, anywhere, lengths

_SMALL = 0.05
_SHARES = 4.0 ** -np.arange(20)[:, None]


class Lifted(NamedTuple):
    """∇v as slope + rest, with |rest| ≤ radius; where that is not 0, the slope is polynomial."""

    slope: Expr
    rest: Expr
    radius: np.ndarray
    polynomial: CellField


def small_lifting(v: Primal, load: Load) -> Lifted | None:
    """Take the lifting of u_D out of ∇v where it is small.

    In 3D, no budget would enclose a power of a sum whose terms cancel as those of the lifting do.
    The rise of the gap within that bound covers it.
    """
    grid = load.grid
    if grid.dim < 3 or not load.scheme.uses_majorants or v.lifting == 0:
        return None
    slope = CellField(grid, differentiate(grid, v.polynomial.coefficients))
    sizes, near = lengths(slope.coefficients.mean(axis=-2)), grid.strip(load.boundary.dirichlet)
    atol = 1e-8 * np.sqrt(grid.integral(sizes**2))
    if (found := norms(ufl.grad(v.lifting), Pieces.of(grid, near), 1, atol)) is None:
        return None
    radius = np.zeros(grid.size)
    radius[near] = found
    is_small = radius <= _SMALL * sizes
    if not anywhere(grid.comm, ~is_small):
        return Lifted(slope, ufl.grad(v.lifting), radius, slope)
    left_out = restricted(grid, is_small, ufl.grad(v.lifting), ufl.zero(grid.dim))
    kept = restricted(grid, is_small, slope, ufl.grad(v.function))
    return Lifted(kept, left_out, radius * is_small, slope)


def power_rise(exponent: Expr, y: CellField, radius: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The rise of each cell's integral, given upper bounds of those of G(y)."""
    grid, hull = y.grid, y.coefficients
    found = extremes(
        exponent, Pieces.of(grid), lambda found: (found.low > 1) & (found.high < 2 * found.most)
    )
    centre = hull.mean(axis=-2, keepdims=True)
    along = (hull * centre).sum(axis=tuple(range(hull.ndim - 2))).min(axis=0)
    least, most = along / (lengths(centre) + 1e-300), lengths(hull, keep=2).max(axis=0)
    step, ends = radius / _SHARES, np.array([np.maximum(found.low, 1), found.high])[:, None]
    below, above = np.minimum(ends, 2), np.maximum(ends, 2)
    with np.errstate(all="ignore"):
        # Up to q = 2, the second difference is largest at y = 0, and the curvature nearest to it.
        pointed = 2 * (step**below).max(axis=0) / below[0]
        curved = (np.maximum(least - step, 0) ** (below - 2)).max(axis=0) * step**2
        steep = (above[1] - 1) * ((most + step) ** (above - 2)).max(axis=0) * step**2
        differences = np.maximum(np.fmin(pointed, curved) * (ends[0] < 2), steep * (ends[1] >= 2))
        rises = _SHARES * (np.maximum(gaps, 0) + differences * grid.map.volumes)
    return np.where(radius > 0, np.fmin.reduce(rises), 0)
