"""Making a flux satisfy its divergence constraint, however inexact the solve behind it was."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..solvers.linear import LinearSystem
from ..spaces.flux import Flux, dual_jets, marini
from ..spaces.jets import Jets
from ..support.arrays import lengths
from ..support.parallel import total

if TYPE_CHECKING:
    from ..adapt.level import Level

_ROUNDING = 64 * np.finfo(float).eps
_NEGLIGIBLE = 1e-8
_MOST_REPAIRS = 4


@dataclass(frozen=True)
class BalancedFlux:
    """A flux in H(div) with the prescribed facet means on the boundary.

    Attributes:
        defect: By how much, beyond rounding, each cell's mean divergence misses its target.
    """

    flux: Flux
    defect: np.ndarray


def laplacian(level: Level) -> LinearSystem:
    """A solver for the Crouzeix–Raviart Laplacian that users' options do not affect."""
    if level.corrector is None:
        system = LinearSystem(Jets(level.grid), level.grid.cr.closure(level.anchored))
        level.corrector = level.resources.enter_context(system)
        system.assemble(np.ones(level.grid.size))
    return level.corrector


def equilibrate(
    level: Level, y: Flux, divergence: np.ndarray | None = None, outflow: np.ndarray | None = None
) -> BalancedFlux:
    """Join the flux across facets, and lift what is then left of its residual.

    Args:
        divergence: The cell means to reach; by default −f_h.
        outflow: The outflow to take off the Dirichlet boundary; by default that of g_h.
    """
    grid, prescribed = level.grid, level.grid.exterior & ~level.dirichlet
    wanted = (-level.load.means if divergence is None else divergence) * grid.volumes
    outflow = level.load.outflow if outflow is None else outflow
    previous = np.inf
    for repairs_left in range(_MOST_REPAIRS, -1, -1):
        y = y.joined(prescribed, outflow)
        residual = y.outflow.sum(axis=-2) - wanted
        size = lengths(np.abs(y.outflow).sum(axis=-2))
        defect = np.maximum(lengths(residual) - _ROUNDING * size, 0) / grid.volumes
        # Against the flux's norm, this is about what the defect adds to the square root of the gap.
        weight = grid.extent * np.sqrt(total(level.comm, defect**2 * grid.volumes))
        norm = np.sqrt(total(level.comm, size**2 * grid.volumes ** (2 / grid.dim - 1)))
        if weight <= _NEGLIGIBLE * norm or weight > previous / 2 or not repairs_left:
            break
        previous = weight
        lifted = source_flux(
            level, residual / grid.volumes, max(_NEGLIGIBLE * norm / weight / 30, 1e-10)
        )
        y = replace(y, outflow=y.outflow + lifted.outflow)
    return BalancedFlux(y, defect)


def source_flux(level: Level, source: np.ndarray, rtol: float) -> Flux:
    """A field with divergence −source that leaves through the anchored facets only."""
    grid, system = level.grid, laplacian(level)
    loaded = marini(grid, dual_jets(-source, np.zeros((*source.shape[:-1], grid.dim, grid.size))))
    potential = -system.solve(grid.cr.sum(loaded.outflow), rtol)
    return marini(grid, dual_jets(-source, system.stress(potential)))
