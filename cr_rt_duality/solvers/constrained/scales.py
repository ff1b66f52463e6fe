"""The cones of obstacles and of limited slopes, with the sizes that their solutions will have."""

import numpy as np

from ...data import Load
from ...support import largest, lengths, smallest, total
from ..cones.interior_point import Cones
from ..minimisation import Minimisation

# In multiples of the solution, the distance at which a constraint is as good as absent.
_FARTHEST = 1e20


def _flux_size(load: Load) -> float:
    """The size of the flux that the load alone would cause."""
    grid = load.boundary.grid
    force = total(grid.comm, lengths(load.means) @ grid.map.volumes + np.abs(load.outflow).sum())
    return force * grid.measure ** (1 / grid.dim - 1)


def _expected_range(task: Minimisation, *values: float) -> float:
    """Roughly, the range of a minimiser that has to reach some values besides u_D."""
    grid, held = task.grid, np.append(task.cr.start[task.cr.fixed], values)
    spread = largest(grid.comm, held) - smallest(grid.comm, held)
    return max(spread, _flux_size(task.load) * grid.measure ** (1 / grid.dim))


def cones_above(
    task: Minimisation, obstacle: np.ndarray, cells: np.ndarray | None, weights: np.ndarray
) -> Cones:
    """Half-lines for some values of v that have to lie above those of an obstacle."""
    grid, top = task.grid, largest(task.grid.comm, obstacle)
    # However deep the obstacle lies, only its top sets the scale of the solution.
    held = smallest(grid.comm, task.cr.start[task.cr.fixed])
    height = _expected_range(task, *[top] * (top > held))
    if not height and np.isfinite(held):  # The solution is a constant, and any scale will do.
        height = min(1e-8 * abs(top - held), 1.0)
    height = height or abs(top) or 1.0
    force = height * grid.measure ** (1 - 2 / grid.dim) / (total(grid.comm, weights) or 1)
    sizes = height / 4, 4 * force
    if np.isfinite(held):  # The square of a far greater distance would overflow.
        obstacle = np.maximum(obstacle, held - _FARTHEST * height)
    return Cones(cells, weights, -obstacle[None], sizes, 2 * height)


def cones_within(task: Minimisation, radii: np.ndarray, count: int = 1) -> Cones:
    """Cones for |∇v| ≤ radii, with so many on each cell."""
    grid = task.grid
    distant = 10 * (_expected_range(task) / grid.measure ** (1 / grid.dim)) or np.inf
    size = max(_flux_size(task.load), min(largest(grid.comm, radii), distant) / 10)
    offset = np.eye(grid.dim + 1, 1) * np.tile(np.minimum(radii, _FARTHEST * distant), count)
    cells = np.tile(np.arange(grid.size), count) if count > 1 else None
    weights = np.tile(grid.map.volumes / count, count)
    return Cones(cells, weights, offset, (offset[0], size), distant)
