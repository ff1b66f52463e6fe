"""How firmly a reaction holds a function, in the norm |||e|||² = ‖A^½ ∇e‖² + ‖√c e‖² + ‖√robin e‖²:

γ ‖e‖²_T ≤ |||e|||²_T  on each cell.
"""

import numpy as np

from ...data import Reaction, norms, poincare_constants
from ...quadrature import Pieces, is_polynomial
from ...support import Expr


def coercivity(reaction: Reaction, modulus: np.ndarray) -> np.ndarray:
    """γ. With a weight w ≥ 0, (w, 1) mean e = (w, e) − (w, e − mean e) bounds the mean of e."""
    grid, (in_cell, in_facets) = reaction.boundary.grid, poincare_constants(reaction.boundary.grid)

    def through(weight: Expr, pieces: Pieces, least: np.ndarray, spread: np.ndarray) -> np.ndarray:
        volumes, mass = grid.map.volumes[pieces.cells], np.maximum(least, 0) * pieces.measures
        sizes = mass / np.sqrt(pieces.measures)
        if not is_polynomial(grid, weight, 0) and (sizes := norms(weight, pieces, 2)) is None:
            return 0 * mass
        slope = in_cell[pieces.cells] + np.sqrt(volumes) * spread * sizes / (mass + (mass == 0))
        return mass / (volumes + mass * slope**2 / modulus[pieces.cells])

    cells = Pieces.of(grid)
    gamma = reaction.least.copy()
    if not is_polynomial(grid, reaction.c, 0):
        gamma = np.fmax(gamma, through(reaction.c, cells, np.subtract(*reaction.c_means), in_cell))
    for flags, robin in reaction.robin:
        if robin != 0:
            facets, least = Pieces.of(grid, flags), np.subtract(*reaction.robin_means)[flags]
            np.maximum.at(gamma, facets.cells, through(robin, facets, least, in_facets[flags]))
    return gamma
