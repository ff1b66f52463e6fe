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
def split_moments(dim: int, degree: int, tested: int) -> np.ndarray:
    """For each part, from coefficients there to their share of the means against some modes."""
    points, weights = split_rule(dim, 2 * degree)
    tests = np.array([modes(part, tested) for part in points]) * weights[:, None]
    return tests @ bernstein(points, degree)


def interpolated(grid: Grid, parts: list[np.ndarray], degree: int) -> np.ndarray:
    """From coefficients on the parts, those of the interpolant, with the mean where parts meet."""
    points = lobatto_points(grid.dim, degree)
    holds = points <= points.min(axis=1, keepdims=True) + 1e-9
    weights = holds / holds.sum(axis=1, keepdims=True)
    basis = bernstein(points, degree_of(parts[0], grid.dim))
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
        degree = degree_of(parts, grid.dim)
        matrices = from_modes(grid.dim, degree) @ split_moments(grid.dim, degree, degree)
        projection = np.sum([m @ part for m, part in zip(matrices, parts, strict=True)], axis=0)
        return cls(CellField(grid, projection), list(parts))

    def function(self, name: str = "f") -> Expr:
        """UFL that picks the part by the smallest barycentric coordinate. Collective."""
        coordinates = CellField.barycentric(self.grid).function()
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
