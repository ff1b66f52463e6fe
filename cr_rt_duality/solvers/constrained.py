"""The Dirichlet energy with the level's load, under cone constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..duality.jets import Jets
from ..duality.projections import lengths
from ..parallel import largest, smallest, total
from .interior_point import ConeSolution, Constraints, minimise_in_cones

if TYPE_CHECKING:
    from ..level import Level


def flux_size(level: Level) -> float:
    """The size of the flux that the load alone would cause."""
    load, grid = level.load, level.grid
    force = total(level.comm, lengths(load.means) @ grid.volumes) + total(
        level.comm, np.abs(load.outflow)
    )
    return force * grid.measure ** (1 / grid.dim - 1)


def minimise_constrained(
    level: Level, constraints: Constraints, conforming: bool = False
) -> ConeSolution:
    """Minimise ∫ ½ |∇v|² − f_h v − ∫ g_h v over Crouzeix–Raviart or conforming functions."""
    grid, load = level.grid, level.load
    jets = Jets(grid, conforming)
    hessian = np.diag([0.0] + [1] * grid.dim)[..., None]
    right_side = jets.nodes.sum(jets.of_load(load.means, load.outflow))
    fixed, start = level.conforming_start() if conforming else (level.fixed, level.start())
    return minimise_in_cones(
        level, jets, fixed, start, hessian, right_side, constraints, strictly=conforming
    )


def minimise_above(
    level: Level, obstacle: np.ndarray, facets: np.ndarray | None = None
) -> tuple[ConeSolution, np.ndarray]:
    """Minimise with the means on the cells, or on the flagged facets, above the obstacle's.

    Returns:
        The solution, and flags of the constraints that carry a force.
    """
    grid, comm = level.grid, level.comm
    length, held = grid.measure ** (1 / grid.dim), level.start()[level.fixed]
    lowest = min(smallest(comm, held), smallest(comm, obstacle))
    height = max(largest(comm, held), largest(comm, obstacle)) - lowest
    height = max(height, flux_size(level) * length) or abs(lowest) or 1.0
    if facets is None:
        cells, weights, matrix = None, grid.volumes, np.eye(1, grid.dim + 1)[..., None]
    else:
        cells, weights = np.nonzero(facets)[1], grid.facet_measures[facets]
        matrix = np.vstack([np.ones(len(cells)), -grid.spokes[:, facets] / grid.dim])[None]
    force = height * length ** (grid.dim - 2) / total(comm, weights)
    constraints = Constraints(cells, weights, matrix, -obstacle[None], (height / 4, 4 * force))
    found = minimise_constrained(level, constraints)
    # A slack s would be closed by a force of about s / h² on a cell, or s / h on a facet.
    spring = (
        grid.volumes[cells] ** (1 - 2 / grid.dim) / weights
        if cells is not None
        else weights ** (-2 / grid.dim)
    )
    return found, found.multiplier[0] > spring * found.slack[0]
