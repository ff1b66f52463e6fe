"""What all systems of a higher degree have in common: the choice of the solver."""

import numpy as np

from ...spaces import Frames
from ..minimisation import Minimisation
from ..petsc.assembly import Numbering
from ..petsc.direct import can_factorise
from ..petsc.local import Coarse, LocalSystem

# The largest systems for which Cholesky is faster, by dimension.
_DIRECT_UP_TO = {2: 40_000, 3: 3_000}
# The same where the smoother is of little use.
_STIFF_DIRECT_UP_TO = {2: 4_000_000, 3: 400_000}
STRETCHED = 2_000


def system_for(
    task: Minimisation,
    frames: Frames,
    numbering: Numbering,
    hats: np.ndarray,
    is_stiff: bool,
    is_floating: bool | None = None,
    is_elastic: bool = False,
) -> LocalSystem:
    """A system that is yet to be assembled.

    Args:
        hats: The local unknowns of the barycentric coordinates, in columns. For a vector, those of
            each component follow one another.
        is_stiff: Whether stretched cells, a barrier or a penalty make it ill-conditioned.
        is_floating: Whether it leaves the constant free; by default, if the energy does.
        is_elastic: Whether rotations cost no energy either.
    """
    grid, boundary, coarse = task.grid, task.boundary, None
    components = hats.shape[1] // (grid.dim + 1)
    is_direct = numbering.size <= (_STIFF_DIRECT_UP_TO if is_stiff else _DIRECT_UP_TO)[grid.dim]
    is_direct = is_direct and can_factorise(grid.comm, grid.dim, numbering.size)
    if not is_direct:
        vertices, fixed = frames.sorted(grid.p1.of_cells), grid.p1.closure(boundary.dirichlet)
        linear = Numbering(grid.p1, vertices, fixed, components)
        places = grid.p1.mean(grid.map.corners, np.ones(1)) if is_elastic else None
        coarse = Coarse(linear, np.where(np.abs(hats) > 1e-14, hats, 0), places)
    is_floating = boundary.has_free_constant if is_floating is None else is_floating
    # For each component, the first unknown that a constant moves.
    is_moved = hats.reshape(len(hats), -1, components).sum(axis=1) > 0.5
    anchors = is_moved.argmax(axis=0).tolist() if is_floating else []
    return LocalSystem(numbering, task.resources, is_direct, coarse, task.options, anchors)
