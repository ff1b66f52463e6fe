"""Finding the cells that hold some points."""

import numpy as np
from dolfinx import geometry

from .grid import Grid

# By this share of a cell, and by the rounding of its coordinates, a point may lie outside it.
_MARGIN = 1e-10


def cells_at(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All pairs of a point and an owned cell that holds it, also on its rim.

    Returns:
        The rows of `points`, the cells, and the barycentric coordinates: (dim + 1, pairs).
    """
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not (grid.size and len(rows)):
        return rows[:0], rows[:0], np.empty((grid.dim + 1, 0))
    rounding = 8 * np.finfo(float).eps * np.abs(grid.map.corners).max(axis=(0, 1))
    padding = float((_MARGIN * grid.map.diameters + rounding).max())
    owned = np.arange(grid.size, dtype=np.int32)
    tree = geometry.bb_tree(grid.mesh, grid.dim, padding=padding, entities=owned)
    near = geometry.compute_collisions_points(
        tree, np.pad(points[rows], [(0, 0), (0, 3 - grid.dim)])
    )
    rows, cells = np.repeat(rows, np.diff(near.offsets)), np.array(near.array, np.intp)
    weights = grid.map.barycentric(points[rows].T, cells)
    slack = _MARGIN + rounding[cells] * grid.map.inverse_heights[:, cells]
    holds = (weights >= -slack).all(axis=0)
    weights = np.maximum(weights[:, holds], 0)
    return rows[holds], cells[holds], weights / weights.sum(axis=0)
