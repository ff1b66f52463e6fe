"""The Dirichlet energy with the level's load, under cone constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..spaces.fields import ContinuousField
from ..spaces.jets import Jets
from ..support.arrays import lengths
from ..support.parallel import anywhere, largest, smallest, total
from .interior_point import ConeSolution, Constraints, minimise_in_cones

if TYPE_CHECKING:
    from ..adapt.level import Level


def flux_size(level: Level) -> float:
    """The size of the flux that the load alone would cause."""
    load, grid = level.load, level.grid
    force = total(level.comm, lengths(load.means) @ grid.volumes) + total(
        level.comm, np.abs(load.outflow)
    )
    return force * grid.measure ** (1 / grid.dim - 1)


def expected_range(level: Level, values: np.ndarray) -> float:
    """Roughly, the range of a minimiser that has to reach some values besides u_D."""
    grid, values = level.grid, np.append(level.start()[level.fixed], values)
    spread = largest(level.comm, values) - smallest(level.comm, values)
    return max(spread, flux_size(level) * grid.measure ** (1 / grid.dim))


def minimise_constrained(
    level: Level, constraints: Constraints, conforming: bool = False, rest: float = 0.0
) -> ConeSolution:
    """Minimise ∫ ½ |∇v|² − f_h v − ∫ g_h v over Crouzeix–Raviart or conforming functions.

    Args:
        rest: The value to start from if no boundary values and no earlier level suggest any.
    """
    grid, load = level.grid, level.load
    jets = Jets(grid, conforming)
    hessian = np.diag([0.0] + [1] * grid.dim)[..., None]
    right_side = jets.nodes.sum(jets.of_load(load.means, load.outflow))
    fixed, start = level.conforming_start() if conforming else (level.fixed, level.start())
    if level.setting.floats and not level.is_warm:
        start = start + rest
    return minimise_in_cones(
        level, jets, fixed, start, hessian, right_side, constraints, strictly=conforming
    )


def _above(
    level: Level,
    obstacle: np.ndarray,
    cells: np.ndarray | None,
    weights: np.ndarray,
    arms: np.ndarray,
    conforming: bool,
) -> ConeSolution:
    """Minimise with the values at some places above the obstacle's; arms lead from barycentres."""
    grid, comm, top = level.grid, level.comm, largest(level.comm, obstacle)
    # However deep the obstacle lies, only its top sets the scale of the solution.
    held = smallest(comm, level.start()[level.fixed])
    height = expected_range(level, np.array([top] if top > held else []))
    height = height or (abs(top - held) if np.isfinite(held) else 0) or abs(top) or 1.0
    force = height * grid.measure ** (1 - 2 / grid.dim) / total(comm, weights)
    matrix = np.vstack([np.ones(arms.shape[1]), arms])[None]
    sizes = height / 4, 4 * force
    constraints = Constraints(cells, weights, matrix, -obstacle[None], sizes, reach=2 * height)
    return minimise_constrained(level, constraints, conforming, top)


def minimise_above(
    level: Level, obstacle: np.ndarray, facets: np.ndarray | None = None
) -> tuple[ConeSolution, np.ndarray]:
    """Minimise with the means on the cells, or on the flagged facets, above the obstacle's.

    Returns:
        The solution, and flags of the constraints that carry a force.
    """
    grid = level.grid
    if facets is None:
        cells, weights, arms = None, grid.volumes, np.zeros((grid.dim, 1))
    else:
        cells, weights = np.nonzero(facets)[1], grid.facet_measures[facets]
        arms = -grid.spokes[:, facets] / grid.dim
    found = _above(level, obstacle, cells, weights, arms, conforming=False)
    # A slack s would be closed by a force of about s / h² on a cell, or s / h on a facet.
    spring = (
        grid.volumes[cells] ** (1 - 2 / grid.dim) / weights
        if cells is not None
        else weights ** (-2 / grid.dim)
    )
    return found, found.multiplier[0] > spring * found.slack[0]


def conforming_above(
    level: Level, obstacle: ContinuousField, on: np.ndarray, guess: ContinuousField
) -> ContinuousField:
    """The conforming minimiser with the values at the flagged vertices above the obstacle's."""
    grid = level.grid
    flags = grid.p1.local(on & ~grid.p1.closure(level.dirichlet))
    if not anywhere(level.comm, flags):
        return guess
    cells = np.nonzero(flags)[1]
    weights, arms = grid.volumes[cells] / (grid.dim + 1), grid.spokes[:, flags]
    found = _above(level, obstacle.coefficients[flags], cells, weights, arms, conforming=True)
    return obstacle.with_nodal(found.u)
