"""The minimiser of ∫ ν/2 |∇v|² − f·v − ∫ g·v among velocities with no divergence."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ...admissible import Candidates, dirichlet_flows, with_flows
from ...data import Load, cell_means
from ...mesh import Grid
from ...spaces import ContinuousField, Flux, dual_jets, marini, node_average
from ...support import Expr, anywhere, stage
from ..cells.contrast import Cap, is_extreme
from ..cells.metric import Metric
from ..cells.stretching import averaging_is_poor
from ..diffusion.repairs import Repairs
from ..minimisation import Minimisation, Solution, by_degree
from .relax import relaxed
from .saddle import Saddle
from .stress import hybrid_stress
from .velocity import conforming_velocity, nearest_velocity


def _means(grid: Grid, viscosity: Expr) -> np.ndarray:
    return cell_means(grid, viscosity, "viscosity", 1e-3)[0]


def _at_higher_degree(
    task: Minimisation, viscosity: Expr, whole: Callable[[], Load]
) -> Candidates[Flux]:
    """The hybrid stress, and the velocity that is nearest to it."""
    grid = task.grid
    metric = task.solver("metric", lambda: Metric.of(grid, viscosity, task.degree, True))
    u, z, solves = hybrid_stress(task, metric, dirichlet_flows(task.u_D))
    if (v := task.given) is None:
        nodes = grid.lagrange(max(task.degree, grid.dim))
        zero = ContinuousField(grid, nodes, np.zeros((grid.dim, nodes.size)))
        v = nearest_velocity(task, metric, z, viscosity, with_flows(zero, task.u_D, u)[0])
    z = task.load.plus_pressure(z, -1)
    fields = {"pressure": -np.trace(z.field.coefficients).mean(axis=0) / grid.dim}
    repairs = Repairs(task, partial(_means, grid, viscosity))
    return Candidates(task.centred(grid.cr, u), v, z, solves, repairs, fields)


def _by_saddle(
    task: Minimisation, nu: np.ndarray, whole: Callable[[], Load]
) -> tuple[Solution, np.ndarray]:
    """The solution, and the velocity that v is to be made of.

    If the task's load lacks a gradient, that velocity and the stress do not feel it. The solution's
    velocity and pressure are those of the `whole` load, for which the Marini formula holds.
    """
    grid, boundary, load, jets = task.grid, task.boundary, task.load, task.cr.jets
    cap = Cap.at_facets(boundary, nu) if is_extreme(grid, nu) else None
    start = np.where(grid.cr.closure(boundary.dirichlet), dirichlet_flows(task.u_D), task.cr.start)
    # Unless quantities need it, the solver's memory is free again for what follows.
    with task.apart() if task.shared is None else nullcontext(task) as own:
        saddle = own.solver("saddle", lambda: Saddle(own, nu if cap is None else nu * cap.factors))
        u, pressure, iterations = saddle.solve(start, task.right_side(jets))
        z = marini(grid, dual_jets(-load.means, saddle.stress(u, pressure)))
        if cap is not None and anywhere(grid.comm, cap.cells):
            # Flattening leaves small leaks around stiff parts, which the nearest flow is free of.
            flat = [cap.flattened(grid.cr, grid.cr.of_cells, row) for row in u]
            u = saddle.nearest(np.array(flat))
        u_cr = u
        if load.potential is not None:
            u_cr, pressure, _ = saddle.solve(start, replace(task, load=whole()).right_side(jets))
    return Solution(u_cr, z, pressure, iterations), u


def _by_crouzeix_raviart(
    task: Minimisation, viscosity: Expr, whole: Callable[[], Load]
) -> Candidates[Flux]:
    """With the means of all data."""
    grid, boundary, load, nu = task.grid, task.boundary, task.load, _means(task.grid, viscosity)
    if (found := task.solution) is None:
        found, u = _by_saddle(task, nu, whole)
        z = load.plus_pressure(found.z, -1)
    else:
        u, z = found.u, found.z
    u = task.centred(grid.cr, u)
    with stage("estimate"):
        average = node_average(grid, u, nu)
        v = relaxed(with_flows(average, task.u_D, u)[0], found.z, nu, boundary.dirichlet)
    if averaging_is_poor(boundary, u, average, nu):
        v = conforming_velocity(task, v, nu)
    assert found.multiplier is not None
    u_cr, fields = task.centred(grid.cr, found.u), {"pressure": found.multiplier}
    return Candidates(u_cr, v, z, found.steps, Repairs(task), fields)


minimise_stokes = by_degree(_by_crouzeix_raviart, _at_higher_degree)


def nearest_flow(task: Minimisation, viscosity: Expr, means: np.ndarray) -> np.ndarray:
    """The facet means that conserve mass and are nearest to some others."""
    with task.apart(options={}) as own:
        return Saddle(own, _means(task.grid, viscosity)).nearest(means)
