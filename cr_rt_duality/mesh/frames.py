"""Each cell with its vertices listed by global number, so that neighbours see a facet alike."""

from functools import cache, cached_property
from itertools import permutations

import numpy as np

from .bernstein import degree_of, exponents, rows_of
from .geometry import AffineMap


@cache
def _row_tables(dim: int, degree: int) -> np.ndarray:
    """For each order of the vertices, by its code, where the Bernstein polynomials go."""
    indices = exponents(dim, degree)
    tables = np.zeros((len(indices), (dim + 1) ** (dim + 1)), np.intp)
    for order in permutations(range(dim + 1)):
        tables[:, _code(np.array(order))] = rows_of(indices[:, order])
    return tables


def _code(order: np.ndarray) -> np.ndarray:
    return len(order) ** np.arange(len(order)) @ order


class Frames:
    """Maps arrays between the grid's order of the vertices and the sorted one.

    Attributes:
        order: The grid's vertex, and so its facet, at each sorted place: (dim + 1, cells).
        map: The geometry of the sorted cells.
        facets: The Crouzeix–Raviart node of each sorted facet.
    """

    def __init__(self, numbers: np.ndarray, geometry: AffineMap, facets: np.ndarray):
        """From the global numbers of the cells' vertices."""
        self.order, self._cells = np.argsort(numbers, axis=0), np.arange(numbers.shape[1])
        self._places = self.order * len(self._cells) + self._cells
        self.map, self.facets = AffineMap(self.sorted(geometry.corners)), self.sorted(facets)

    def sorted(self, values: np.ndarray) -> np.ndarray:
        """Values of the vertices or facets, (..., dim + 1, cells), in the sorted order."""
        return values.reshape(*values.shape[:-2], self._places.size).take(self._places, axis=-1)

    def unsorted(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `sorted`; it takes Bernstein coefficients too."""
        return self._permuted(values, np.argsort(self.order, axis=0), self.order)

    def sorted_nodes(self, values: np.ndarray) -> np.ndarray:
        """Like `sorted`, for Bernstein coefficients or the nodes that go with them."""
        return self._permuted(values, self.order, np.argsort(self.order, axis=0))

    def unsorted_parts(self, parts: np.ndarray) -> np.ndarray:
        """Like `unsorted`, along a first axis that counts the parts of the barycentric split."""
        places = np.expand_dims(np.argsort(self.order, axis=0), tuple(range(1, parts.ndim - 1)))
        return np.take_along_axis(parts, places, axis=0)

    def _permuted(self, values: np.ndarray, rows: np.ndarray, order: np.ndarray) -> np.ndarray:
        dim, count, size = self.map.dim, values.shape[-2], len(self._cells)
        if count > dim + 1:
            rows = _row_tables(dim, degree_of(values, dim)).take(_code(order), axis=1)
        flat = values.reshape(*values.shape[:-2], count * size)
        return flat.take(rows * size + self._cells, axis=-1)

    def places(self, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The sorted numbers of some facets of some cells."""
        return (self.order[:, cells] == facets).argmax(axis=0)

    @cached_property
    def corners(self) -> np.ndarray:
        """The sorted vertices in the grid's barycentric coordinates, as `Pieces` take them."""
        return 1.0 * (self.order[:, None] == np.arange(len(self.order))[:, None])
