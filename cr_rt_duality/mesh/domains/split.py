"""DOLFINx's quadrilaterals and hexahedra, split into simplices on the ranks that own them.

Corner `i` of such a parent has the binary digits of `i` for its reference coordinates.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any
from weakref import WeakKeyDictionary

import basix
import numpy as np
import ufl
from dolfinx import la
from dolfinx.common import IndexMap
from dolfinx.mesh import CellType, Mesh, MeshTags

from ...support import InputError, anywhere, first_point, format_point
from ..cell_data import UNTAGGED, CellData
from ..distribute import Shard, distribute
from ..grid import Grid
from .cuts import ROUND_THE_FACES, cones, halves, is_proper, signed_volumes
from .tags import dense_tags, tagged_mesh

SPLIT_CELLS = (CellType.quadrilateral, CellType.hexahedron)

_SIMPLICES: WeakKeyDictionary[Mesh, Mesh] = WeakKeyDictionary()
_SPLITS: WeakKeyDictionary[Mesh, Split] = WeakKeyDictionary()


@cache
def reference_corners(dim: int) -> np.ndarray:
    """Those of the unit square or cube, and then its centre: (corners + 1, dim)."""
    return np.vstack([np.arange(2**dim)[:, None] >> np.arange(dim) & 1, np.full(dim, 0.5)])


@cache
def _reference_faces(dim: int) -> np.ndarray:
    """The corners of each facet, in Basix's order of facets. In 3D, all go round the same way."""
    if dim == 2:
        return np.array(basix.topology(basix.CellType.quadrilateral)[1])
    faces = np.array(basix.topology(basix.CellType.hexahedron)[2])[:, ROUND_THE_FACES[:4]]
    turns = signed_volumes(reference_corners(3), np.insert(faces[:, :3], 0, 8, axis=1))
    return np.where(turns[:, None] > 0, faces, faces[:, ::-1])


@dataclass(frozen=True, eq=False)
class Split:
    """How the cells of a simplex mesh lie in their parents, which this rank owns too.

    Attributes:
        source: The parents' mesh.
        corners: (dim, corners, parents).
        faces: The corners of each facet: (facets, its corners, parents). In 3D they go round it,
            the diagonal joins the first and the third, and both cells of a face list them alike.
        facets, facet_map: DOLFINx's numbers of those facets, and their distribution.
        extent: The largest width of the domain.
        parents: That of each simplex.
        places: The parent's corner, or its centre, that each vertex is: (dim + 1, simplices).
        parent_facets: The parent's facet that each facet lies in, or −1: (dim + 1, simplices).
    """

    source: ufl.Mesh
    corners: np.ndarray
    faces: np.ndarray
    facets: np.ndarray
    facet_map: IndexMap
    extent: float
    parents: np.ndarray
    places: np.ndarray
    parent_facets: np.ndarray

    @cached_property
    def centred_corners(self) -> np.ndarray:
        """The corners relative to the centre, and then the centre itself."""
        edges = self.corners - self.corners[:, :1]
        return np.pad(edges - edges.mean(axis=1, keepdims=True), [(0, 0), (0, 1), (0, 0)])

    def on_faces(self, values: np.ndarray) -> np.ndarray:
        """From (dim, corners, parents) to (corners of a facet, dim, facets, parents)."""
        return np.moveaxis(values[:, self.faces, np.arange(self.corners.shape[-1])], 2, 0)

    def _rounding(self, corners: np.ndarray) -> np.ndarray:
        """The distance that the coordinates of some faces leave open."""
        shortest = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).min(axis=0)
        noise = np.minimum(4e-12 * self.extent, 1e-9 * shortest)
        return noise + 4e-15 * np.abs(corners).max(axis=(0, 1))

    @cached_property
    def is_skew(self) -> np.ndarray:
        """Flags of the quadrilaterals that are no parallelograms: (faces or 1, parents)."""
        if len(self.corners) == 2:
            corners = np.moveaxis(self.corners[:, ROUND_THE_FACES[:4], None], 1, 0)
        else:
            corners = self.on_faces(self.corners)
        a, b, c, d = corners
        return np.linalg.norm((a - b) + (c - d), axis=0) > self._rounding(corners)

    @cached_property
    def is_warped(self) -> np.ndarray:
        """Flags of the facets that are not flat: (facets, parents)."""
        if len(self.corners) == 2:
            return np.zeros(self.facets.shape, bool)
        a, b, c, d = corners = self.on_faces(self.corners)
        normals = np.cross(c - a, d - b, axis=0)
        heights = np.abs((normals * (b - a)).sum(axis=0))
        return heights > self._rounding(corners) * np.linalg.norm(normals, axis=0)

    @cached_property
    def is_outer(self) -> np.ndarray:
        """Flags of the facets on the boundary. Collective."""
        return self.across(np.ones(self.facets.shape)) == 0

    def across(self, values: np.ndarray) -> np.ndarray:
        """For each facet of each parent, the values of the cell beyond it, or zero. Collective."""
        values = np.broadcast_to(values, (*values.shape[:-2], *self.facets.shape))
        vector = la.vector(self.facet_map, width := int(np.prod(values.shape[:-2])))
        sums, rows = vector.array.reshape(-1, width), values.reshape(width, self.facets.size)
        for column, row in zip(sums.T, rows, strict=True):
            column[:] = np.bincount(self.facets.ravel(), row, len(sums))
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
        return sums.T[:, self.facets].reshape(values.shape) - values

    def locate(self, flags: np.ndarray) -> str | None:
        """Where a flagged parent lies; None if no rank has one."""
        point = first_point(self.facet_map.comm, self.corners[..., flags].mean(axis=1))
        return None if point is None else format_point(point)


