"""The connected parts of a set of cells."""

import numpy as np

from ...mesh import Grid, Nodes
from ...support import anywhere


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
