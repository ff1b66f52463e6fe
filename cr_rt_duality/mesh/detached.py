"""A DOLFINx mesh as plain arrays, which hold none of MPI's communicators."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import cpp, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import Mesh, create_geometry

_TAG = 1201  # Of the messages by which an index map finds its neighbours.


def _numbering(index_map: IndexMap) -> tuple[int, np.ndarray, np.ndarray]:
    return index_map.size_local, np.array(index_map.ghosts), np.array(index_map.owners)


class DetachedMesh:
    """This rank's part, with the numbering of its cells and vertices. It is made locally."""

    def __init__(self, mesh: Mesh):
        topology, geometry, dim = mesh.topology, mesh.geometry, mesh.topology.dim
        maps = topology.index_map(0), topology.index_map(dim), geometry.index_map()
        self._numberings = [_numbering(index_map) for index_map in maps]
        self._kind, self._cmap = topology.cell_type, geometry.cmaps[0]
        self._element = mesh.ufl_domain().ufl_coordinate_element()
        self._vertices = np.array(topology.connectivity(dim, 0).array).reshape(-1, dim + 1)
        self._nodes, self._x = np.array(geometry.dofmaps[0]), np.array(geometry.x[:, :dim])
        self._origins = (
            np.array(topology.original_cell_index),
            np.array(geometry.input_global_indices),
        )

    def restore(self, comm: MPI.Comm) -> Mesh:
        """The same mesh, on the same ranks. Collective."""
        vertices, cells, nodes = (IndexMap(comm, *parts, _TAG) for parts in self._numberings)
        adjacency = graph.adjacencylist(self._vertices)._cpp_object
        topology = cpp.mesh.Topology(self._kind, vertices, cells, adjacency, self._origins[0])
        geometry = create_geometry(nodes, self._nodes, self._cmap, self._x, self._origins[1])
        return Mesh(
            cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(self._element)
        )
