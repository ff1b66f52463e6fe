"""The connected parts of a mesh, paths through it, and the choice of a single cell."""

import numpy as np

from ..support import anywhere, largest, smallest
from .grid import Grid
from .nodes import Nodes


def reachable(grid: Grid, facets: np.ndarray) -> np.ndarray:
    """Flag the cells that a path through facets joins to a flagged facet. Collective."""
    return Clusters(grid, grid.cr, np.ones(grid.size, bool)).max(1.0 * facets.any(axis=0)) > 0


def single(grid: Grid, sizes: np.ndarray) -> np.ndarray:
    """Flags of one of the largest entries, on all ranks together. Collective."""
    comm, flags = grid.comm, np.zeros(sizes.shape, bool)
    holder = smallest(comm, comm.rank if (sizes == largest(comm, sizes)).any() else comm.size)
    if comm.rank == holder:
        flags.flat[sizes.argmax()] = True
    return flags


def stiffest(grid: Grid, sizes: np.ndarray) -> np.ndarray:
    """The same for a large cell among those in which a coefficient is about largest."""
    return single(grid, grid.map.volumes * (sizes >= largest(grid.comm, sizes) / 2))


def distances(grid: Grid, facets: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The least sum of the cells' costs on a path from each cell to a flagged facet. Collective."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    cr, cells = grid.cr, grid.cr.size + np.arange(grid.size)
    source, halves = cr.size + grid.size, np.tile(costs / 2, grid.dim + 1)
    known, tiny = np.where(cr.closure(facets), 0, np.inf), np.finfo(float).tiny
    while True:  # Each pass takes the paths across one more border between ranks.
        seeds = np.flatnonzero(np.isfinite(known))
        starts = np.append(np.tile(cells, grid.dim + 1), np.full(len(seeds), source))
        links = np.append(halves, known[seeds] + tiny), (starts, np.append(cr.of_cells, seeds))
        graph = coo_array(links, shape=(source + 1,) * 2).tocsr()
        found = dijkstra(graph, directed=False, indices=source)
        here = cr.local(found[: cr.size])
        known = -cr.max(-here)
        if not anywhere(grid.comm, cr.local(known) < (1 - 1e-9) * here):
            return found[cells] + costs / 2


class Clusters:
    """The flagged cells, joined wherever they share one of the nodes."""

    def __init__(self, grid: Grid, nodes: Nodes, cells: np.ndarray):
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        self._comm, self._nodes, self.cells = grid.comm, nodes, cells
        own = nodes.of_cells[:, cells]
        links = np.tile(own[0], len(own) - 1), own[1:].ravel()
        graph = coo_array((np.ones(len(links[0]), bool), links), shape=(nodes.size,) * 2)
        self._labels = connected_components(graph, directed=False)[1][own[0]]

    def max(self, values: np.ndarray) -> np.ndarray:
        """On each cell, the largest value of its cluster; minus infinity outside. Collective."""
        result, known = np.full(len(self.cells), -np.inf), values[self.cells]
        while True:  # Each pass takes the values across one more border between ranks.
            most = np.full(self._nodes.size, -np.inf)
            np.maximum.at(most, self._labels, known)
            result[self.cells] = here = most[self._labels]
            if self._comm.size == 1:
                return result
            known = self._nodes.local(self._nodes.max(result)).max(axis=0)[self.cells]
            if not anywhere(self._comm, known > here):
                return result
