"""Finding equal simplices, and which cells share a facet."""

import numpy as np


def distinct(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each distinct set of vertices, and for every row which of those it is."""
    columns, bits = np.sort(simplices, axis=1).T, int(simplices.max(initial=1)).bit_length()
    # Fewer and longer keys sort faster.
    together = 63 // bits
    keys = np.array(
        [
            sum(column << (bits * i) for i, column in enumerate(columns[start : start + together]))
            for start in range(0, len(columns), together)
        ]
    )
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(keys[:, order]).any(axis=0)
    copies = np.empty(len(order), np.int64)
    copies[order] = np.cumsum(is_new) - 1
    return order[is_new], copies


class Facets:
    """The facets of cells that have the shape (cells, dim + 1).

    Attributes:
        nodes: The vertices of each: (facets, dim).
        of_cells: The facet opposite each vertex of each cell: (dim + 1, cells).
        sharing: How many cells have each.
    """

    def __init__(self, cells: np.ndarray):
        own = np.concatenate([np.delete(cells, i, axis=1) for i in range(cells.shape[1])])
        first, copies = distinct(own)
        self.nodes, self.sharing = own[first], np.bincount(copies)
        self.of_cells = copies.reshape(cells.shape[1], -1)

    def find(self, simplices: np.ndarray) -> np.ndarray:
        """The facet that each simplex is, or −1."""
        near = np.flatnonzero(np.isin(self.nodes, simplices).all(axis=1))
        first, copies = distinct(np.concatenate([self.nodes[near], simplices]))
        return np.append(near, np.full(len(simplices), -1))[first[copies[len(near) :]]]

    def parting(self, values: np.ndarray) -> np.ndarray:
        """Flag the facets on the boundary, and those between cells with different values."""
        one = np.empty(len(self.nodes), values.dtype)
        one[self.of_cells] = values
        flags = self.sharing == 1
        flags[self.of_cells[one[self.of_cells] != values]] = True
        return flags

    def pieces(self) -> np.ndarray:
        """For each cell, a number that it shares with all that facets join it to."""
        cells = np.arange(self.of_cells.shape[1])
        one = np.empty(len(self.nodes), np.intp)
        one[self.of_cells] = cells
        return linked(np.vstack([cells, one[self.of_cells]]).T, len(cells))


def linked(rows: np.ndarray, count: int) -> np.ndarray:
    """Number the connected sets among `count` things, where each row connects its entries."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.repeat(rows[:, 0], rows.shape[1] - 1), rows[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), bool), ends), shape=(count, count))
    return connected_components(graph, directed=False)[1]
