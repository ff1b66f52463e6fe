"""Data against the modes of cells and facets, by fixed rules.

They are exact for polynomials of the modes' degree, and the elastic bound relies on that.
"""

from math import comb

import numpy as np

from ...quadrature import Pieces, is_polynomial, sampled
from ...spaces import Frames, moment_rule
from ..measure.means import Piecewise
from .load import Load


def cells_of(frames: Frames) -> Pieces:
    """All cells, with sorted corners."""
    return Pieces.of(frames.grid).with_corners(frames.corners)


def cell_moments(frames: Frames, load: Load, degree: int) -> np.ndarray:
    """The integrals of f against the modes of a degree: (*shape, modes, cells)."""
    grid = frames.grid
    moments = np.zeros((*load.f.ufl_shape, comb(degree + grid.dim, degree), grid.size))
    if not is_polynomial(grid, load.f, 0):
        points, tests = moment_rule(grid.dim, degree, 2 * degree + 1)
        moments = tests @ sampled(load.f, cells_of(frames), points)
    moments[..., 0, :] = load.means
    return moments * grid.map.volumes


def facet_moments(frames: Frames, pieces: Piecewise, degree: int) -> np.ndarray:
    """The means of a datum against each sorted facet's modes: (*shape, modes, facets, cells)."""
    grid = frames.grid
    points, tests = moment_rule(grid.dim - 1, degree, 2 * degree + 5)
    moments = np.zeros((*pieces[0][1].ufl_shape, len(tests), grid.dim + 1, grid.size))
    others = np.array([np.delete(np.arange(grid.dim + 1), i) for i in range(grid.dim + 1)])
    for flags, expression in pieces:
        if expression != 0:
            facets = Pieces.of(grid, flags)
            places = (frames.order[:, facets.cells] == facets.facets).argmax(axis=0)
            corners = frames.corners[others[places].T, :, facets.cells].swapaxes(1, 2)
            values = sampled(expression, facets.with_corners(corners), points)
            moments[..., places, facets.cells] = tests @ values
    return moments


def outflow_moments(frames: Frames, load: Load, degree: int) -> np.ndarray:
    """The integrals of g against the modes of each sorted facet."""
    moments = facet_moments(frames, load.g, degree)
    if any(g != 0 for _, g in load.g):
        moments[..., 0, :, :] = frames.sorted(load.g_means)
        moments *= frames.map.facet_measures
    return moments


def load_moments(frames: Frames, load: Load, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of f and of g."""
    return cell_moments(frames, load, degree), outflow_moments(frames, load, degree)
