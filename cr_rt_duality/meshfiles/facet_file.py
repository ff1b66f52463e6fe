"""Boundary tags that come in a file of their own."""

import numpy as np

from ..support import InputError, format_point
from .raw import RawMesh, listing, remark


def add_facets(raw: RawMesh, other: RawMesh) -> None:
    """Add the tagged facets of another file, in place of the mesh's own with the same tags."""
    dim = raw.dim - 1
    wanted = {
        key: [(block, rows) for block, rows in entries if other.blocks[block].shape.dim == dim]
        for key, entries in other.members.items()
    }
    blocks = sorted({block for entries in wanted.values() for block, _ in entries})
    if not blocks:
        raise InputError(
            f"it has no tagged {('lines', 'faces')[dim - 1]}, as a {raw.dim}D mesh needs"
        )
    corners = {b: other.blocks[b].corners for b in blocks}
    used = np.unique(np.concatenate([nodes.ravel() for nodes in corners.values()]))
    own = _same_points(raw, other.points, used)
    added = {
        block: raw.add(other.blocks[block].shape, own[np.searchsorted(used, nodes)])
        for block, nodes in corners.items()
    }
    replaced = []
    for key, entries in wanted.items():
        if entries:
            kept = [entry for entry in raw.members[key] if raw.blocks[entry[0]].shape.dim != dim]
            replaced += [key] * (len(kept) < len(raw.members[key]))
            raw.members[key] = kept + [(added[block], rows) for block, rows in entries]
    raw.names |= {(d, tag): name for (d, tag), name in other.names.items() if d == dim}
    raw.skipped = other.reasons_to_skip(raw.dim) | raw.skipped
    if replaced:
        remark(f"the file of facets replaces the mesh's own boundaries {listing(replaced)}")


def _same_points(raw: RawMesh, points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The mesh's numbers for some points of the other file, which may have none of its own."""
    from scipy.spatial import KDTree

    if not len(used) or used[0] < 0 or used[-1] >= len(points if len(points) else raw.points):
        raise InputError("a facet refers to a node that is not defined")
    if not len(points) or np.array_equal(points, raw.points):
        return used
    cells = [block.corners.ravel() for block in raw.cells()]
    vertices = np.intersect1d(np.concatenate(cells), np.flatnonzero(np.isfinite(raw.points).all(1)))
    ours, theirs = raw.points[vertices], np.nan_to_num(points[used], nan=1e100, posinf=1e100)
    # One file may have dropped the third coordinate, or kept only single precision.
    is_flat = raw.dim == 2 and np.ptp(ours[:, 2]) == 0
    ours, theirs = (a[:, : 2 if is_flat else 3] for a in (ours, theirs))
    distances, nearest = KDTree(ours).query(theirs, 2)
    slack = 1e-6 * np.abs(ours).max()
    if (is_far := distances[:, 0] > slack).any():
        raise InputError(f"its node at {format_point(theirs[is_far.argmax()])} is none of the mesh")
    if len(points) == len(raw.points):
        shifts = np.linalg.norm(raw.points[used, : ours.shape[1]] - theirs, axis=1)
        if (shifts <= 2 * distances[:, 0]).all():
            return used
    if (is_unclear := distances[:, 1] <= 4 * distances[:, 0]).any():
        raise InputError(
            f"the mesh has two nodes at {format_point(theirs[is_unclear.argmax()])}, as on a slit; "
            "to tell them apart, both files need the same list of nodes"
        )
    return vertices[nearest[:, 0]]
