"""Maps between Crouzeix–Raviart values and other functions."""

import numpy as np

from ...mesh import Grid, degree_of, exponents, on_facets
from ..fields import ContinuousField


def cr_at_vertices(grid: Grid, u_cr: np.ndarray) -> np.ndarray:
    """The values of a Crouzeix–Raviart function at each cell's vertices."""
    local = grid.cr.local(u_cr)
    return local.sum(axis=-2, keepdims=True) - grid.dim * local


def cr_from_cells(grid: Grid, at_vertices: np.ndarray) -> np.ndarray:
    """The Crouzeix–Raviart function with the averaged facet means of a cell-wise affine one."""
    local = (at_vertices.sum(axis=-2, keepdims=True) - at_vertices) / grid.dim
    return grid.facet_average(local)


def node_average(
    grid: Grid, u_cr: np.ndarray, weights: np.ndarray | float = 1.0
) -> ContinuousField:
    """The continuous function with the weighted mean of the cells' values at each vertex."""
    return ContinuousField(grid, grid.p1, grid.p1.mean(cr_at_vertices(grid, u_cr), weights))


def averaged(grid: Grid, coefficients: np.ndarray) -> ContinuousField:
    """The continuous function with the means of the cells' Bernstein coefficients. Collective."""
    nodes = grid.lagrange(degree_of(coefficients, grid.dim))
    return ContinuousField(grid, nodes, nodes.mean(coefficients))


def elevated(v: ContinuousField, degree: int) -> ContinuousField:
    """The same function in the Lagrange space of a degree that is at least its own."""
    return v if degree == v.degree else averaged(v.grid, v.in_degree(degree))


def cr_interpolant(v: ContinuousField) -> np.ndarray:
    """The means over the facets, as Crouzeix–Raviart values."""
    return v.grid.facet_average(on_facets(v.coefficients, v.grid.dim))


def facet_bubbles(dim: int, degree: int) -> np.ndarray:
    """In columns, Bernstein coefficients with mean 1 on one facet and zeros on the others."""
    zeros = exponents(dim, degree) == 0
    inside = zeros & (zeros.sum(axis=1, keepdims=True) == 1)
    return inside * (zeros.sum(axis=0) / inside.sum(axis=0))


def with_facet_means(v: ContinuousField, means: np.ndarray) -> ContinuousField:
    """The function plus the facet bubbles that give it these means; it needs degree ≥ dim."""
    grid, bubbles = v.grid, facet_bubbles(v.grid.dim, v.degree)
    lacking = grid.cr.local(means - cr_interpolant(v))
    return v.with_nodal(v.nodal + v.nodes.mean(bubbles @ lacking))
