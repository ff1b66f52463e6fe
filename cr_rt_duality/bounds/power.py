"""By how much the gap G(s) = φ(r) − r·s + |s|^q / q can rise within a radius of the flux y.

G is convex and nowhere negative. So for |τ| ≤ radius, any 0 < θ ≤ 1 and ξ = τ / θ,

    G(y + τ) ≤ G(y) + θ (G(y) + |y + ξ|^q / q + |y − ξ|^q / q − 2 |y|^q / q),

and the second difference is bounded by the range of |y| and of q on the cell.
"""

import numpy as np

from ..quadrature import Pieces, extremes
from ..spaces import CellField
from ..support import Expr, lengths

_SHARES = 4.0 ** -np.arange(20)[:, None]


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
        rises = _SHARES * (np.maximum(gaps, 0) + differences * grid.volumes)
    return np.where(radius > 0, np.fmin.reduce(rises), 0)
