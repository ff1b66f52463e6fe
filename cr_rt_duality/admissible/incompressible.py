"""The constraint div v = 0 at every point:

v = v_h + a field on each cell's barycentric split,   if no cell has a net outflow of v_h.

On the boundary it has the interpolant of u_D, with the right flow through each facet. What it
lacks of a curved u_D has no divergence-free extension in closed form, and is left to the bounds.
"""

from collections.abc import Callable

import numpy as np

from ..data import BoundaryData, Trace, trace_of
from ..mesh import Grid
from ..spaces import (
    ContinuousField,
    Jets,
    cr_interpolant,
    divergence_free,
    elevated,
    with_facet_means,
)
from ..support import InputError, SolverError, anywhere, largest, lengths, total
from .candidates import single_valued
from .dirichlet import lifting
from .pair import Primal

_ROUNDING = 2e-14
_TOLERATED = 200


def _leaks(grid: Grid, means: np.ndarray) -> np.ndarray:
    return np.abs(np.trace(Jets(grid).of(means)[:, 1:]))


def divergence_error(grid: Grid, means: np.ndarray) -> float:
    """The largest net outflow of a cell, in units of rounding."""
    outflow = _leaks(grid, means) * grid.map.volumes / grid.map.facet_measures.sum(axis=0)
    return largest(grid.comm, outflow) / (_ROUNDING * largest(grid.comm, lengths(means)) or 1)


def dirichlet_flows(u_D: BoundaryData) -> np.ndarray:
    """The facet means of u_D. Refuses a net inflow, or takes off what is only quadrature error."""
    grid, means = u_D.boundary.grid, u_D.cr_values
    if anywhere(grid.comm, u_D.boundary.neumann):
        return means
    normals = grid.map.area_vectors * grid.exterior
    inflow = -total(grid.comm, grid.cr.local(means) * normals)
    error = u_D.means[1] + 1e-12 * trace_of(u_D, grid.p1).size
    if abs(inflow) > total(grid.comm, error * grid.map.facet_measures * grid.exterior):
        raise InputError(
            f"u_D has a net inflow of {inflow:.6g} through a boundary that is all Dirichlet, which "
            "no divergence-free velocity has; balance it, or leave an outlet out of dirichlet"
        )
    return means + grid.cr.sum(normals) * inflow / total(grid.comm, normals**2)


def with_flows(
    v: ContinuousField, u_D: BoundaryData, means: np.ndarray
) -> tuple[ContinuousField, Trace]:
    """The velocity with the interpolant of u_D and with these facet means; and that interpolant."""
    v = elevated(v, max(v.degree, v.grid.dim))
    trace = trace_of(u_D, v.nodes)
    return with_facet_means(trace.imposed_on(v), means), trace


def incompressible(
    v: ContinuousField, u_D: BoundaryData, nearest: Callable[[np.ndarray], np.ndarray]
) -> Primal:
    """A velocity near v with no divergence, and with the interpolant of u_D on the boundary.

    Args:
        nearest: A solver for the facet means that conserve mass and are nearest to some others.
    """
    grid, held = v.grid, dirichlet_flows(u_D)
    is_held = grid.cr.closure(u_D.boundary.dirichlet)
    means = np.where(is_held, held, cr_interpolant(v))
    if divergence_error(grid, means) > _TOLERATED:
        means = np.where(is_held, held, single_valued(grid, grid.cr, nearest(means)))
        if divergence_error(grid, means) > _TOLERATED:
            raise SolverError("no velocity was found whose divergence is down to rounding")
    v, trace = with_flows(v, u_D, means)
    lifted, projected, miss = lifting(trace.pieces, v.degree)
    rest = None
    if lifted != 0 and not projected:
        bubbles = np.where(trace.on, trace.nodal - v.nodal, 0)
        rest = lifted + v.with_nodal(bubbles)
    field, leaks = divergence_free(v, u_D.scheme.keeps_order), _leaks(grid, cr_interpolant(v))
    return Primal(field, projected, miss=trace.miss() + miss, rest=rest, breach=leaks)
