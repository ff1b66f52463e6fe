"""Several data on the Neumann boundary at once, in few expressions."""

from typing import NamedTuple

import numpy as np
import ufl

from ...mesh import Grid
from ...quadrature import Pieces
from ...spaces import CellField
from ...support import Expr, anywhere, largest
from ..measure.means import Piecewise
from .parts import Boundary


class Patch(NamedTuple):
    """Facets on which each datum is one expression. No cell has two of them."""

    flags: np.ndarray
    facets: Pieces
    data: dict[str, Expr]

    def field(self, values: np.ndarray) -> CellField:
        """From one value a facet, a field that has those on this patch."""
        return CellField.from_facets(self.facets.grid, self.flags, values)


def patches(boundary: Boundary, **data: Piecewise) -> list[Patch]:
    """Cover the Neumann boundary. A scalar datum is zero where it says nothing. Collective."""
    grid, result = boundary.grid, []
    ranks = np.cumsum(boundary.neumann, axis=0) * boundary.neumann
    for rank in range(1, int(largest(grid.comm, ranks)) + 1):
        found = [(ranks == rank, dict[str, Expr]())]
        for name, pieces in data.items():
            merged = _merged(grid, pieces, ranks == rank)
            found = [
                (flags & own, {**known, name: expression})
                for flags, known in found
                for own, expression in merged
                if anywhere(grid.comm, flags & own)
            ]
        result += [Patch(flags, Pieces.of(grid, flags), known) for flags, known in found]
    return result


def _merged(grid: Grid, pieces: Piecewise, layer: np.ndarray) -> Piecewise:
    """All pieces that are numbers become one."""
    formulas, values, rest = [], np.zeros(layer.shape), layer.copy()
    for flags, expression in pieces:
        if isinstance(expression, ufl.classes.RealValue):
            values[flags] = float(expression)
        elif expression != 0:
            formulas.append((flags, expression))
            rest &= ~flags
    is_zero = not anywhere(grid.comm, values[rest])
    return [*formulas, (rest, ufl.zero() if is_zero else CellField.from_facets(grid, rest, values))]