def split_of(mesh: Mesh) -> Split | None:
    """How a mesh has come from quadrilaterals or hexahedra, if it has."""
    return _SPLITS.get(mesh)


def whole_facets(grid: Grid, flags: np.ndarray) -> np.ndarray:
    """Those of the flagged facets whose parent facet is flagged throughout."""
    if (split := split_of(grid.mesh)) is None:
        return flags
    is_whole = np.ones(split.facets.shape, bool)
    rows, cells = np.nonzero(~flags & (split.parent_facets >= 0))
    is_whole[split.parent_facets[rows, cells], split.parents[cells]] = False
    return flags & is_whole[split.parent_facets, split.parents]


def split_domain(
    mesh: Mesh, cell_tags: MeshTags | None, facet_tags: MeshTags | None
) -> dict[str, Any]:
    """The fields of a `Domain` that splitting changes. Collective."""
    grid, split = _simplices(mesh)
    cell_data, is_border = CellData(), split.is_outer
    if cell_tags is not None:
        tags = dense_tags(cell_tags, np.arange(split.corners.shape[-1]))
        is_border = is_border | (split.across(tags[None].astype(float)) != tags)
        cell_data.cells["tags"] = tags[split.parents]
    if facet_tags is not None:
        tags = dense_tags(facet_tags, split.facets)[split.parent_facets, split.parents]
        cell_data.facets["tags"] = np.where(split.parent_facets < 0, UNTAGGED, tags)
    found = tagged_mesh(grid, cell_data)
    if where := split.locate((is_border & split.is_warped).any(axis=0)):
        warnings.warn(
            f"faces on the boundary or between regions are not flat, as near {where}, and were cut "
            "into triangles; bounds hold for that polytope",
            stacklevel=4,
        )
        found["approximate"] = True
    return found


def _simplices(mesh: Mesh) -> tuple[Grid, Split]:
    """The same mesh each time, unless the user has moved the vertices of either since."""
    if (known := _SIMPLICES.get(mesh)) is not None:
        split, grid = _SPLITS[known], Grid(known)
        corners = Grid(mesh).map.corners
        is_corner = split.places < corners.shape[1]
        vertices = corners[:, split.places * is_corner, split.parents]
        moved = (corners != split.corners).any(), ((grid.map.corners != vertices) & is_corner).any()
        if not anywhere(mesh.comm, moved):
            return grid, split
    grid, split = _split(mesh)
    _SIMPLICES[mesh], _SPLITS[grid.mesh] = grid.mesh, split
    return grid, split


