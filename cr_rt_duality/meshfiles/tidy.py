"""From the contents of a mesh file to one clean simplex mesh with tags."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..mesh import UNTAGGED, CellData, Shard
from ..support import InputError, format_point
from .raw import RawMesh

_SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
_PLURALS = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms"}

type Members = dict[str | int, np.ndarray]


@dataclass(frozen=True)
class Names:
    """What a `Domain` knows beyond its mesh and tags."""

    regions: dict[str | int, tuple[int, ...]]
    boundaries: dict[str | int, tuple[int, ...]]
    approximate: bool


def tidy(raw: RawMesh) -> tuple[Shard, Names]:
    """Keep the cells of the highest dimension and their points, and resolve the groups.

    Points are never merged by position, so the two sides of a slit stay apart.
    """
    dim = _dimension(raw)
    listed, cell_members = _elements(raw, dim)
    if listed.min() < 0 or listed.max() >= len(raw.points):
        raise InputError("a cell refers to a node that the file does not define")
    first, copies = _distinct(listed)
    cells = listed[first]
    cell_members = {key: copies[rows] for key, rows in cell_members.items()}
    cell_tags, regions = _tags(len(cells), cell_members, raw.names, dim)
    facet_tags, boundaries = _facet_tags(raw, cells, dim)

    used, renumbered = np.unique(cells, return_inverse=True)
    points = np.asarray(raw.points[used], np.float64)
    if not np.isfinite(points).all():
        raise InputError("a node has a coordinate that is NaN or infinite")
    points, flattened = _flatten(points) if points.shape[1] > dim else (points, False)
    curved = any(block.dim == dim and block.data.shape[1] > dim + 1 for block in raw.blocks)
    if curved:
        warnings.warn(
            "higher-order cells were straightened; bounds hold for that polytope", stacklevel=1
        )
    cell_data = CellData(
        {"tags": cell_tags} if cell_members else {},
        {"tags": facet_tags} if (facet_tags != UNTAGGED).any() else {},
    )
    shard = Shard(points, renumbered.reshape(cells.shape), cell_data)
    return shard, Names(regions, boundaries, curved or flattened)


def _dimension(raw: RawMesh) -> int:
    dim = max((block.dim for block in raw.blocks if len(block)), default=0)
    if dim < 2:
        raise InputError(
            "the file has no triangles or tetrahedra; if it defines physical groups, "
            "Gmsh saves the cells only when they are in one too"
        )
    kinds = {b.type.rstrip("0123456789") for b in raw.blocks if b.dim == dim and len(b)}
    if others := sorted(kinds - {_SIMPLICES[dim]}):
        found = " and ".join(_PLURALS.get(kind, f"{kind} cells") for kind in others)
        mixed = "mixed cells, among them " if len(kinds) > 1 else ""
        raise InputError(f"the mesh has {mixed}{found}; mesh it with triangles or tetrahedra only")
    return dim


def _elements(raw: RawMesh, dim: int) -> tuple[np.ndarray, Members]:
    """The vertices of all simplices of a dimension, and the rows that each group has."""
    starts, parts = {}, [np.empty((0, dim + 1), np.int64)]
    for index, block in enumerate(raw.blocks):
        if block.type.rstrip("0123456789") == _SIMPLICES[dim]:
            starts[index] = sum(map(len, parts))
            parts.append(block.data[:, : dim + 1].astype(np.int64))
    members = {}
    for key, entries in raw.members.items():
        if rows := [starts[block] + r for block, r in entries if block in starts and len(r)]:
            members[key] = np.concatenate(rows)
    return np.concatenate(parts), members


def _distinct(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each distinct simplex, and for every row which of those it is."""
    keys = np.sort(simplices, axis=1)
    order = np.lexsort(keys.T)
    is_new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    copies = np.empty(len(keys), np.int64)
    copies[order] = np.cumsum(is_new) - 1
    return order[is_new], copies


