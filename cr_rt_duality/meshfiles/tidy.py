"""From the contents of a mesh file to one clean simplex mesh with tags."""

from functools import cache
from typing import Any

import numpy as np

from ..mesh import UNTAGGED, CellData, Shard, halves
from ..support import InputError, format_point
from .defects import report_defects
from .deviations import flatten, is_curved, is_warped, rounding_of
from .digits import rounding_in
from .facets import Facets, distinct
from .raw import Key, RawMesh, listing, remark
from .split import split

type Members = dict[Key, np.ndarray]


def tidy(raw: RawMesh) -> tuple[Shard, dict[str, Any]]:
    """Keep the cells of the highest dimension and their points, and resolve the groups.

    Points are not merged by position, so the two sides of a slit stay apart.

    Returns:
        The mesh, and the keywords for what its `Domain` knows beyond that.
    """
    dim, rounding = raw.dim, _check(raw)
    solid = split(raw, dim)
    if not len(solid.nodes):
        raise InputError("all cells are degenerate, with no area or volume")
    first, copies = distinct(solid.nodes)
    cells = solid.nodes[first]
    cell_members, skins = (
        {key: copies[rows] for key, rows in solid.selected(selections).items()}
        for selections in (raw.members, raw.skins)
    )
    cell_tags, regions = _tags_of(len(cells), cell_members, raw.names, dim)
    facets = Facets(cells)
    if facets.sharing.max() > 2:
        where = format_point(solid.points[facets.nodes[facets.sharing.argmax()]].mean(axis=0))
        raise InputError(
            f"more than two cells share the facet at {where}, so they overlap or branch"
        )
    quadrilaterals, their_facets = _parting_quadrilaterals(raw, facets, cell_tags)
    facet_members = _listed_facets(raw, facets)
    for name, rows in skins.items():
        own = facets.of_cells[:, rows].ravel()
        outer = own[facets.sharing[own] == 1]
        facet_members[name] = np.append(facet_members.get(name, outer[:0]), outer)
    facet_members |= _spanned_facets(raw, facets, facet_members, quadrilaterals, their_facets)
    facet_tags, boundaries = _tags_of(len(facets.nodes), facet_members, raw.names, dim - 1)
    _report_skipped(raw, {*cell_members, *facet_members, *regions, *boundaries})
    kept = {key for key, rows in facet_members.items() if len(rows)} | boundaries.keys()
    skipped = {key: why for key, why in raw.reasons_to_skip(dim).items() if key not in kept}

    is_used = np.bincount(cells.ravel(), minlength=len(solid.points)) > 0
    points, cells = solid.points[is_used], (np.cumsum(is_used) - 1)[cells]
    errors, is_moved = cache(lambda: rounding_in(raw)), False
    if dim == 2:
        points, is_moved = flatten(points, lambda: errors()[is_used])
    is_moved |= is_curved(raw, rounding, errors)
    is_moved |= is_warped(raw, quadrilaterals, rounding, errors)
    report_defects(points, cells, facets)
    cell_data = CellData(
        {"tags": cell_tags} if cell_members else {},
        {"tags": facet_tags[facets.of_cells]} if (facet_tags != UNTAGGED).any() else {},
    )
    names = {"regions": regions, "boundaries": boundaries, "_skipped": skipped}
    return Shard(points, cells, cell_data), names | {"approximate": is_moved}


def _check(raw: RawMesh) -> float:
    """Refuse what is no mesh, and give the rounding of the cells' coordinates."""
    if raw.dim < 2:
        raise InputError(
            "the file has no triangles, tetrahedra or other cells"
            + ", only lines. If these are the tagged boundary of a mesh in another file, give "
            "this one as facets"
            * raw.dim
            + ". Where there are physical groups, Gmsh saves the cells only if they are in one too"
            * (raw.format == "Gmsh")
        )
    if not len(raw.points):
        raise InputError("the file has no nodes. If it holds tags of another, give it as facets")
    is_used = np.zeros(len(raw.points), bool)
    for shape, nodes in raw.blocks:
        if nodes.size and (nodes.min() < 0 or nodes.max() >= len(raw.points)):
            raise InputError("an element refers to a node that the file does not define")
        is_used[nodes] |= shape.dim == raw.dim
    if not (np.abs(raw.points[is_used]) < 1e60).all():
        raise InputError("a node has a coordinate that is NaN, infinite or beyond 1e60")
    return rounding_of(raw.points[is_used])


