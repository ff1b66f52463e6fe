"""Cells in a plane z = constant, to which DOLFINx's Gmsh reader gives three coordinates."""

from weakref import WeakKeyDictionary

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp
from dolfinx.mesh import Mesh, create_geometry

from ...support import InputError, largest, smallest

_FLAT: WeakKeyDictionary[Mesh, Mesh] = WeakKeyDictionary()


def flattened(mesh: Mesh) -> Mesh:
    """The mesh in x and y. It shares the topology, and so the tags and numberings. Collective."""
    geometry, comm = mesh.geometry, mesh.comm
    if geometry.dim == mesh.topology.dim:
        return mesh
    widths = [largest(comm, axis) - smallest(comm, axis) for axis in geometry.x.T]
    # Such a tilt changes lengths by its square, which is far below rounding.
    if widths[2] > 1e-13 * max(widths):
        raise InputError(
            "the mesh is a surface in space; give its points two coordinates, or one value of z. "
            "For a solid from Gmsh, put its volumes into a physical group"
        )
    x = np.ascontiguousarray(geometry.x[:, :2])
    if mesh not in _FLAT:
        layout = geometry.index_map(), geometry.dofmaps[0], geometry.cmaps[0]
        plane = create_geometry(*layout, x, np.array(geometry.input_global_indices))
        scalar = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]
        _FLAT[mesh] = Mesh(
            cpp.mesh.Mesh_float64(comm, mesh.topology._cpp_object, plane._cpp_object),
            ufl.Mesh(basix.ufl.blocked_element(scalar, (2,))),
        )
    _FLAT[mesh].geometry.x[:, :2] = x  # The user may have moved the vertices since.
    return _FLAT[mesh]


def flat_twin(domain: ufl.Mesh) -> Mesh | None:
    """What `flattened` has made of the mesh of a UFL domain, if anything."""
    return next((twin for mesh, twin in _FLAT.items() if mesh.ufl_domain() is domain), None)
