"""The unknowns of a nodal finite element space, seen from the cells."""

from functools import cache, cached_property

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from petsc4py import PETSc


@cache
def _element(family: str, cell: basix.CellType, degree: int) -> ufl.AbstractFiniteElement:
    variant = {"lagrange_variant": basix.LagrangeVariant.equispaced} if degree > 2 else {}
    return basix.ufl.element(family, cell, degree, **variant)


class Nodes:
    """Moves values between the nodes of a Crouzeix–Raviart or Lagrange space and the cells.

    Nodal arrays have the shape (..., owned and ghost nodes). Local arrays have the shape
    (..., nodes of a cell, owned cells). Leading axes are the components of a field.

    Attributes:
        points: The barycentric coordinates of a cell's nodes, one row a node.
        of_cells: The nodes of each cell.
    """

    def __init__(self, mesh: Mesh, family: str, degree: int = 1):
        self._mesh, self.element = mesh, _element(family, mesh.basix_cell(), degree)
        self.space, self.degree = fem.functionspace(mesh, self.element), degree
        self.index_map = self.space.dofmap.index_map
        self.owned = self.index_map.size_local
        self.size = self.owned + self.index_map.num_ghosts
        cells = mesh.topology.index_map(mesh.topology.dim).size_local
        reference = self.element.basix_element.points
        points = np.column_stack([1 - reference.sum(axis=1), reference])
        order = np.arange(len(points))
        if degree > 1:  # Lagrange nodes are listed like the Bernstein polynomials.
            order = np.lexsort(-np.round(degree * points).T[::-1])
        self.points = points[order]
        self.of_cells = self.space.dofmap.list[:cells].T[order].astype(np.intp, order="C")

    def global_numbers(self) -> np.ndarray:
        """The number of each owned and ghost node among those of all ranks."""
        return np.append(np.arange(*self.index_map.local_range), self.index_map.ghosts)

    def local(self, nodal: np.ndarray) -> np.ndarray:
        """The values at the nodes of each cell."""
        return np.take(nodal, self.of_cells, axis=-1)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """At each node, the sum of what its cells on all ranks contribute."""
        local = np.broadcast_to(local, (*local.shape[:-2], *self.of_cells.shape))
        return self.sum_at(self.of_cells, local)

    def sum_at(self, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """At each node, the sum of the values that all ranks list for it."""
        nodal = np.empty((*values.shape[:-2], self.size))
        for component in np.ndindex(values.shape[:-2]):
            nodal[component] = np.bincount(nodes.ravel(), values[component].ravel(), self.size)
        return self._synchronise(nodal, add=True)

    def mean(self, local: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """At each node, the weighted mean of its cells' values; zero where no weight is."""
        weights = np.atleast_2d(weights)
        weight = self.sum(weights)
        return self.sum(local * weights) / np.where(weight > 0, weight, 1)

    def max(self, local: np.ndarray) -> np.ndarray:
        """At each node, the largest of its cells' scalar values."""
        nodal = np.full(self.size, -np.inf)
        np.maximum.at(nodal, self.of_cells, np.broadcast_to(local, self.of_cells.shape))
        if self._mesh.comm.size > 1:
            # DOLFINx can only add or insert ghost values.
            ghosts = self.index_map.ghosts.astype(PETSc.IntType)
            vector = PETSc.Vec().createGhostWithArray(
                ghosts, nodal, size=(self.owned, None), comm=self._mesh.comm
            )
            vector.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
            vector.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
            vector.destroy()
        return nodal

    def touched_by(self, cells: np.ndarray) -> np.ndarray:
        """Which nodes belong to a flagged cell."""
        return self.sum(cells[None]) > 0

    def closure(self, facets: np.ndarray) -> np.ndarray:
        """Which nodes lie on a flagged facet; the flags have the shape (dim + 1, cells)."""
        nodes = self.of_facets(*np.nonzero(facets))
        return self.sum_at(nodes, np.ones(nodes.shape)) > 0

    def of_facets(self, facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The nodes on some facets of some cells: (nodes of a facet, facets)."""
        rows = np.array([np.flatnonzero(np.abs(column) < 1e-12) for column in self.points.T])
        return self.of_cells[rows[facets].T, cells]

    def with_ghosts(self, owned: np.ndarray) -> np.ndarray:
        """Extend values at the owned nodes to the ghost nodes."""
        nodal = np.zeros((*owned.shape[:-1], self.size))
        nodal[..., : self.owned] = owned
        return self._synchronise(nodal, add=False)

    def function(self, nodal: np.ndarray, name: str = "f") -> fem.Function:
        """The DOLFINx function with these nodal values."""
        space = self.space
        if shape := nodal.shape[:-1]:  # That space is numbered like the scalar one.
            space = fem.functionspace(self._mesh, basix.ufl.blocked_element(self.element, shape))
        function = fem.Function(space, name=name)
        function.x.array[:] = np.moveaxis(nodal, -1, 0).ravel()
        return function

    @cached_property
    def _buffer(self) -> la.Vector:
        return la.vector(self.index_map)

    def _synchronise(self, nodal: np.ndarray, add: bool) -> np.ndarray:
        if self._mesh.comm.size > 1:
            for component in np.ndindex(nodal.shape[:-1]):
                self._buffer.array[:] = nodal[component]
                if add:
                    self._buffer.scatter_reverse(la.InsertMode.add)
                self._buffer.scatter_forward()
                nodal[component] = self._buffer.array
        return nodal
