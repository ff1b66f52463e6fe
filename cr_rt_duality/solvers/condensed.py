"""What the conforming and the hybrid system of a higher degree have in common."""

import numpy as np

from .assembly import LocalMatrices, Numbering
from .local import Coarse, LocalSystem
from .metric import Metric
from .minimisation import Minimisation

# The largest systems for which Cholesky is faster, by dimension.
_DIRECT_UP_TO = {2: 40_000, 3: 3_000}
# On stretched cells the smoother is of little use.
_STRETCHED_DIRECT_UP_TO = {2: 4_000_000, 3: 400_000}
_STRETCHED = 2_000


def condensed_system(
    task: Minimisation, metric: Metric, numbering: Numbering, distinct: np.ndarray, hats: np.ndarray
) -> LocalSystem:
    """The system with one matrix for each kind of cell.

    Args:
        hats: The local unknowns of the barycentric coordinates, in columns.
    """
    grid, boundary, size = task.grid, task.boundary, numbering.size
    matrices = LocalMatrices(distinct, metric.kinds, metric.scales)
    if boundary.has_free_constant:
        matrices = matrices.anchored(grid.comm)
    is_direct = size <= _DIRECT_UP_TO[grid.dim] or (
        size <= _STRETCHED_DIRECT_UP_TO[grid.dim] and metric.stretching > _STRETCHED
    )
    coarse = None
    if not is_direct:
        vertices = metric.frames.sorted(grid.p1.of_cells)
        linear = Numbering(grid.p1, vertices, grid.p1.closure(boundary.dirichlet))
        coarse = Coarse(linear, np.where(np.abs(hats) > 1e-14, hats, 0))
    return LocalSystem(numbering, matrices, task.resources, is_direct, coarse, task.options)
