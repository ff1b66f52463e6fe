"""The constraint div v = 0 at every point:

v = v_h + a field on each cell's barycentric split,   if no cell has a net outflow of v_h.

On the boundary it has the interpolant of u_D, with the right flow through each facet. What it
lacks of a curved u_D has no divergence-free extension in closed form, and is left to the bounds.
"""

import numpy as np

from ..data import cell_means, miss_of
from ..solvers import (
    Minimisation,
    divergence_error,
    solve_stokes,
    stress_jets,
    with_flows,
    without_net_inflow,
)
from ..spaces import ContinuousField, cr_interpolant, divergence_free
from ..support import Expr
from .dirichlet import lifting
from .pair import Primal


def incompressible(v: ContinuousField, viscosity: Expr, task: Minimisation) -> Primal:
    """A velocity near v with no divergence, and with the interpolant of u_D on the boundary."""
    grid, boundary, unknowns = v.grid, task.boundary, without_net_inflow(task)
    means = np.where(grid.cr.closure(boundary.dirichlet), unknowns.start, cr_interpolant(v))
    if divergence_error(grid, means) > 200:
        # A velocity from elsewhere: take the nearest facet means that conserve mass.
        jets, nu = unknowns.jets, cell_means(grid, viscosity, "viscosity", rtol=1e-3)[0]
        own = grid.cr.sum(jets.tested(stress_jets(jets.of(means), nu, 0 * nu)))
        means = solve_stokes(boundary, unknowns._replace(start=means), nu, own, {})[0]
    v, trace = with_flows(v, task.u_D, means)
    field = divergence_free(v, task.u_D.degree > 1)
    lifted, projected, miss = lifting(trace.pieces, v.degree)
    rest = None
    if lifted != 0 and not projected:
        bubbles = np.where(trace.on, trace.nodal - v.nodal, 0)
        rest = lifted + v.with_nodal(bubbles)
    return Primal(field, projected, miss=miss_of(trace) + miss, rest=rest)