def _split(mesh: Mesh) -> tuple[Grid, Split]:
    coarse, topology = Grid(mesh), mesh.topology
    comm, dim = coarse.comm, coarse.dim
    # In the order of the input, the cuts do not depend on the ranks.
    order = np.argsort(mesh.geometry.input_global_indices)
    points, nodes = mesh.geometry.x[order], np.argsort(order)[coarse.geometry_nodes.T]
    pieces, bases, faces, has_centre = _cut(points, nodes, dim)
    parents, kept = np.nonzero(is_proper(pieces))
    places = _places(pieces, nodes)[parents, kept].T
    # A facet lies in that of the parent if it has the corners of one of its pieces.
    masks = (1 << places).sum(axis=0) - (1 << places)
    matches = masks[..., None] == (1 << _places(bases, nodes)).sum(axis=2)[parents]
    parent_facets = np.where(matches.any(axis=2), matches.argmax(axis=2) // (dim - 1), -1)

    # Each rank's centres are numbered after the points that it owns.
    node_map = mesh.geometry.index_map()
    counts = np.array(comm.allgather((node_map.size_local, has_centre.sum())))
    ends, added = np.cumsum(counts, axis=0).T
    numbers = node_map.local_to_global(coarse.geometry_nodes.astype(np.int32).ravel())
    numbers = numbers + (added - counts[:, 1])[np.searchsorted(ends, numbers, side="right")]
    centres = ends[comm.rank] + added[comm.rank] - has_centre.sum() + np.cumsum(has_centre) - 1
    numbers = np.vstack([numbers.reshape(2**dim, coarse.size), centres])
    own = mesh.geometry.x[: node_map.size_local, :dim], coarse.map.centroids[:, has_centre].T
    arrays = CellData({"parents": parents}, {"places": places, "facets": parent_facets})
    shard = Shard(np.vstack(own), numbers[places, parents].T.copy(), arrays)
    grid, arrays = distribute(comm, shard, in_place=True)

    topology.create_entities(dim - 1)
    facets = topology.connectivity(dim, dim - 1).array.reshape(-1, 2 * dim)[: coarse.size]
    split = Split(
        mesh.ufl_domain(),
        coarse.map.corners,
        np.moveaxis(_places(faces, nodes), 0, -1),
        np.array(facets.T),
        topology.index_map(dim - 1),
        float(np.ptp(coarse.box, axis=0).max()),
        arrays.cells["parents"],
        arrays.facets["places"],
        arrays.facets["facets"],
    )
    volumes = np.bincount(split.parents, grid.map.determinants, coarse.size)
    if where := grid.locate(grid.map.determinants * volumes[split.parents] < 0):
        raise InputError(f"the mesh has a {topology.cell_name()} that folds over, near {where}")
    return grid, split


def _cut(points: np.ndarray, nodes: np.ndarray, dim: int) -> tuple[np.ndarray, ...]:
    """Each parent's simplices, the pieces of its facets, its facets, and if it gets a centre."""
    faces = nodes[:, _reference_faces(dim)]
    if dim == 2:
        pieces = halves(points, nodes[:, ROUND_THE_FACES[:4]], dim)
        return pieces, faces, faces, np.zeros(len(nodes), bool)
    bases = halves(points, faces.reshape(-1, 4)).reshape(-1, 12, 3)
    pieces, has_centre = cones(points, nodes, bases)
    pieces[has_centre, :, 0] = -1
    faces = np.concatenate([bases[:, ::2], bases[:, 1::2, 2:]], axis=2)
    return pieces, bases, np.sort(faces.reshape(-1, 6, 2, 2), axis=2).reshape(-1, 6, 4), has_centre


def _places(lists: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Which of its parent's corners each entry is. The centre, −1, comes after those."""
    corners = np.pad(nodes, [(0, 0), (0, 1)], constant_values=-1)
    return (lists[..., None] == corners[:, None, None]).argmax(axis=3)
