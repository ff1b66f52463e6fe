"""The connected parts of a mesh, and paths through it."""

import numpy as np

from ..support import anywhere
from .grid import Grid


def reachable(grid: Grid, facets: np.ndarray) -> np.ndarray:
    """Flag the cells that a path through facets joins to a flagged facet. Collective."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nodes = grid.cr.of_cells
    links = np.tile(nodes[0], grid.dim), nodes[1:].ravel()
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(grid.cr.size,) * 2)
    labels = connected_components(graph, directed=False)[1][nodes[0]]
    reached, seeds = np.zeros(grid.size, bool), facets.any(axis=0)
    while anywhere(grid.comm, seeds & ~reached):
        reached = np.isin(labels, labels[seeds])
        seeds = grid.cr.local(grid.cr.touched_by(reached)).any(axis=0)
    return reached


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