def _facet_tags(raw: RawMesh, cells: np.ndarray, dim: int) -> tuple[np.ndarray, dict]:
    own = np.concatenate([np.delete(cells, i, axis=1) for i in range(dim + 1)])
    listed, members = _elements(raw, dim - 1)
    first, copies = _distinct(np.concatenate([own, listed]))
    own_ids, listed_ids = copies[: len(own)], copies[len(own) :]
    sharing = np.bincount(own_ids, minlength=len(first))
    if sharing.max() > 2:
        where = format_point(raw.points[own[first[sharing.argmax()]]].mean(axis=0))
        raise InputError(f"more than two cells share the facet at {where}")
    members = {key: listed_ids[rows] for key, rows in members.items()}
    if strays := [key for key, ids in members.items() if not sharing[ids].all()]:
        warnings.warn(
            f"the groups {strays} have elements that are no facets of cells", stacklevel=1
        )
    for name, nodes in raw.node_sets.items():
        ids = own_ids[np.isin(own, nodes).all(axis=1) & (sharing[own_ids] == 1)]
        if len(ids) and name not in members:
            members[name] = ids
    tags, groups = _tags(len(first), members, raw.names, dim - 1)
    return tags[own_ids].reshape(dim + 1, -1), groups


def _tags(count: int, members: Members, names: dict, dim: int) -> tuple[np.ndarray, dict]:
    """One tag an entity: its group's number, or a new one for named-only and overlapping groups."""
    classes, keys_of = np.zeros(count, np.int64), [list[str | int]()]
    for key, rows in members.items():
        old, new = np.unique(classes[rows], return_inverse=True)
        classes[rows] = len(keys_of) + new
        keys_of += [[*keys_of[i], key] for i in old]
    fresh = max((key for key in members if isinstance(key, int)), default=0)
    if fresh + len(keys_of) >= 2**31:
        raise InputError(f"the tag {fresh} is too large; tags must fit 32-bit integers")
    table, groups = np.full(len(keys_of), UNTAGGED, np.int32), dict[str | int, tuple[int, ...]]()
    for index in np.setdiff1d(classes, [0]):
        keys = keys_of[index]
        if len(keys) == 1 and isinstance(keys[0], int):
            tag = keys[0]
        else:
            tag = fresh = fresh + 1
        table[index] = tag
        for key in dict.fromkeys([*keys, *(names[dim, k] for k in keys if (dim, k) in names)]):
            groups[key] = (*groups.get(key, ()), tag)
    return table[classes], {key: tags for key, tags in groups.items() if tags != (key,)}


def _flatten(points: np.ndarray) -> tuple[np.ndarray, bool]:
    """Plane coordinates of points in space, and whether that moved them by more than rounding."""
    centre, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    rounding = 1e-12 * size + 1e-15 * np.abs(points).max()
    for axis in (2, 1, 0):
        if np.ptp(points[:, axis]) <= rounding:
            return np.delete(points, axis, axis=1), False
    normal = np.linalg.svd(points - centre, full_matrices=False)[2][2]
    if (height := np.abs((points - centre) @ normal).max()) > 1e-6 * size + rounding:
        raise InputError(
            f"the triangles form a curved surface, up to {height:.3g} away from a plane; "
            "use a flat mesh, or mesh the volume with tetrahedra"
        )
    # The two coordinate axes closest to the plane, laid into it.
    axes = np.delete(np.eye(3) - np.outer(normal, normal), np.abs(normal).argmax(), axis=0)
    axes[0] /= np.linalg.norm(axes[0])
    axes[1] -= axes[0] * (axes[0] @ axes[1])
    axes[1] /= np.linalg.norm(axes[1])
    warnings.warn(
        f"the mesh lies in a tilted plane; x and y are measured along {format_point(axes[0])} "
        f"and {format_point(axes[1])}",
        stacklevel=1,
    )
    return points @ axes.T, bool(height > rounding)
