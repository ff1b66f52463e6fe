"""A DOLFINx simplex mesh as arrays over its owned cells."""

from functools import cached_property
from itertools import combinations
from math import factorial
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..support import first_point, format_point, largest, smallest, total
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
    """The geometry of the cells that this rank owns.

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
    def corners(self) -> np.ndarray:
        """Vertex coordinates: (dim, dim + 1, cells)."""
        coordinates = np.ascontiguousarray(self.mesh.geometry.x.T[: self.dim])
        return np.take(coordinates, self.geometry_nodes, axis=1)

    @property
    def centroids(self) -> np.ndarray:
        """Barycentres: (dim, cells)."""
        return self.corners.mean(axis=1)

    @property
    def spokes(self) -> np.ndarray:
        """Vertices relative to the barycentre, formed so that a far origin costs no digits."""
        edges = self.corners - self.corners[:, :1]
        edges -= edges.mean(axis=1, keepdims=True)
        return edges

    @property
    def second_moments(self) -> np.ndarray:
        """The cell means of (x − x_T) ⊗ (x − x_T): (dim, dim, cells)."""
        spokes = self.spokes
        return np.einsum("kvn,lvn->kln", spokes, spokes) / ((self.dim + 1) * (self.dim + 2))

    @cached_property
    def _affine_maps(self) -> tuple[np.ndarray, np.ndarray]:
        edges = self.corners[:, 1:] - self.corners[:, :1]
        gradients = np.empty_like(self.corners)
        if self.dim == 2:
            gradients[:, 1] = edges[1, 1], -edges[0, 1]
            gradients[:, 2] = -edges[1, 0], edges[0, 0]
        else:
            for i in range(3):
                a, b = edges[:, (i + 1) % 3], edges[:, (i + 2) % 3]
                for k in range(3):
                    gradients[k, i + 1] = a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]
        determinants = (gradients[:, 1] * edges[:, 0]).sum(axis=0)
        with np.errstate(all="ignore"):  # Degenerate cells are refused by their volume.
            gradients[:, 1:] /= determinants
            gradients[:, 0] = -gradients[:, 1:].sum(axis=1)
        return determinants, gradients

    @property
    def determinants(self) -> np.ndarray:
        """Signed Jacobian determinants."""
        return self._affine_maps[0]

    @property
    def gradients(self) -> np.ndarray:
        """Gradients of the barycentric coordinates: (dim, dim + 1, cells)."""
        return self._affine_maps[1]

    @cached_property
    def volumes(self) -> np.ndarray:
        """Areas or volumes."""
        return np.abs(self.determinants) / factorial(self.dim)

    @cached_property
    def facet_measures(self) -> np.ndarray:
        """Lengths or areas of the facets: (dim + 1, cells)."""
        return self.dim * self.volumes * np.linalg.norm(self.gradients, axis=0)

    @cached_property
    def diameters(self) -> np.ndarray:
        """Lengths of the longest edges."""
        squares = [
            ((self.corners[:, i] - self.corners[:, j]) ** 2).sum(axis=0)
            for i, j in combinations(range(self.dim + 1), 2)
        ]
        return np.sqrt(np.max(squares, axis=0))

    @cached_property
    def measure(self) -> float:
        """Area or volume of the domain."""
        return total(self.comm, self.volumes)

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
        if flags.ndim == 1:
            points = self.corners[:, :, flags].mean(axis=1)
        else:
            facets, cells = np.nonzero(flags)
            opposite = self.corners[:, facets, cells]
            points = (self.corners[:, :, cells].sum(axis=1) - opposite) / self.dim
        point = first_point(self.comm, points)
        return None if point is None else format_point(point)
