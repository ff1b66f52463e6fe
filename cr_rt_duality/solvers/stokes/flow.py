"""The discrete Stokes flow, and a continuous velocity with its flow through each facet."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...data import BoundaryData, Load, Trace, cell_means, trace_of
from ...spaces import (
    ContinuousField,
    Frames,
    dual_jets,
    elevated,
    marini,
    node_average,
    with_facet_means,
)
from ...support import Expr, InputError, anywhere, stage, total
from ..cells.contrast import Cap, is_extreme
from ..cells.metric import Metric
from ..cells.stretching import averaging_is_poor
from ..minimisation import Candidates, Minimisation, Unknowns
from .higher_order import hybrid_stress, nearest_velocity
from .relax import relaxed
from .saddle import correction, solve_stokes, stress_jets
from .velocity import conforming_velocity


def minimise_stokes(task: Minimisation, viscosity: Expr, whole: Callable[[], Load]) -> Candidates:
    """Minimise ∫ ν/2 |∇v|² − f·v − ∫ g·v over velocities with no divergence.

    Args:
        whole: The load with the gradient that the task's may lack.
    """
    grid, load = task.grid, task.load
    means = cache(lambda: cell_means(grid, viscosity, "viscosity", 1e-3)[0])
    if task.degree == 1:
        return _by_crouzeix_raviart(task, means(), None if load.potential is None else whole())
    metric = task.solver("metric", lambda: Metric.of(Frames(grid), viscosity, task.degree, True))
    held = without_net_inflow(task).start
    u, z, solves = hybrid_stress(task, metric, held)
    if (v := task.given) is None:
        nodes = grid.lagrange(max(task.degree, grid.dim))
        start = with_flows(
            ContinuousField(grid, nodes, np.zeros((grid.dim, nodes.size))), task.u_D, u
        )[0]
        v = nearest_velocity(task, metric, z, viscosity, start)
    z = load.plus_pressure(z, -1)
    fields = {"pressure": -np.trace(z.field.coefficients).mean(axis=0) / grid.dim}
    return Candidates(task.centred(grid.cr, u), v, z, solves, fields, coefficient=means)


def _by_crouzeix_raviart(
    task: Minimisation, viscosity: np.ndarray, whole: Load | None
) -> Candidates:
    """The same with the means of all data.

    If the task's load lacks a gradient, u_cr and the pressure are those of the `whole` load, for
    which the Marini formula holds.
    """
    grid, boundary, load, jets = task.grid, task.boundary, task.load, task.cr.jets
    cap = Cap.at_facets(boundary, viscosity) if is_extreme(grid, viscosity) else None
    capped, unknowns = (
        viscosity if cap is None else viscosity * cap.factors,
        without_net_inflow(task),
    )
    solve = partial(solve_stokes, boundary, viscosity=capped, options=task.options)
    if task.shared is not None:  # Otherwise its memory is free again for the bounds.
        set_up = partial(correction, boundary, task.cr.fixed, capped, task.options)
        solve = partial(solve, correct=task.solver("saddle", partial(set_up, task.resources)))
    u, pressure, iterations = solve(unknowns, load=task.right_side(jets))
    z = marini(grid, dual_jets(-load.means, stress_jets(jets.of(u), capped, pressure)[:, 1:]))
    if cap is not None and anywhere(grid.comm, cap.cells):
        # Flattening leaves small leaks around the stiff parts, which the nearest flow is free of.
        u = np.array([cap.flattened(grid.cr, grid.cr.of_cells, row) for row in u])
        own = grid.cr.sum(jets.tested(stress_jets(jets.of(u), capped, 0 * capped)))
        u = solve(unknowns._replace(start=u), load=own)[0]
    u_cr = task.centred(grid.cr, u)
    with stage("estimate"):
        average = node_average(grid, u_cr, viscosity)
        v = relaxed(with_flows(average, task.u_D, u_cr)[0], z, viscosity, boundary.dirichlet)
    if averaging_is_poor(boundary, u_cr, average, viscosity):
        v = conforming_velocity(load, v, viscosity)
    if whole is not None:
        u, pressure, _ = solve(unknowns, load=replace(task, load=whole).right_side(jets))
        u_cr = task.centred(grid.cr, u)
    return Candidates(u_cr, v, load.plus_pressure(z, -1), iterations, {"pressure": pressure})


def without_net_inflow(task: Minimisation) -> Unknowns:
    """Refuse inflow into an enclosed domain, or take off what is only quadrature error."""
    grid, u = task.grid, task.cr.start
    if anywhere(grid.comm, task.boundary.neumann):
        return task.cr
    normals = grid.map.area_vectors * grid.exterior
    inflow = -total(grid.comm, grid.cr.local(u) * normals)
    error = task.u_D.means()[1] + 1e-12 * trace_of(task.u_D, grid.p1).size
    if abs(inflow) > total(grid.comm, error * grid.map.facet_measures * grid.exterior):
        raise InputError(
            f"u_D has a net inflow of {inflow:.6g} through a boundary that is all Dirichlet, which "
            "no divergence-free velocity has; balance it, or leave an outlet out of dirichlet"
        )
    return task.cr._replace(start=u + grid.cr.sum(normals) * inflow / total(grid.comm, normals**2))


def with_flows(
    v: ContinuousField, u_D: BoundaryData, means: np.ndarray
) -> tuple[ContinuousField, Trace]:
    """The velocity with the interpolant of u_D and with these facet means; and that interpolant."""
    v = elevated(v, max(v.degree, v.grid.dim))
    trace = trace_of(u_D, v.nodes)
    return with_facet_means(trace.imposed_on(v), means), trace
