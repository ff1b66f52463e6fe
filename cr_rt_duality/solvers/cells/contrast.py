"""Coefficients that differ by more than the digits of a solver can span, as metal and insulator do.

A stiff part that only soft cells hold has a constant whose stiffness drowns in the rounding of the
matrix. So the solvers see such a part capped. What they find there is flattened towards its
constant, and the next step of an iteration takes up what that changes around it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ...data import Boundary
from ...mesh import Clusters, Grid, Nodes, stiffest
from ...quadrature import Extremes, Pieces, cut_cells, evaluate, extremes, is_polynomial
from ...spaces import CellField, Flux, restricted, rule
from ...support import Expr, anywhere, largest, smallest

# Up to this ratio, the solvers need no help.
_MILD = 1e6
# How much stiffer than its hold a part may be. Each step of the iteration gains about this factor.
_CAP = 1e8
# The ratio inside one cell up to which polynomials can make use of the soft side.
_WITHIN_A_CELL = 1e4
MOST_STEPS = 8


def is_extreme(grid: Grid, low: np.ndarray, high: np.ndarray | None = None) -> bool:
    """Whether some sizes of a coefficient are too far apart for plain solvers. Collective."""
    return largest(grid.comm, low if high is None else high) > _MILD * smallest(grid.comm, low)


def sizes_of(coefficient: np.ndarray) -> np.ndarray:
    """From a scalar or a matrix on each cell, a scalar."""
    return coefficient if coefficient.ndim == 1 else np.trace(coefficient) / len(coefficient)


class Contrast(NamedTuple):
    """A coefficient with an extreme contrast.

    Attributes:
        low, high: About its least and its largest size on each cell.
        is_mixed: Flags of the cells that hold both a stiff and a soft material.
    """

    grid: Grid
    A: Expr
    low: np.ndarray
    high: np.ndarray
    is_mixed: np.ndarray

    @classmethod
    def of(cls, grid: Grid, A: Expr) -> Contrast | None:
        """None if the contrast is mild. Collective."""
        if isinstance(A, int):
            return None
        size, cells = ufl.tr(A) / grid.dim if A.ufl_shape else A, Pieces.of(grid)
        values = evaluate(size, cells, rule(grid.dim, 0 if is_polynomial(grid, A, 0) else 2)[0])
        low, high = values.min(axis=0), values.max(axis=0)
        may_jump = np.zeros(grid.size, bool)
        if extract_type(A, ufl.classes.Conditional):  # Samples miss a sliver of the other material.
            may_jump = cut_cells(grid, A)
            found = extremes(size, cells[may_jump], _is_sharp)
            low[may_jump] = np.where(found.low > 0, found.low, found.least)
            high[may_jump] = np.where(np.isfinite(found.high), found.high, found.most)
        is_mixed = high > np.where(may_jump, _WITHIN_A_CELL, _CAP) * low
        return cls(grid, A, low, high, is_mixed) if is_extreme(grid, low, high) else None

    def seen_as(self, sizes: np.ndarray) -> Expr:
        """A, with these sizes in the mixed cells.

        A polynomial v is flat in all of such a cell or nowhere, and a flux vanishes likewise. So
        the cell is stiff for the one, and soft for the other.
        """
        grid = self.grid
        if not anywhere(grid.comm, self.is_mixed):
            return self.A
        unit = ufl.Identity(grid.dim) if self.A.ufl_shape else 1
        return restricted(grid, self.is_mixed, CellField.constant(grid, sizes) * unit, self.A)


def _is_sharp(found: Extremes) -> np.ndarray:
    return (found.high <= 30 * found.most) & (30 * found.low >= found.least)


class Cap:
    """The factors on a coefficient that leave no part much stiffer than what holds it.

    A cell is held as firmly as the softest cell on its best path to the ground.

    Attributes:
        cells: Flags of those with a factor below 1.
        flatness: On each cell, the least factor of its capped part.
    """

    def __init__(self, grid: Grid, nodes: Nodes, sizes: np.ndarray, ground: np.ndarray):
        """The `nodes` join cells, and `ground` is how firmly each cell is held by itself."""
        least = smallest(grid.comm, sizes)
        decades, holds = np.floor(np.log10(sizes) - np.log10(least) + 1e-9), np.zeros(grid.size)
        decade = 0.0
        while decade < np.inf:
            stiff = Clusters(grid, nodes, decades >= decade)
            weakest = smallest(grid.comm, sizes[stiff.cells])
            holds = np.maximum(holds, np.minimum(stiff.max(ground), weakest))
            decade = smallest(grid.comm, decades[decades > decade])
        self.factors = np.minimum(np.maximum(_CAP * holds, _WITHIN_A_CELL * least) / sizes, 1)
        self.cells = self.factors < 1
        self._clusters = Clusters(grid, nodes, self.cells)
        self.flatness = np.where(self.cells, -self._clusters.max(-self.factors), 1)

    @classmethod
    def at_vertices(cls, boundary: Boundary, sizes: np.ndarray, *reaction: np.ndarray) -> Cap:
        """For continuous functions, given the means of c and robin if there are any."""
        grid = boundary.grid
        ground = _ground(boundary, grid.strip(boundary.dirichlet), sizes, *reaction)
        return cls(grid, grid.p1, sizes, ground)

    @classmethod
    def at_facets(cls, boundary: Boundary, sizes: np.ndarray, *reaction: np.ndarray) -> Cap:
        """The same for fluxes."""
        ground = _ground(boundary, boundary.dirichlet.any(axis=0), sizes, *reaction)
        return cls(boundary.grid, boundary.grid.cr, sizes, ground)

    def flattened(self, nodes: Nodes, of_cells: np.ndarray, nodal: np.ndarray) -> np.ndarray:
        """From the capped answer to a load, the true one in the capped parts. Collective.

        Args:
            nodal: Values, or in rows the means followed by higher moments.
        """
        rows = np.atleast_2d(nodal)
        flatness, base = -nodes.max(-self.flatness), np.zeros_like(rows)
        constants = nodes.max(self._clusters.max(rows[0][of_cells[0]]))
        base[0] = np.where(flatness < 1, constants, 0)
        return (base + flatness * (rows - base)).reshape(nodal.shape)


def _ground(
    boundary: Boundary, is_fixed: np.ndarray, sizes: np.ndarray, *reaction: np.ndarray
) -> np.ndarray:
    grid, drawn = boundary.grid, np.zeros(boundary.grid.size)
    if reaction:
        drawn = reaction[0] * grid.extent**2 + reaction[1].max(axis=0) * grid.extent
    elif not boundary.has_dirichlet:
        is_fixed = stiffest(grid, sizes)
    return np.where(is_fixed, np.inf, drawn)


def joined_softly(y: Flux, sizes: np.ndarray) -> Flux:
    """The flux joined across inner facets. The soft side has the say, as it pays for a change."""
    cr, softness = y.grid.cr, 1 / sizes[None]
    shares = y.outflow * (softness / cr.local(cr.sum(softness)))
    return Flux(y.grid, 2 * shares - cr.local(cr.sum(shares)), y.higher_order, y.is_raviart_thomas)