def _parting_quadrilaterals(
    raw: RawMesh, facets: Facets, cell_tags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The quadrilateral faces on the boundary or between regions, and the two facets of each."""
    if raw.dim == 2 or all(block.shape.is_simplex for block in raw.blocks):
        return np.empty((0, 4), np.int64), np.empty((0, 2), np.int64)
    is_parting = np.append(facets.parting(cell_tags), False)
    is_outer = np.isin(np.arange(len(raw.points)), facets.nodes[is_parting[:-1]])
    candidates = raw.faces(4)
    candidates = candidates[is_outer[candidates].all(axis=1)]
    found = facets.find(halves(raw.points, candidates).reshape(-1, 3)).reshape(-1, 2)
    is_kept = is_parting[found].all(axis=1)
    return candidates[is_kept], found[is_kept]


def _listed_facets(raw: RawMesh, facets: Facets) -> Members:
    listed = split(raw, raw.dim - 1)
    if not (members := listed.selected(raw.members)):
        return {}
    found = facets.find(listed.nodes)
    members = {key: found[rows] for key, rows in members.items()}
    if strays := [raw.label(raw.dim - 1, k) for k, f in members.items() if f.min() < 0]:
        remark(f"the groups {listing(strays)} have elements that are no facets of cells")
    return {key: rows[rows >= 0] for key, rows in members.items()}


def _spanned_facets(
    raw: RawMesh, facets: Facets, known: Members, quadrilaterals: np.ndarray, halved: np.ndarray
) -> Members:
    """The boundary faces that have all their corners in a node set."""
    outer, members = np.flatnonzero(facets.sharing == 1), dict[str | int, np.ndarray]()
    for name, nodes in raw.node_sets.items():
        found = outer[np.isin(facets.nodes[outer], nodes).all(axis=1)]
        found = np.setdiff1d(found, halved[~np.isin(quadrilaterals, nodes).all(axis=1)])
        if len(found) and name not in known:
            members[name] = found
    return members


def _report_skipped(raw: RawMesh, used: set) -> None:
    labels = [raw.label(dim, key) for dim, key in raw.group_dimensions()]
    labels += [*raw.node_sets, *raw.names.values()]
    if skipped := [label for label in labels if label and label not in used]:
        remark(f"the groups {listing(skipped)} are skipped, as they hold neither cells nor facets")


def _tags_of(count: int, members: Members, names: dict, dim: int) -> tuple[np.ndarray, dict]:
    """One tag an entity: its group's number, or a new one for named-only and overlapping groups."""
    classes, keys_of = np.zeros(count, np.int64), [list[Key]()]
    for key, rows in members.items():
        old, new = np.unique(classes[rows], return_inverse=True)
        classes[rows] = len(keys_of) + new
        keys_of += [[*keys_of[i], key] for i in old]
    numbers = [key for key in members if isinstance(key, int)]
    fresh = max(numbers, default=0)
    if (extreme := max(map(abs, numbers), default=0)) + len(keys_of) >= 2**31:
        raise InputError(f"the tag {extreme} is too large; tags must fit 32-bit integers")
    table, groups = np.full(len(keys_of), UNTAGGED, np.int32), dict[Key, tuple[int, ...]]()
    for index in np.flatnonzero(np.bincount(classes)[1:]) + 1:
        keys = keys_of[index]
        if len(keys) == 1 and isinstance(keys[0], int):
            tag = keys[0]
        else:
            tag = fresh = fresh + 1
        table[index] = tag
        for key in dict.fromkeys([*keys, *(names[dim, k] for k in keys if (dim, k) in names)]):
            groups[key] = (*groups.get(key, ()), tag)
    return table[classes], {key: tags for key, tags in groups.items() if tags != (key,)}
