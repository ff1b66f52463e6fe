"""Refining several times on one set of indicators, to reach a wanted gap.

The model: a cell cut into m equal parts keeps m^(−2/dim) of its indicator. The best mesh under
it has the same indicator in every cell.
"""

import numpy as np

from ...support import anywhere, largest, total
from ..cell_data import CellData
from ..grid import Grid
from .marking import mark_bulk
from .refine import Refinement, between_passes, can_split

_MOST_PASSES = 8
_CLOSURE = {2: 1.4, 3: 1.3}
# A cell is bisected, or split at all edges, if it is to have at least this many parts.
_THRESHOLDS = {2: (1.8, 3.6), 3: (1.5, 6.0)}


def predicted(refinement: Refinement, indicators: np.ndarray, degree: int = 1) -> np.ndarray:
    """The indicators that the model expects on the fine grid."""
    parents, fine = refinement.parents, refinement.fine
    shares = fine.map.volumes / refinement.coarse.map.volumes[parents]
    return indicators[parents] * shares ** (1 + 2 * degree / fine.dim)


def _parts(grid: Grid, indicators: np.ndarray, goal: float, most_cells: float) -> np.ndarray:
    """Into how many parts to cut each cell, so that the gap meets the goal or cells run out."""
    weights = indicators ** (grid.dim / (grid.dim + 2))
    low, high, unit = -60.0, 0.0, largest(grid.comm, weights)
    for _ in range(14):
        middle = (low + high) / 2
        parts = np.maximum(weights / (unit * 2**middle), 1)
        if (
            total(grid.comm, indicators / parts ** (2 / grid.dim)) > goal
            and total(grid.comm, parts) < most_cells
        ):
            high = middle
        else:
            low = middle
    return weights / (unit * 2**low)


def _marks(
    grid: Grid, expected: np.ndarray, step: float, most_cells: float
) -> tuple[np.ndarray, np.ndarray]:
    """The cells to quarter and to bisect in one pass towards a gap `step` times smaller.

    Closing the mesh splits neighbours too, so the marked cells get only a part of the work.
    """
    comm, gap = grid.comm, total(grid.comm, expected)
    if step > 2 ** (2 / grid.dim):
        parts = _parts(grid, expected, gap / step, most_cells)
        return parts >= _THRESHOLDS[grid.dim][1], parts >= _THRESHOLDS[grid.dim][0]
    share = (1 - 1 / step) / (1 - 2 ** (-2 / grid.dim)) / _CLOSURE[grid.dim]
    marked = mark_bulk(comm, expected, min(share, 0.9))
    return marked & (expected > 2 ** (grid.dim + 2) * gap / grid.global_size), marked


def _equidistribute(
    grid: Grid, cell_data: CellData, indicators: np.ndarray, goal: float, most_cells: float
) -> tuple[Refinement, CellData, float]:
    """The passes since the last rebalancing, the cell data before them, and the expected gap."""
    refinement, expected = Refinement.of(grid), indicators
    for _ in range(_MOST_PASSES):
        fine = refinement.fine
        gap, growth = total(grid.comm, expected), most_cells / fine.global_size
        if gap <= 1.03 * goal or growth < 1.1:
            break
        expected = expected * can_split(fine)
        if not anywhere(grid.comm, expected):
            break
        step = min(gap / goal, (0.95 * growth) ** (2 / grid.dim))
        candidate = refinement.split(*_marks(fine, expected, step, most_cells))
        if candidate.fine.global_size > most_cells:
            break
        arrays = {"expected": predicted(candidate, indicators)}
        refinement, cell_data, arrays = between_passes(candidate, cell_data, arrays)
        expected = arrays["expected"]
        if refinement is not candidate:
            indicators = expected
    return refinement, cell_data, total(grid.comm, predicted(refinement, indicators))


def refine_towards(
    grid: Grid, cell_data: CellData, indicators: np.ndarray, goal: float, most_cells: float
) -> tuple[Grid, CellData, float]:
    """Refine until the model expects the gap `goal`, within a number of cells.

    Returns:
        The new grid, its cell data, and the gap that is expected on it.
    """
    comm, children = grid.comm, 2**grid.dim
    step = min(total(comm, indicators) / goal, (most_cells / grid.global_size) ** (2 / grid.dim))
    # A long step ends with a uniform pass, so that only one pass works on the full-sized mesh.
    # In 3D that would spoil the shapes, and double the unknowns for the same gap.
    is_long = (
        grid.dim == 2 and step >= 7 and not anywhere(comm, ~can_split(grid, margin=2**_MOST_PASSES))
    )
    if not is_long:
        refinement, cell_data, gap = _equidistribute(grid, cell_data, indicators, goal, most_cells)
        return *refinement.carry(cell_data), gap
    refinement, cell_data, gap = _equidistribute(
        grid, cell_data, indicators, 4 * goal, most_cells / children
    )
    return *refinement.split(np.ones(refinement.fine.size, bool)).carry(cell_data), gap / 4
