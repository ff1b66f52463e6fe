"""Continuous functions of any degree by their jets at the points of a rule.

Arrays of jets have the shape (*value shape, 1 + dim, sites). The sites run through the cells for
one point after the other, and the points refer to the sorted vertices.
"""

import numpy as np

from ...mesh import Grid, interpolating
from ..fields import CellField, ContinuousField
from ..gauss import rule
from .lagrange import lagrange
from .transfer import averaged


class PointValues(CellField):
    """A stand-in for values at some points of each cell, for evaluating at those very points.

    Attributes:
        values: (*value shape, points, cells).
    """

    def __init__(self, grid: Grid, values: np.ndarray):
        super().__init__(grid, values[..., :1, :])
        self.values = values


class PointJets:
    """Like `Jets`. Nodal values are those at the Lobatto points.

    Attributes:
        volumes: The weight of each site.
        of_cells: The nodes of each cell, in the sorted order.
    """

    conforming = True

    def __init__(self, grid: Grid, degree: int):
        self.grid, frames = grid, grid.frames
        self.frames, self.basis, self.exactness = frames, lagrange(grid.dim, degree), 2 * degree + 1
        self.nodes, (self.points, weights) = grid.lagrange(degree), rule(grid.dim, self.exactness)
        self.of_cells = frames.sorted_nodes(self.nodes.of_cells)
        self.volumes = np.outer(weights, grid.map.volumes).ravel()
        values, slopes = self.basis.at(self.points), self.basis.gradients(self.points)
        self._table = np.concatenate([values[None], slopes.swapaxes(0, 1)])

    def by_point(self, values: np.ndarray) -> np.ndarray:
        """A view with the axes (points, cells) in place of the sites."""
        return values.reshape(*values.shape[:-1], len(self.points), self.grid.size)

    def as_sites(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `by_point`."""
        return values.reshape(*values.shape[:-2], len(self.volumes))

    def of(self, nodal: np.ndarray) -> np.ndarray:
        """The jets of a function."""
        local = nodal.take(self.of_cells, axis=-1)
        jets = self._table @ (local - local[..., :1, :])[..., None, :, :]
        jets[..., 0, :, :] += local[..., :1, :]
        jets[..., 1:, :, :] = self.frames.map.push_gradients(jets[..., 1:, :, :], -3)
        return self.as_sites(jets)

    def _pulled_back(self, dual: np.ndarray) -> np.ndarray:
        """Along the axis before those of the points and cells."""
        slopes = self.frames.map.pull_vectors(dual[..., 1:, :, :], -3)
        return np.concatenate([dual[..., :1, :, :], slopes], axis=-3)

    def tested(self, dual: np.ndarray) -> np.ndarray:
        """The integrals over each cell of `dual` times the jet of each basis function."""
        pulled = self._pulled_back(self.by_point(dual * self.volumes))
        table = np.concatenate(self._table)
        return table.T @ pulled.reshape(*dual.shape[:-2], len(table), self.grid.size)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """At each node, the sum of what its cells contribute."""
        return self.nodes.sum_at(self.of_cells, local)

    def matrices(self, second: np.ndarray) -> np.ndarray:
        """The local matrices of a Hessian on flattened jets, with a node's components together."""
        size, count = self._table.shape[::2]
        block, cells = len(second) // size, self.grid.size
        second = self.by_point(
            (second * self.volumes).reshape(block, size, block, size, len(self.volumes))
        )
        pulled = self._pulled_back(np.moveaxis(self._pulled_back(second), 1, 3))
        products = np.einsum("iqa,jqb->jiqab", self._table, self._table).reshape(-1, count**2)
        # The axes are now: both components, both entries of the jet in reverse, points and cells.
        found = np.moveaxis(pulled, -1, 0).reshape(cells * block**2, len(products)) @ products
        found = found.reshape(cells, block, block, count, count).transpose(0, 3, 1, 4, 2)
        return found.reshape(cells, count * block, count * block)

    def values_of(self, field: CellField) -> np.ndarray:
        """The nodal values of a field's interpolant; where it jumps, their means."""
        return self.nodes.mean(field.at(self.basis.points))

    def field(self, nodal: np.ndarray) -> ContinuousField:
        """The function with these nodal values."""
        return averaged(self.grid, interpolating(self.nodes.local(nodal), self.grid.dim))
