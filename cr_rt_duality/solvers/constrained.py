"""The Dirichlet energy with a load, above an obstacle or with a limited slope."""

from dataclasses import replace

import numpy as np

from ..data import Load
from ..spaces import ContinuousField, node_average
from ..support import anywhere, largest, lengths, smallest, total
from .interior_point import ConeSolution, Constraints, minimise_in_cones
from .minimisation import Minimisation, Unknowns
from .stretching import averaging_is_poor


def _flux_size(load: Load) -> float:
    """The size of the flux that the load alone would cause."""
    grid = load.boundary.grid
    force = total(grid.comm, lengths(load.means) @ grid.volumes + np.abs(load.outflow).sum())
    return force * grid.measure ** (1 / grid.dim - 1)


def _expected_range(task: Minimisation, *values: float) -> float:
    """Roughly, the range of a minimiser that has to reach some values besides u_D."""
    grid, held = task.grid, np.append(task.cr.start[task.cr.fixed], values)
    spread = largest(grid.comm, held) - smallest(grid.comm, held)
    return max(spread, _flux_size(task.load) * grid.measure ** (1 / grid.dim))


def _minimise(task: Minimisation, unknowns: Unknowns, constraints: Constraints) -> ConeSolution:
    """Minimise ∫ ½ |∇v|² − f_h v − ∫ g_h v."""
    jets, hessian = unknowns.jets, np.diag([0.0] + [1] * task.grid.dim)[..., None]
    load = task.right_side(jets)
    return minimise_in_cones(task, unknowns, hessian, load, constraints, strictly=jets.conforming)


def minimise_within(task: Minimisation, unknowns: Unknowns, radii: np.ndarray) -> ConeSolution:
    """Minimise with |∇v| ≤ radii."""
    grid = task.grid
    distant = 10 * (_expected_range(task) / grid.measure ** (1 / grid.dim)) or np.inf
    size = max(_flux_size(task.load), min(largest(grid.comm, radii), distant) / 10)
    constraints = Constraints.on_gradient(grid, radii, size)
    return _minimise(task, unknowns, replace(constraints, distant=distant))


def _above(
    task: Minimisation, unknowns: Unknowns, obstacle: np.ndarray, places: tuple
) -> ConeSolution:
    """The places are their cells, their weights, and the arms to them from the barycentres."""
    grid, (cells, weights, arms), top = task.grid, places, largest(task.grid.comm, obstacle)
    # However deep the obstacle lies, only its top sets the scale of the solution.
    held = smallest(grid.comm, task.cr.start[task.cr.fixed])
    height = _expected_range(task, *[top] * (top > held))
    height = height or (abs(top - held) if np.isfinite(held) else 0) or abs(top) or 1.0
    force = height * grid.measure ** (1 - 2 / grid.dim) / total(grid.comm, weights)
    matrix, sizes = np.vstack([np.ones(arms.shape[1]), arms])[None], (height / 4, 4 * force)
    if not (task.boundary.has_dirichlet or task.is_warm):
        unknowns = unknowns._replace(start=unknowns.start + top)
    constraints = Constraints(cells, weights, matrix, -obstacle[None], sizes, distant=2 * height)
    return _minimise(task, unknowns, constraints)


def minimise_above(
    task: Minimisation, obstacle: np.ndarray, facets: np.ndarray | None = None
) -> tuple[ConeSolution, np.ndarray]:
    """Minimise with the means on the cells, or on the flagged facets, above the obstacle's.

    Returns:
        The solution, and flags of the constraints that carry a force.
    """
    grid = task.grid
    # A slack s would be closed by a force of about s / h² on a cell, or s / h on a facet.
    if facets is None:
        places: tuple = None, grid.volumes, np.zeros((grid.dim, 1))
        spring = grid.volumes ** (-2 / grid.dim)
    else:
        cells, areas = np.nonzero(facets)[1], grid.facet_measures[facets]
        places = cells, areas, -grid.spokes[:, facets] / grid.dim
        spring = grid.volumes[cells] ** (1 - 2 / grid.dim) / areas
    found = _above(task, task.cr, obstacle, places)
    return found, found.multiplier[0] > spring * found.slack[0]


def conforming_above(
    task: Minimisation, u_cr: np.ndarray, chi: np.ndarray, on: np.ndarray, in_contact: np.ndarray
) -> ContinuousField:
    """The node average, put onto χ at the vertices `in_contact`; or a conforming minimiser.

    Args:
        chi: The obstacle's values at the vertices, of which those flagged by `on` count.
    """
    grid, average = task.grid, node_average(task.grid, u_cr)
    if averaging_is_poor(task.boundary, u_cr, average):
        flags = grid.p1.local(on & ~grid.p1.closure(task.boundary.dirichlet))
        if anywhere(grid.comm, flags):
            cells = np.nonzero(flags)[1]
            places = cells, grid.volumes[cells] / (grid.dim + 1), grid.spokes[:, flags]
            found = _above(task, task.conforming(), grid.p1.local(chi)[flags], places)
            return average.with_nodal(found.u)
    return average.with_nodal(np.where(in_contact, chi, average.nodal))
