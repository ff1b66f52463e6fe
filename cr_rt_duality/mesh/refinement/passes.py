"""Several passes of refinement on one solve, until a forecast promises the wanted gap.

Two rules mark the cells: one equidistributes the indicators, and one grades towards singularities.
"""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...support import anywhere, largest, total
from ..cell_data import CellData
from ..distribute import is_uneven, rebalanced
from ..grid import Grid
from .forecast import Forecast
from .marking import mark_bulk
from .refine import Refinement, can_split, edge_ends

_MOST_PASSES, _MOST_GRADED_PASSES = 8, 60
_CLOSURE = {2: 1.4, 3: 1.3}
# A cell is bisected, or split at all edges, if it is to have at least this many parts.
_THRESHOLDS = {2: (1.8, 3.6), 3: (1.5, 6.0)}
# The cells that a marked one adds, until a pass has shown it.
_OFFSPRING = {2: 3.0, 3: 12.0}
# Where rough cells set the pace, cells are refined from this multiple of what those are left with.
_FLOOR = 3.5

# From a grid and its forecast to the next pass, or to None at the end.
type _Rule = Callable[[Grid, Forecast], Refinement | None]


class Plan(NamedTuple):
    """How far to refine for a solve of a degree.

    Attributes:
        goal: The gap to aim at.
        enough: A number of cells at which to stop short of that.
        most: One that must not be exceeded.
    """

    forecast: Forecast
    degree: int
    goal: float
    enough: float
    most: float


def _in_passes(
    grid: Grid, cell_data: CellData, plan: Plan, rule: _Rule, most_passes: int
) -> tuple[Refinement, CellData, Forecast]:
    """The passes since the last rebalancing, the cell data before them, and the forecast after."""
    refinement, forecast = Refinement.of(grid), plan.forecast
    for _ in range(most_passes):
        if refinement.fine.global_size >= plan.enough:
            break
        if (step := rule(refinement.fine, forecast)) is None:
            break
        if step.fine.global_size <= plan.most:
            refinement, forecast = refinement.then(step), forecast.after(step, plan.degree)
            if is_uneven(refinement.fine):  # More passes would make that worse.
                grid, cell_data = refinement.carry(cell_data)
                grid, cell_data = rebalanced(grid, forecast.added_to(cell_data))
                refinement, moved = Refinement.of(grid), Forecast.taken_from(cell_data)
                assert moved is not None
                forecast = moved
    return refinement, cell_data, forecast


def equidistributed(grid: Grid, cell_data: CellData, plan: Plan) -> tuple[Grid, CellData, float]:
    """At degree 1: a grid with about one indicator in all cells, its data and its expected gap."""
    comm, dim = grid.comm, grid.dim
    step = min(total(comm, plan.forecast.indicators) / plan.goal, plan.most / grid.global_size)
    # A long step ends with a uniform pass, so that only one pass works on the full-sized mesh.
    # In 3D that would spoil the shapes, and double the unknowns for the same gap.
    is_long = dim == 2 and step >= 7 and not anywhere(comm, ~can_split(grid, 2**_MOST_PASSES))
    if is_long:
        plan = plan._replace(goal=4 * plan.goal, enough=plan.enough / 4, most=plan.most / 4)

    def rule(fine: Grid, forecast: Forecast) -> Refinement | None:
        gap, active = total(comm, forecast.indicators), forecast.indicators * can_split(fine)
        if gap <= 1.03 * plan.goal or not anywhere(comm, active):
            return None
        reduction = min(gap / plan.goal, (0.95 * plan.most / fine.global_size) ** (2 / dim))
        step = Refinement.by_edges(fine, *_marks(fine, active, reduction, plan.most))
        return step if step.fine.global_size <= plan.most else None

    refinement, cell_data, forecast = _in_passes(grid, cell_data, plan, rule, _MOST_PASSES)
    gap = total(comm, forecast.indicators)
    if is_long:
        refinement, gap = refinement.split(np.ones(refinement.fine.size, bool)), gap / 4
    return *refinement.carry(cell_data), gap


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


def graded(grid: Grid, cell_data: CellData, plan: Plan) -> tuple[Grid, CellData, float]:
    """The same at a higher degree. The data hold the forecast, for the next level to learn from."""
    comm, dim = grid.comm, grid.dim
    (first, second), floor = edge_ends(dim).T, _floor(grid, plan.forecast, plan.goal)
    offspring = _OFFSPRING[dim]

    def rule(fine: Grid, forecast: Forecast) -> Refinement | None:
        nonlocal offspring
        is_open = can_split(fine) & (fine.map.volumes > forecast.least_volumes)
        active = forecast.indicators * (is_open & (forecast.indicators > floor))
        gap, is_singular = total(comm, forecast.indicators), forecast.singular > 0
        if gap <= plan.goal or total(comm, active) <= 0.1 * gap:
            return None
        gains = active * (1 - 2 ** (-2 * forecast.orders / np.where(is_singular, 1, dim)))
        # The worst go first, so that the cells do not run out before the singularities are reached.
        marked = gains > (0 if floor else largest(comm, gains) / 2 ** (3 + plan.degree / dim))
        share = min((gap - 0.95 * plan.goal) / total(comm, gains[marked]), 1)
        marked &= mark_bulk(comm, gains * marked, share)
        marked = _largest(comm, gains * marked, (plan.most - fine.global_size) / offspring)
        if not (count := total(comm, marked)):
            return None
        vertices = forecast.vertices(dim)
        is_far_off = (active > 4 * floor) & (floor > 0) & (dim == 2)
        edges = (vertices[first] | vertices[second] | is_far_off) & marked
        step = Refinement.by_edges(fine, edges, marked & ~is_singular)
        # Fewer marked cells share less of their closure, and so have more offspring each.
        offspring = 1.25 * (step.fine.global_size - fine.global_size) / count
        return step

    refinement, cell_data, forecast = _in_passes(grid, cell_data, plan, rule, _MOST_GRADED_PASSES)
    fine, cell_data = refinement.carry(cell_data)
    return fine, forecast.added_to(cell_data), total(comm, forecast.indicators)


def _floor(grid: Grid, forecast: Forecast, goal: float) -> float:
    """An indicator that is not worth reducing yet, if rough cells keep the goal out of reach."""
    left = forecast.indicators * (forecast.least_volumes > 0) / 4**forecast.orders
    if (whole := total(grid.comm, left)) <= goal:
        return 0.0
    return _FLOOR * np.exp(total(grid.comm, left * np.log(left + 1e-300)) / whole) / 2**grid.dim


def _largest(comm: MPI.Comm, values: np.ndarray, most: float) -> np.ndarray:
    """Flags of the largest positive values, and of no more than so many."""
    if (count := total(comm, values > 0)) <= most:
        return values > 0
    # Numbers just above one, in the order of the values, make a share of the sum a count.
    ranks = 1 + 1e-6 * values / largest(comm, values)
    return mark_bulk(comm, ranks * (values > 0), int(most) / count)
