"""A DOLFINx simplex mesh as arrays over its owned cells."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..support import first_point, format_point, largest, smallest, total
from .frames import Frames
from .geometry import AffineMap
from .nodes import Nodes


class Prolongation(NamedTuple):
    """How the values at each owned vertex follow from those of a coarser grid.

    Attributes:
        columns, weights: Global numbers of coarse vertices and their shares: a row a vertex.
        owned: How many coarse vertices this rank owns.
    """

    columns: np.ndarray
    weights: np.ndarray
    owned: int


class Grid:
    """The cells that this rank owns: their map, their nodes and their neighbours.

    The cell is the last axis of every array, which keeps NumPy's inner loops long. Facet `i` of
    a cell lies opposite its vertex `i`.

    Attributes:
        prolongations: The coarser levels for multigrid that refinement has left, finest first.
        spaces: The UFL spaces of cell-wise polynomials so far, by degree and shape.
        approximated: What could not be moved onto it exactly from the user's mesh, by name.
    """

    def __init__(self, mesh: Mesh):
        self.mesh, self.comm = mesh, mesh.comm
        self.dim = mesh.topology.dim
        cell_map = mesh.topology.index_map(self.dim)
        self.size, self.global_size = cell_map.size_local, cell_map.size_global
        self.prolongations: list[Prolongation] = []
        self.spaces: dict[tuple, ufl.FunctionSpace] = {}
        self.approximated: set[str] = set()
        self._lagrange: dict[int, Nodes] = {}

    @cached_property
    def x(self) -> ufl.SpatialCoordinate:
        """The UFL coordinate."""
        return ufl.SpatialCoordinate(self.mesh)

    @cached_property
    def geometry_nodes(self) -> np.ndarray:
        """The rows of the mesh's coordinate array that make up each cell: (dim + 1, cells)."""
        return np.ascontiguousarray(self.mesh.geometry.dofmaps[0][: self.size].T, dtype=np.intp)

    @cached_property
    def map(self) -> AffineMap:
        """The geometry of the cells."""
        coordinates = np.ascontiguousarray(self.mesh.geometry.x.T[: self.dim])
        return AffineMap(np.take(coordinates, self.geometry_nodes, axis=1))

    @cached_property
    def measure(self) -> float:
        """Area or volume of the domain."""
        return total(self.comm, self.map.volumes)

    @cached_property
    def frames(self) -> Frames:
        """The cells with sorted vertices, in which higher degrees compute."""
        index_map = self.mesh.geometry.index_map()
        numbers = np.append(np.arange(*index_map.local_range), index_map.ghosts)
        return Frames(numbers[self.geometry_nodes], self.map, self.cr.of_cells)

    def integral(self, means: np.ndarray) -> float:
        """That of a function with these cell means, summed over its components. Collective."""
        return total(self.comm, means * self.map.volumes)

    @cached_property
    def box(self) -> np.ndarray:
        """The bounding box of the domain: its lowest and its highest corner."""
        axes = self.mesh.geometry.x.T[: self.dim]
        return np.array([[end(self.comm, axis) for axis in axes] for end in (smallest, largest)])

    @property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(self.box[1] - self.box[0]))

    @cached_property
    def cr(self) -> Nodes:
        """The Crouzeix–Raviart nodes, one a facet."""
        return Nodes(self.mesh, "CR")

    @cached_property
    def p1(self) -> Nodes:
        """The linear Lagrange nodes, one a vertex."""
        return Nodes(self.mesh, "P")

    def lagrange(self, degree: int) -> Nodes:
        """The equispaced Lagrange nodes of a degree."""
        if degree > 1 and degree not in self._lagrange:
            self._lagrange[degree] = Nodes(self.mesh, "P", degree)
        return self.p1 if degree == 1 else self._lagrange[degree]

    @cached_property
    def facet_sharing(self) -> np.ndarray:
        """The number of cells at each Crouzeix–Raviart node."""
        return self.cr.sum(np.ones((1, 1)))

    @cached_property
    def exterior(self) -> np.ndarray:
        """Which facets lie on the boundary: (dim + 1, cells)."""
        return self.cr.local(self.facet_sharing == 1)

    @cached_property
    def facet_signs(self) -> np.ndarray:
        """For each facet, 1 in one of its cells and −1 in the other. Collective."""
        first = self.mesh.topology.index_map(self.dim).local_range[0]
        numbers = 1.0 + first + np.arange(self.size)
        return np.sign(2 * numbers - self.cr.local(self.cr.sum(numbers[None]))).astype(np.int8)

    def facet_average(self, local: np.ndarray) -> np.ndarray:
        """At each Crouzeix–Raviart node, the mean of its cells' values. Collective."""
        return self.cr.sum(local) / self.facet_sharing

    def facet_indices(self) -> np.ndarray:
        """DOLFINx's numbers of each cell's facets: (dim + 1, cells)."""
        self.mesh.topology.create_entities(self.dim - 1)
        facets = self.mesh.topology.connectivity(self.dim, self.dim - 1).array
        return facets.reshape(-1, self.dim + 1)[: self.size].T

    def locate_not_finite(self, values: np.ndarray) -> str | None:
        """Where an array over the cells has NaN or infinity; None if no rank has any."""
        return self.locate(~np.isfinite(values).all(axis=tuple(range(values.ndim - 1))))

    def strip(self, facets: np.ndarray) -> np.ndarray:
        """Flags of the cells that touch some facets. Collective."""
        return self.p1.local(self.p1.closure(facets)).any(axis=0)

    def locate(self, flags: np.ndarray) -> str | None:
        """Where a flagged cell, or a flagged facet of a cell, lies; None if no rank has one."""
        some = self.map.on(np.nonzero(flags)[-1][:1])
        facet = flags.any(axis=1).argmax() if flags.ndim == 2 else None
        centres = some.centroids if facet is None else some.facet_centroids[:, facet]
        point = first_point(self.comm, centres)
        return None if point is None else format_point(point)
