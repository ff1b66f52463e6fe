"""Maps between Crouzeix–Raviart values and other functions."""

import numpy as np

from ...mesh import Grid, exponents, on_facets
from ..fields import ContinuousField


def cr_at_vertices(grid: Grid, u_cr: np.ndarray) -> np.ndarray:
    """The values of a Crouzeix–Raviart function at each cell's vertices."""
    local = grid.cr.local(u_cr)
    return local.sum(axis=-2, keepdims=True) - grid.dim * local


def cr_from_cells(grid: Grid, at_vertices: np.ndarray) -> np.ndarray:
    """The Crouzeix–Raviart function with the averaged facet means of a cell-wise affine one."""
    local = (at_vertices.sum(axis=-2, keepdims=True) - at_vertices) / grid.dim
    return grid.cr.sum(local) / grid.facet_sharing


def node_average(
    grid: Grid, u_cr: np.ndarray, weights: np.ndarray | None = None
) -> ContinuousField:
    """The continuous function with the weighted mean of the cells' values at each vertex."""
    weights = np.ones(1) if weights is None else weights
    return ContinuousField(grid, grid.p1, grid.p1.mean(cr_at_vertices(grid, u_cr), weights))


def elevated(v: ContinuousField, degree: int) -> ContinuousField:
    """The same function in the Lagrange space of a degree that is at least its own."""
    if degree == v.degree:
        return v
    nodes = v.grid.lagrange(degree)
    return ContinuousField(v.grid, nodes, nodes.mean(v.in_degree(degree), np.ones(1)))


def cr_interpolant(v: ContinuousField) -> np.ndarray:
    """The means over the facets, as Crouzeix–Raviart values."""
    return v.grid.cr.sum(on_facets(v.coefficients, v.grid.dim)) / v.grid.facet_sharing


def facet_bubbles(dim: int, degree: int) -> np.ndarray:
    """In columns, Bernstein coefficients with mean 1 on one facet and zeros on the others."""
    zeros = exponents(dim, degree) == 0
    inside = zeros & (zeros.sum(axis=1, keepdims=True) == 1)
    return inside * (zeros.sum(axis=0) / inside.sum(axis=0))


def with_facet_means(v: ContinuousField, means: np.ndarray) -> ContinuousField:
    """The function plus the facet bubbles that give it these means; it needs degree ≥ dim."""
    grid, bubbles = v.grid, facet_bubbles(v.grid.dim, v.degree)
    lacking = grid.cr.local(means - cr_interpolant(v))
    return v.with_nodal(v.nodal + v.nodes.mean(bubbles @ lacking, np.ones(1)))
