"""Many passes of refinement on one solve of a higher degree k, graded towards singularities.

The model: a part of a cell keeps its share of the volume of the indicator, times a power of its
size. That is 2k where the solution is smooth, and 2λ − 2 at a vertex or edge with the exponent λ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ...support import largest, total
from ..cell_data import CellData
from ..grid import Grid
from .marking import mark_bulk
from .refine import Refinement, between_passes, can_split, edge_ends

_MOST_PASSES = 60
# The cells that a marked one adds, until a pass has shown it.
_OFFSPRING = {2: 3.0, 3: 12.0}
# A part beside a singular one has this share of its indicator, to the power of the degree.
RING = 0.14
# The share of one that has lost a singular edge, and kept an end of it.
_END = 0.12

# Where rough cells set the pace, cells are refined from this multiple of what those are left with.
_FLOOR = 3.5


def face_bits(vertices: np.ndarray) -> np.ndarray:
    """The bit of `Forecast.singular` for faces whose vertices run along the last axis."""
    return 1 << np.bitwise_or.reduce(1 << vertices, axis=-1)


@dataclass(frozen=True)
class Forecast:
    """What is expected of each cell.

    Attributes:
        indicators: Its part of the gap.
        singular: One bit for each of its vertices and edges at which the solution is singular.
        orders: λ if it has one of those; otherwise the degree, or less where the solution is rough.
        depths: For a singular cell, how often it has been halved since the last solve.
        least_volumes: Below this volume, the model is not to be trusted.
    """

    indicators: np.ndarray
    singular: np.ndarray
    orders: np.ndarray
    depths: np.ndarray
    least_volumes: np.ndarray

    def vertices(self, dim: int) -> np.ndarray:
        """Flags of the singular vertices: (dim + 1, cells)."""
        return self.singular & face_bits(np.arange(dim + 1)[:, None])[:, None] > 0

    def has_edge(self, dim: int) -> np.ndarray:
        """Flags of the cells with a singular edge."""
        return self.singular & face_bits(edge_ends(dim)).sum() > 0

    def after(self, step: Refinement, degree: int) -> Forecast:
        """The forecast after a single pass."""
        coarse, fine, dim = step.coarse, step.fine, step.fine.dim
        new = Forecast(*(values[step.parents] for values in vars(self).values()))
        shares = fine.map.volumes / coarse.map.volumes[step.parents]
        factors = shares ** (1 + 2 * new.orders / dim)
        cells = np.flatnonzero(new.singular)
        parents, orders, had_edge = step.parents[cells], new.orders[cells], new.has_edge(dim)[cells]
        new.singular[cells] = _inherited(self.singular[parents], coarse, parents, fine, cells)
        is_singular = new.singular[cells] > 0
        ratios = _radii(fine, new, cells) / _radii(coarse, self, parents)
        ratios = np.where(is_singular, ratios, shares[cells] ** (1 / dim))
        kept = np.where(
            is_singular, np.where(had_edge > new.has_edge(dim)[cells], _END, 1), RING**degree
        )
        factors[cells] = shares[cells] * ratios ** (2 * orders - 2) * kept
        new.orders[cells] = np.where(is_singular, orders, degree)
        new.depths[cells] = np.where(is_singular, new.depths[cells] - np.log2(ratios), 0)
        return replace(new, indicators=new.indicators * factors)


def _inherited(
    singular: np.ndarray, coarse: Grid, parents: np.ndarray, fine: Grid, cells: np.ndarray
) -> np.ndarray:
    """A face is singular if the smallest face of the parent that holds it is."""
    weights = coarse.map.barycentric(fine.map.corners[..., cells], parents)
    holders = np.tensordot(1 << np.arange(fine.dim + 1), weights > 0.25, 1)
    faces = np.vstack([np.arange(fine.dim + 1)[:, None].repeat(2, axis=1), edge_ends(fine.dim)])
    return face_bits(faces) @ (singular >> (holders[faces[:, 0]] | holders[faces[:, 1]]) & 1)


def _radii(grid: Grid, forecast: Forecast, cells: np.ndarray) -> np.ndarray:
    """The mean length of the edges that lead away from the singularity."""
    first, second = edge_ends(grid.dim).T
    corners, flags = grid.map.corners[..., cells], forecast.vertices(grid.dim)[:, cells]
    weights = (flags[first] != flags[second]) + 1e-9
    squares = ((corners[:, first] - corners[:, second]) ** 2).sum(axis=0)
    return np.sqrt((weights * squares).sum(axis=0) / weights.sum(axis=0))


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


def graded(
    grid: Grid,
    cell_data: CellData,
    forecast: Forecast,
    degree: int,
    goal: float,
    enough: float,
    most: float,
) -> tuple[Grid, CellData, Forecast]:
    """Refine the worst cells until the gap `goal` is expected.

    Args:
        enough: A number of cells at which to stop short of that.
        most: One that must not be exceeded.
    """
    comm, dim, refinement = grid.comm, grid.dim, Refinement.of(grid)
    (first, second), floor = edge_ends(dim).T, _floor(grid, forecast, goal)
    offspring = _OFFSPRING[dim]
    for _ in range(_MOST_PASSES):
        fine, is_singular = refinement.fine, forecast.singular > 0
        is_open = can_split(fine) & (fine.map.volumes > forecast.least_volumes)
        active = forecast.indicators * (is_open & (forecast.indicators > floor))
        gap, movable = total(comm, forecast.indicators), total(comm, active)
        if gap <= goal or movable <= 0.1 * gap or fine.global_size >= min(enough, 0.92 * most):
            break
        gains = active * (1 - 2 ** (-2 * forecast.orders / np.where(is_singular, 1, dim)))
        # The worst go first, so that the cells do not run out before the singularities are reached.
        marked = gains > (0 if floor else largest(comm, gains) / 2 ** (3 + degree / dim))
        share = min((gap - 0.95 * goal) / total(comm, gains[marked]), 1)
        marked &= mark_bulk(comm, gains * marked, share)
        marked = _largest(comm, gains * marked, (most - fine.global_size) / offspring)
        if not (count := total(comm, marked)):
            break
        vertices = forecast.vertices(dim)
        is_far_off = (active > 4 * floor) & (floor > 0) & (dim == 2)
        edges = (vertices[first] | vertices[second] | is_far_off) & marked
        step = Refinement.by_edges(fine, edges, marked & ~is_singular)
        if step.fine.global_size <= most:
            refinement, forecast = refinement.then(step), forecast.after(step, degree)
            refinement, cell_data, arrays = between_passes(refinement, cell_data, vars(forecast))
            forecast = Forecast(**arrays)
        # Fewer marked cells share less of their closure, and so have more offspring each.
        offspring = 1.25 * (step.fine.global_size - fine.global_size) / count
    return *refinement.carry(cell_data), forecast
