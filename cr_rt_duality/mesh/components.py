"""The connected parts of a mesh."""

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
