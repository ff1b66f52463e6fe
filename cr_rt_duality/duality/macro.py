"""Fields that are polynomial on each part of the barycentric split of a cell."""

from dataclasses import replace

import numpy as np
import ufl

from ..mesh.fields import CellField
from ..mesh.grid import Grid
from ..quadrature import Integrals, Pieces, integrate
from ..support.expressions import Expr, substituted


def split_corners(dim: int) -> np.ndarray:
    """Barycentric corners of the parts; part i has the barycentre in place of vertex i."""
    corners = np.tile(np.eye(dim + 1), (dim + 1, 1, 1))
    corners[np.arange(dim + 1), np.arange(dim + 1)] = 1 / (dim + 1)
    return corners


class MacroField(CellField):
    """A field on the split. As a cell field, it is a polynomial with the same values on facets.

    Attributes:
        parts: For each part, the polynomial that the field is there.
    """

    def __init__(self, rim: CellField, parts: list[np.ndarray]):
        super().__init__(rim.grid, rim.coefficients)
        self.parts = [CellField(rim.grid, coefficients) for coefficients in parts]

    def function(self, name: str = "f") -> Expr:
        """UFL that picks the part by the smallest barycentric coordinate. Collective."""
        count = self.grid.dim + 1
        unit = np.broadcast_to(np.eye(count)[..., None], (count, count, self.grid.size))
        coordinates = CellField(self.grid, unit).function()
        return _pick([part.function(name) for part in self.parts], coordinates, 0, 1)


def _pick(parts: list[Expr], coordinates: Expr, best: int, rival: int) -> Expr:
    if rival == len(parts):
        return parts[best]
    winners = (_pick(parts, coordinates, winner, rival + 1) for winner in (best, rival))
    return ufl.conditional(coordinates[best] < coordinates[rival], *winners)


def integrate_cells(
    grid: Grid,
    integrand: Expr,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
) -> Integrals:
    """Integrate over all cells; part by part, if the integrand holds a field on the split."""
    cells = Pieces.of(grid)
    macros = [
        f for f in ufl.algorithms.extract_coefficients(integrand) if isinstance(f, MacroField)
    ]
    if not macros:
        return integrate(integrand, cells, rtol, name, relative_to)
    found = []
    for index, corners in enumerate(split_corners(grid.dim)):
        everywhere = np.broadcast_to(corners[..., None], (*corners.shape, grid.size))
        parts = replace(cells, corners=everywhere, measures=cells.measures / len(corners))
        on_part = substituted(integrand, {macro: macro.parts[index] for macro in macros})
        found.append(integrate(on_part, parts, rtol, name, relative_to))
    return Integrals(
        np.sum([part.value for part in found], axis=0),
        np.sum([part.error for part in found], axis=0),
        all(part.is_bounded for part in found),
    )
