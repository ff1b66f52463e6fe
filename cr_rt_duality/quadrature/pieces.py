"""Simplices inside the cells of a grid: whole cells, facets, and their parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..mesh import Grid, on_simplices
from ..support import first_point, format_point


@dataclass(frozen=True)
class Pieces:
    """A list of simplices, each inside one cell.

    Attributes:
        cells: The cell of each piece.
        measures: Its length, area or volume.
        corners: Barycentric coordinates (corners, dim + 1, pieces); None for whole cells.
        facets: For parts of facets, the facet's number in its cell.
        owners: A label that the parts of a piece inherit.
    """

    grid: Grid
    cells: np.ndarray
    measures: np.ndarray
    corners: np.ndarray | None
    facets: np.ndarray | None
    owners: np.ndarray

    @classmethod
    def of(cls, grid: Grid, flags: np.ndarray | None = None) -> Pieces:
        """All cells, the flagged cells, or the facets flagged in an array (dim + 1, cells)."""
        if flags is None or flags.ndim == 1:
            cells = np.arange(grid.size) if flags is None else np.flatnonzero(flags)
            return cls(grid, cells, grid.map.volumes[cells], None, None, np.arange(len(cells)))
        facets, cells = np.nonzero(flags)
        identity = np.eye(grid.dim + 1)
        table = np.stack([np.delete(identity, i, axis=0) for i in range(grid.dim + 1)], axis=-1)
        measures = grid.map.facet_measures[flags]
        return cls(grid, cells, measures, _columns(table, facets), facets, np.arange(len(cells)))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, index: np.ndarray | slice) -> Pieces:
        return Pieces(
            self.grid,
            self.cells[index],
            self.measures[index],
            None if self.corners is None else _columns(self.corners, index),
            None if self.facets is None else self.facets[index],
            self.owners[index],
        )

    @property
    def dim(self) -> int:
        """The dimension of the pieces."""
        return self.grid.dim if self.corners is None else len(self.corners) - 1

    @property
    def barycentric(self) -> np.ndarray:
        """The corners, also of whole cells."""
        if self.corners is not None:
            return self.corners
        return np.broadcast_to(np.eye(self.dim + 1)[..., None], (self.dim + 1,) * 2 + (len(self),))

    def renumbered(self) -> Pieces:
        """The same pieces, each its own owner."""
        return self.owned_by(np.arange(len(self)))

    def owned_by(self, owners: np.ndarray) -> Pieces:
        """The same pieces with other owners."""
        return replace(self, owners=owners)

    def with_corners(self, corners: np.ndarray) -> Pieces:
        """Other simplices, or points, in the same cells."""
        return replace(self, corners=corners)

    def points(self, nodes: np.ndarray) -> Pieces:
        """Barycentric points of each piece as pieces of their own, the first ones first."""
        places = np.einsum("pc,cin->pin", nodes, self.barycentric)
        return join([self.with_corners(place[None]) for place in places])

    def in_chunks(self, size: int, function: Callable[[Pieces], np.ndarray]) -> np.ndarray:
        """An array (..., pieces), computed for this many pieces at a time."""
        if len(self) <= size:
            return function(self)
        parts = (self[start : start + size] for start in range(0, len(self), size))
        return np.concatenate([function(part) for part in parts], axis=-1)

    def at_corners(self, vertex_values: np.ndarray) -> np.ndarray:
        """An affine field (dim + 1, cells) at the corners of the pieces."""
        values = _columns(vertex_values, self.cells)
        if self.corners is None:
            return values
        # Starting from the nearest vertex keeps constants exact and resolves points close to it.
        base = values.take(self._nearest)
        return base + np.einsum("cin,in->cn", self.corners, values - base)

    def restricted(self, coefficients: np.ndarray) -> np.ndarray:
        """The Bernstein coefficients of a field on each piece, from those on the cells."""
        on_cells = _columns(coefficients, self.cells)
        return on_cells if self.corners is None else on_simplices(on_cells, self.corners)

    @cached_property
    def _nearest(self) -> np.ndarray:
        """For each piece, the flat index of the cell's vertex that its first corner is nearest."""
        return self.barycentric[0].argmax(axis=0) * len(self) + np.arange(len(self))

    def coordinates(self) -> np.ndarray:
        """The corners in space: (dim, corners, pieces)."""
        return np.array([self.at_corners(axis) for axis in self.grid.map.corners])

    def locate(self) -> str | None:
        """Where a piece lies; None if no rank has one. Collective."""
        point = first_point(self.grid.comm, self[:1].coordinates().mean(axis=1))
        return None if point is None else format_point(point)

    def normal(self, axis: int) -> np.ndarray:
        """A component of the outward unit normal of facet pieces."""
        geometry, place = self.grid.map, (self.facets, self.cells)
        return -geometry.gradients[axis][place] / geometry.inverse_heights[place]

    def halved(self, radii: Callable[[Pieces], np.ndarray] | None = None) -> Pieces:
        """Pieces of about half the diameter, by repeated bisection of the longest edge.

        Args:
            radii: Gives further coordinates of the corners, in which edges are measured too.
        """
        pieces = self
        first, second = np.array(list(combinations(range(self.dim + 1), 2))).T
        for _ in range(self.dim):
            local = _columns(pieces.grid.map.corners, pieces.cells)
            steps = pieces.barycentric[first] - pieces.barycentric[second]
            edges = np.einsum("ein,kin->ken", steps, local - local[:, :1])
            if radii is not None:
                more = radii(pieces) * pieces.grid.map.diameters[pieces.cells]
                edges = np.concatenate([edges, more[:, first] - more[:, second]])
            longest = (edges**2).sum(axis=0).argmax(axis=0)
            pieces = pieces._divided(first[longest], second[longest], np.full(len(pieces), 0.5))
        return pieces

    def cut(self, level: np.ndarray) -> tuple[Pieces, np.ndarray]:
        """Divide the pieces along the zero set of an affine function given at their corners.

        Returns:
            The parts, and the function at their corners, where it no longer changes sign.
        """
        pieces, parts, levels = self, [], []
        while True:
            crossed = (level.max(axis=0) > 0) & (level.min(axis=0) < 0)
            parts.append(pieces[~crossed])
            levels.append(_columns(level, ~crossed))
            if not crossed.any():
                return join(parts), np.concatenate(levels, axis=1)
            level = _columns(level, crossed)
            high, low, each = level.argmax(axis=0), level.argmin(axis=0), np.arange(crossed.sum())
            fraction = level[high, each] / (level[high, each] - level[low, each])
            pieces = pieces[crossed]._divided(high, low, fraction)
            level = np.tile(level, 2)
            level[low, each] = level[high, each + len(each)] = 0

    def sliced(
        self, level: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> tuple[Pieces, Pieces, Pieces]:
        """The parts on which an affine function is below `low`, in between, and above `high`."""
        parts, level = self.renumbered().cut(level - low)
        is_below = level.max(axis=0) <= 0
        rest = parts[~is_below]
        rest, level = rest.cut(_columns(level, ~is_below) - (high - low)[rest.owners])
        is_above = level.min(axis=0) >= 0
        below, between, above = (
            part.owned_by(self.owners[part.owners])
            for part in (parts[is_below], rest[~is_above], rest[is_above])
        )
        return below, between, above

    def _divided(self, start: np.ndarray, end: np.ndarray, fraction: np.ndarray) -> Pieces:
        each = np.arange(len(self))
        corners = np.concatenate([self.barycentric] * 2, axis=-1)
        point = corners[start, :, each] * (1 - fraction[:, None])
        point += corners[end, :, each] * fraction[:, None]
        corners[end, :, each] = corners[start, :, each + len(each)] = point
        twice = self[np.tile(each, 2)]
        measures = twice.measures * np.concatenate([fraction, 1 - fraction])
        return replace(twice, corners=corners, measures=measures)


def _columns(array: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
    """`array[..., index]`, but with the pieces still next to each other in memory."""
    if isinstance(index, slice):
        return array[..., index]
    return array.compress(index, axis=-1) if index.dtype == bool else array.take(index, axis=-1)


def join(parts: list[Pieces]) -> Pieces:
    """All pieces of a non-empty list in one."""
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0]
    facets = [part.facets for part in filled if part.facets is not None]
    return Pieces(
        filled[0].grid,
        np.concatenate([part.cells for part in filled]),
        np.concatenate([part.measures for part in filled]),
        np.concatenate([part.barycentric for part in filled], axis=-1),
        np.concatenate(facets) if facets else None,
        np.concatenate([part.owners for part in filled]),
    )
