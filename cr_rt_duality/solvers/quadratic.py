"""The minimiser of a quadratic energy, with its Marini flux."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..duality.flux import Flux, dual_jets, marini
from ..duality.jets import Jets
from ..duality.projections import without_mean
from .linear import LinearSystem

if TYPE_CHECKING:
    from ..level import Level


def minimise_quadratic(level: Level, coefficient: np.ndarray) -> tuple[np.ndarray, Flux, int]:
    """Minimise ∫ ½ A_h ∇v·∇v − f_h v − ∫ g_h v over Crouzeix–Raviart functions.

    Args:
        coefficient: A_h, a scalar or a matrix for each cell.

    Returns:
        The minimiser, its flux, and the number of iterations.
    """
    grid, load, options = level.grid, level.load, level.setting.options
    system = level.resources.enter_context(LinearSystem(Jets(grid), level.fixed, options=options))
    system.assemble(
        coefficient if coefficient.ndim == 1 else np.pad(coefficient, [(1, 0), (1, 0), (0, 0)])
    )
    if not options:
        level.corrector = system

    def flux(u: np.ndarray) -> Flux:
        return marini(grid, dual_jets(-load.means, system.stress(u)))

    u = level.start()
    u -= system.solve(
        grid.cr.sum(flux(u).outflow - load.outflow), 1e-10 if level.is_warm else 1e-12
    )
    return without_mean(grid, u) if level.setting.floats else u, flux(u), system.iterations
