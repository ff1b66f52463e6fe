"""Cell and facet means, and the maps between Crouzeix–Raviart values and cell-wise polynomials."""

import numpy as np

from ..mesh.fields import ContinuousField
from ..mesh.grid import Grid
from ..quadrature import Integrals, Pieces, integrate
from ..support.arrays import lengths
from ..support.errors import InputError
from ..support.expressions import Expr
from ..support.parallel import totals


def _accurately(
    expression: Expr, pieces: Pieces, name: str, rtol: float | None, rigorous: bool = True
) -> Integrals:
    grid = pieces.grid
    # Nine digits are asked for only where a decision hangs on them.
    effort = 20 if rtol and rtol < 1e-9 else 1
    # The error of a mean should stay well below the discretisation error, which is of order h.
    rtol = rtol or 1e-4 * grid.global_size ** (-1 / grid.dim)
    integrals = integrate(
        expression, pieces, rtol, name, rigorous=rigorous, may_be_unknown=True, effort=effort
    )
    if integrals.seems_infinite:
        where = pieces[np.isinf(lengths(integrals.error))].locate()
        raise InputError(f"{name} is too singular to be integrated near {where}")
    return integrals


def cell_means(
    grid: Grid, expression: Expr, name: str, rtol: float | None = None, rigorous: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The projection Π_h, and the size of its quadrature error, which may be infinite."""
    integrals = _accurately(expression, Pieces.of(grid), name, rtol, rigorous)
    return integrals.value / grid.volumes, lengths(integrals.error) / grid.volumes


def facet_means(
    grid: Grid, pieces: list[tuple[np.ndarray, Expr]], name: str, rtol: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The projection π_h on the flagged facets, zero on others, and its quadrature error."""
    means = np.zeros((*pieces[0][1].ufl_shape, grid.dim + 1, grid.size))
    errors = np.zeros(means.shape[-2:])
    for flags, expression in pieces:
        if expression != 0:
            facets = Pieces.of(grid, flags)
            integrals = _accurately(expression, facets, name, rtol)
            means[..., flags] = integrals.value / facets.measures
            errors[flags] = lengths(integrals.error) / facets.measures
    return means, errors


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


def without_mean(grid: Grid, u_cr: np.ndarray) -> np.ndarray:
    """The Crouzeix–Raviart function shifted to mean zero."""
    integral = totals(grid.comm, grid.cr.local(u_cr).mean(axis=-2) * grid.volumes)
    return u_cr - integral[..., None] / grid.measure
