"""Conforming refinement that remembers where each cell came from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np
from dolfinx.mesh import RefinementOption, refine

from ..bernstein import reference_cell
from ..cell_data import CellData
from ..grid import Grid, Prolongation


@cache
def edge_ends(dim: int) -> np.ndarray:
    """The two vertices of each edge of a cell, in DOLFINx's order."""
    return np.array(basix.topology(reference_cell(dim))[1])


@dataclass(frozen=True)
class Refinement:
    """A grid that arose from `coarse` in any number of passes, with no cell changing its rank.

    Attributes:
        parents: For each cell of `fine`, its cell in `coarse`.
        parent_facets: For each facet of each cell, the parent's facet that it lies in, or −1.
    """

    coarse: Grid
    fine: Grid
    parents: np.ndarray
    parent_facets: np.ndarray

    @classmethod
    def of(cls, grid: Grid) -> Refinement:
        """The start: no pass yet. The grid must have no ghost cells."""
        facets = np.tile(np.arange(grid.dim + 1, dtype=np.int8)[:, None], grid.size)
        return cls(grid, grid, np.arange(grid.size), facets)

    def split(self, marked: np.ndarray) -> Refinement:
        """One more pass, which splits all edges of some cells."""
        return self.then(Refinement.by_edges(self.fine, marked, None))

    def then(self, step: Refinement) -> Refinement:
        """This refinement, followed by a single pass on its fine grid."""
        grid, fine, parents, facets = step.coarse, step.fine, step.parents, step.parent_facets
        facets = np.where(facets < 0, facets, self.parent_facets[facets, parents])
        if _is_multigrid_step(grid, fine):
            earlier = grid.prolongations or self._prolongations()
            fine.prolongations = [_prolongation(grid, fine, parents, halving=True), *earlier]
        return Refinement(self.coarse, fine, self.parents[parents], facets)

    @classmethod
    def by_edges(cls, grid: Grid, flags: np.ndarray, bisected: np.ndarray | None) -> Refinement:
        """A pass that splits flagged edges (edges, cells) or cells, and others' longest edges."""
        topology, pairs = grid.mesh.topology, edge_ends(grid.dim)
        topology.create_entities(1)
        edges = topology.connectivity(grid.dim, 1).array.reshape(-1, len(pairs))
        chosen = np.zeros(edges.max(initial=-1) + 1, bool)
        chosen[edges[flags.T]] = True
        if bisected is not None:
            corners = grid.map.corners[..., bisected]
            lengths = ((corners[:, pairs[:, 0]] - corners[:, pairs[:, 1]]) ** 2).sum(axis=0)
            chosen[edges[np.flatnonzero(bisected), lengths.argmax(axis=0)]] = True
        mesh, parents, facets = refine(
            grid.mesh,
            np.flatnonzero(chosen).astype(np.int32),
            partitioner=None,
            option=RefinementOption.parent_cell_and_facet,
        )
        # DOLFINx lists the parents in the order in which it made the cells, then reorders those.
        made = mesh.topology.original_cell_index - mesh.topology.index_map(grid.dim).local_range[0]
        return cls(grid, Grid(mesh), parents[made], facets.reshape(-1, grid.dim + 1)[made].T)

    def _prolongations(self) -> list[Prolongation]:
        if not _is_multigrid_step(self.coarse, self.fine):
            return []
        return [_prolongation(self.coarse, self.fine, self.parents), *self.coarse.prolongations]

    def carry(self, cell_data: CellData) -> tuple[Grid, CellData]:
        """The fine grid, and the coarse grid's cell data on it."""
        if self.fine is self.coarse:
            return self.fine, cell_data
        self.fine.prolongations = self.fine.prolongations or self._prolongations()
        return self.fine, cell_data.inherited(
            self.coarse, self.fine, self.parents, self.parent_facets
        )


def _is_multigrid_step(coarse: Grid, fine: Grid) -> bool:
    growth = fine.global_size / coarse.global_size
    return fine.global_size > 5_000 and 2 < growth <= 3**fine.dim


def _prolongation(
    coarse: Grid, fine: Grid, parents: np.ndarray, halving: bool = False
) -> Prolongation:
    """With `halving`, each vertex is an old one or the middle of an old edge."""
    places = np.empty(fine.p1.size, np.intp)
    places[fine.p1.of_cells.ravel()] = np.arange(fine.p1.of_cells.size)
    corners, cells = np.divmod(places[: fine.p1.owned], max(fine.size, 1))
    points, cells = fine.map.corners[:, corners, cells], parents[cells]
    weights = coarse.map.barycentric(points, cells).T
    ends = np.argsort(weights, axis=1)[:, -2 if halving else 0 :]
    columns = coarse.p1.global_numbers()[coarse.p1.of_cells[ends, cells[:, None]]]
    # Bisection leaves dyadic weights, and rounding errors in place of zeros would be amplified.
    weights = np.round(1024 * np.take_along_axis(weights, ends, axis=1))
    return Prolongation(columns, weights / weights.sum(axis=1, keepdims=True), coarse.p1.owned)


def can_split(grid: Grid, margin: float = 1.0) -> np.ndarray:
    """Flag the cells large enough for floating-point coordinates to resolve their halves."""
    resolution = np.maximum(1e-12 * np.abs(grid.map.corners[:, 0]).max(axis=0), 1e-40 * grid.extent)
    return grid.map.volumes > (margin * resolution) ** grid.dim
