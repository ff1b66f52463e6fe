"""Fields that are polynomial on each part of the barycentric split of a cell."""

import numpy as np
import ufl

from ..support import Expr
from .fields import CellField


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
