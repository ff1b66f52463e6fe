"""Data against the modes of the sorted cells and facets, by fixed rules.

They are exact for polynomials of the modes' degree, and the elastic bound relies on that.
"""

from math import comb

import numpy as np

from ...mesh import Grid
from ...quadrature import Pieces, is_polynomial, sampled
from ...spaces import moment_rule
from ...support import Expr
from ..measure.means import Piecewise, nonzero_pieces
from .load import Load


def sorted_cells(grid: Grid) -> Pieces:
    """All cells, with sorted corners."""
    return Pieces.of(grid).with_corners(grid.frames.corners)


def cell_moments(grid: Grid, f: Expr, degree: int, exactness: int) -> np.ndarray:
    """The means of a datum against the modes of a degree: (*shape, modes, cells)."""
    points, tests = moment_rule(grid.dim, degree, exactness)
    return tests @ sampled(f, sorted_cells(grid), points)


def facet_moments(grid: Grid, pieces: Piecewise, degree: int) -> np.ndarray:
    """The same on each sorted facet: (*shape, modes, facets, cells)."""
    points, tests = moment_rule(grid.dim - 1, degree, 2 * degree + 5)
    moments = np.zeros((*pieces[0][1].ufl_shape, len(tests), grid.dim + 1, grid.size))
    others = np.array([np.delete(np.arange(grid.dim + 1), i) for i in range(grid.dim + 1)])
    for facets, expression in nonzero_pieces(grid, pieces):
        places = grid.frames.places(np.asarray(facets.facets), facets.cells)
        corners = grid.frames.corners[others[places].T, :, facets.cells].swapaxes(1, 2)
        values = sampled(expression, facets.with_corners(corners), points)
        moments[..., places, facets.cells] = tests @ values
    return moments


def load_moments(load: Load, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of f and of g against the modes, with the load's own means."""
    grid = load.grid
    f = np.zeros((*load.f.ufl_shape, comb(degree + grid.dim, degree), grid.size))
    if not is_polynomial(grid, load.f, 0):
        f = cell_moments(grid, load.f, degree, 2 * degree + 1)
    f[..., 0, :] = load.means
    g = facet_moments(grid, load.g, degree)
    if any(piece != 0 for _, piece in load.g):
        g[..., 0, :, :] = grid.frames.sorted(load.g_means)
        g *= grid.frames.map.facet_measures
    return f * grid.map.volumes, g
