"""What refinement will make of the indicators, at a degree k.

The model: a part of a cell keeps its share of the volume of the indicator, times a power of its
size. That is 2k where the solution is smooth, and 2λ − 2 at a vertex or edge with the exponent λ.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np

from ..cell_data import CellData
from ..grid import Grid
from .refine import Refinement, edge_ends

# A part beside a singular one has this share of its indicator, to the power of the degree.
RING = 0.14
# The share of one that has lost a singular edge, and kept an end of it.
_END = 0.12


def face_bits(vertices: np.ndarray) -> np.ndarray:
    """The bit of `Forecast.singular` for faces whose vertices run along the last axis."""
    return 1 << np.bitwise_or.reduce(1 << vertices, axis=-1)


@dataclass(frozen=True)
class CellArrays:
    """Arrays over the cells that travel in cell data, under names that checkpoints store."""

    _PREFIX: ClassVar[str]

    def added_to(self, cell_data: CellData) -> CellData:
        """The cell data with these arrays."""
        return cell_data.plus(cells={self._PREFIX + name: a for name, a in vars(self).items()})

    @classmethod
    def taken_from(cls, cell_data: CellData) -> Self | None:
        """Remove them from cell data; None if it has none."""
        names = [cls._PREFIX + field.name for field in fields(cls)]
        return cls(*map(cell_data.cells.pop, names)) if names[0] in cell_data.cells else None


@dataclass(frozen=True)
class Forecast(CellArrays):
    """What is expected of each cell.

    Attributes:
        indicators: Its part of the gap.
        singular: One bit for each of its vertices and edges at which the solution is singular.
        orders: λ if it has one of those; otherwise the degree, or less where the solution is rough.
        depths: For a singular cell, how often it has been halved since the last solve.
        least_volumes: Below this volume, the model is not to be trusted.
    """

    indicators: np.ndarray
    singular: np.ndarray
    orders: np.ndarray
    depths: np.ndarray
    least_volumes: np.ndarray
    _PREFIX = "forecast "

    @classmethod
    def smooth(cls, indicators: np.ndarray, degree: int) -> Forecast:
        """That for a solution with no singular face and no rough cell."""
        zeros = np.zeros(len(indicators))
        return cls(indicators, zeros.astype(int), zeros + degree, zeros, zeros)

    def vertices(self, dim: int) -> np.ndarray:
        """Flags of the singular vertices: (dim + 1, cells)."""
        return self.singular & face_bits(np.arange(dim + 1)[:, None])[:, None] > 0

    def has_edge(self, dim: int) -> np.ndarray:
        """Flags of the cells with a singular edge."""
        return self.singular & face_bits(edge_ends(dim)).sum() > 0

    def after(self, step: Refinement, degree: int) -> Forecast:
        """The forecast after a single pass."""
        coarse, fine, dim = step.coarse, step.fine, step.fine.dim
        new = Forecast(*(values[step.parents] for values in vars(self).values()))
        shares = fine.map.volumes / coarse.map.volumes[step.parents]
        factors = shares ** (1 + 2 * new.orders / dim)
        cells = np.flatnonzero(new.singular)
        parents, orders, had_edge = step.parents[cells], new.orders[cells], new.has_edge(dim)[cells]
        new.singular[cells] = _inherited(self.singular[parents], coarse, parents, fine, cells)
        is_singular = new.singular[cells] > 0
        ratios = _radii(fine, new, cells) / _radii(coarse, self, parents)
        ratios = np.where(is_singular, ratios, shares[cells] ** (1 / dim))
        kept = np.where(
            is_singular, np.where(had_edge > new.has_edge(dim)[cells], _END, 1), RING**degree
        )
        factors[cells] = shares[cells] * ratios ** (2 * orders - 2) * kept
        new.orders[cells] = np.where(is_singular, orders, degree)
        new.depths[cells] = np.where(is_singular, new.depths[cells] - np.log2(ratios), 0)
        return replace(new, indicators=new.indicators * factors)


def _inherited(
    singular: np.ndarray, coarse: Grid, parents: np.ndarray, fine: Grid, cells: np.ndarray
) -> np.ndarray:
    """A face is singular if the smallest face of the parent that holds it is."""
    weights = coarse.map.barycentric(fine.map.corners[..., cells], parents)
    holders = np.tensordot(1 << np.arange(fine.dim + 1), weights > 0.25, 1)
    faces = np.vstack([np.arange(fine.dim + 1)[:, None].repeat(2, axis=1), edge_ends(fine.dim)])
    return face_bits(faces) @ (singular >> (holders[faces[:, 0]] | holders[faces[:, 1]]) & 1)


def _radii(grid: Grid, forecast: Forecast, cells: np.ndarray) -> np.ndarray:
    """The mean length of the edges that lead away from the singularity."""
    first, second = edge_ends(grid.dim).T
    corners, flags = grid.map.corners[..., cells], forecast.vertices(grid.dim)[:, cells]
    weights = (flags[first] != flags[second]) + 1e-9
    squares = ((corners[:, first] - corners[:, second]) ** 2).sum(axis=0)
    return np.sqrt((weights * squares).sum(axis=0) / weights.sum(axis=0))
