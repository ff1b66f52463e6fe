"""Quadrature rules on a simplex."""

from functools import cache

import basix
import numpy as np


@cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and positive weights that sum to one."""
    if degree <= 1:
        return np.full((1, dim + 1), 1 / (dim + 1)), np.ones(1)
    family = basix.QuadratureType.xiao_gimbutas if dim > 1 else basix.QuadratureType.default
    cell = (basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron)[dim - 1]
    points, weights = basix.make_quadrature(cell, degree, family)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()
