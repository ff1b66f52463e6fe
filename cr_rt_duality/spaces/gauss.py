"""Quadrature rules on a simplex."""

from functools import cache

import basix
import numpy as np

from ..mesh import interpolating, lobatto_points, reference_cell

# By dimension, the highest degree of a rule with few points.
_HIGHEST_RULE = {1: 30, 2: 30, 3: 15}


@cache
def rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and positive weights that sum to one."""
    if degree <= 1:
        return np.full((1, dim + 1), 1 / (dim + 1)), np.ones(1)
    family = basix.QuadratureType.xiao_gimbutas if dim > 1 else basix.QuadratureType.default
    if degree > _HIGHEST_RULE[dim]:
        family = basix.QuadratureType.gauss_jacobi
    points, weights = basix.make_quadrature(reference_cell(dim), degree, family)
    return np.column_stack([1 - points.sum(axis=1), points]), weights / weights.sum()


def modes(points: np.ndarray, degree: int) -> np.ndarray:
    """Orthogonal polynomials of mean square one, by rising degree: (modes, points)."""
    cell, reference = reference_cell(points.shape[1] - 1), np.ascontiguousarray(points[:, 1:])
    values = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, reference)
    return values / values[0, 0]


@cache
def moment_rule(dim: int, degree: int, exactness: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the matrix from values there to the means against the modes of a degree."""
    points, weights = rule(dim, exactness)
    return points, modes(points, degree) * weights


@cache
def from_modes(dim: int, degree: int) -> np.ndarray:
    """The matrix from the coefficients of the modes to those of the Bernstein basis."""
    return interpolating(modes(lobatto_points(dim, degree), degree).T, dim)
