"""Fields that are polynomial on each part of the barycentric split of a cell."""

from functools import cache

import numpy as np
import ufl

from ...mesh import Grid, bernstein, degree_of, interpolating, lobatto_points
from ...support import Expr
from ..fields import CellField
from ..gauss import from_modes, modes, rule


def split_corners(dim: int) -> np.ndarray:
    """Barycentric corners of the parts; part i has the barycentre in place of vertex i."""
    corners = np.tile(np.eye(dim + 1), (dim + 1, 1, 1))
    corners[np.arange(dim + 1), np.arange(dim + 1)] = 1 / (dim + 1)
    return corners


@cache
def split_rule(dim: int, exactness: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on each part: points in the cell, (parts, points, dim + 1), and their weights."""
    points, weights = rule(dim, exactness)
    return points @ split_corners(dim), np.tile(weights / (dim + 1), (dim + 1, 1))


@cache
def _projection(dim: int, degree: int, target: int) -> np.ndarray:
    points, weights = split_rule(dim, degree + target)
    tests = np.array([modes(part, target) for part in points]) * weights[:, None]
    return from_modes(dim, target) @ tests @ bernstein(points, degree)


def _projected(grid: Grid, parts: np.ndarray | list[np.ndarray], degree: int) -> CellField:
    """The L² projection on a degree of the field with these coefficients on the parts."""
    matrices = _projection(grid.dim, degree_of(parts[0], grid.dim), degree)
    return CellField(grid, np.sum([m @ part for m, part in zip(matrices, parts, strict=True)], 0))


def interpolated(grid: Grid, parts: list[np.ndarray], degree: int) -> np.ndarray:
    """Likewise the coefficients of its interpolant, with the mean where parts meet."""
    points = lobatto_points(grid.dim, degree)
    holds = points <= points.min(axis=1, keepdims=True) + 1e-9
    weights, basis = (
        holds / holds.sum(axis=1, keepdims=True),
        bernstein(points, degree_of(parts[0], grid.dim)),
    )
    values = [w[:, None] * basis @ part for w, part in zip(weights.T, parts, strict=True)]
    return interpolating(np.sum(values, axis=0), grid.dim)


class MacroField(CellField):
    """A field on the split. As a cell field, it is a polynomial that stands in for it.

    For a continuous field that has the same values on facets, and otherwise it is the projection.

    Attributes:
        parts: For each part, the polynomial that the field is there.
    """

    def __init__(self, rim: CellField, parts: list[np.ndarray]):
        super().__init__(rim.grid, rim.coefficients)
        self.parts = [CellField(rim.grid, coefficients) for coefficients in parts]

    @classmethod
    def broken(cls, grid: Grid, parts: np.ndarray) -> "MacroField":
        """A field that may jump between the parts."""
        return cls(_projected(grid, parts, degree_of(parts, grid.dim)), list(parts))

    def function(self, name: str = "f") -> Expr:
        """UFL that picks the part by the smallest barycentric coordinate. Collective."""
        count = self.grid.dim + 1
        unit = np.broadcast_to(np.eye(count)[..., None], (count, count, self.grid.size))
        coordinates = CellField(self.grid, unit).function()
        return _pick([part.function(name) for part in self.parts], coordinates, 0, 1)


def parts_of(grid: Grid, picking: Expr) -> np.ndarray:
    """The coefficients on the parts, from what `MacroField.function` has returned."""
    _, *parts = ufl.algorithms.extract_coefficients(picking)  # They come in the order of creation.
    return np.array([CellField.of(grid, part).coefficients for part in parts])


def _pick(parts: list[Expr], coordinates: Expr, best: int, rival: int) -> Expr:
    if rival == len(parts):
        return parts[best]
    winners = (_pick(parts, coordinates, winner, rival + 1) for winner in (best, rival))
    return ufl.conditional(coordinates[best] < coordinates[rival], *winners)
