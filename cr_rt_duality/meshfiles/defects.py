"""Warnings of meshes that describe another domain than they seem to.

Cells that do not fold over each other can only overlap or touch where the boundary does, so all
but the test for folds work on the cells at the boundary.
"""

from itertools import combinations

import numpy as np

from ..mesh import signed_volumes
from ..support import format_point
from .facets import Facets, linked
from .proximity import Boxes, interlock, normal_to
from .raw import remark

# Places are the same within this share of a cell's least height, which allows for short decimals.
_SAME_PLACE = 1e-4
_RAYS, _CHUNK = 500, 200_000


class _Skin:
    """The boundary facets.

    Attributes:
        cells: The cell of each.
        nodes: Its vertices, starting with the one that is not on the facet.
        corners: Their coordinates, from `origin`.
        slack: The distance within which places near it are the same.
    """

    def __init__(self, points: np.ndarray, cells: np.ndarray, facets: Facets):
        opposite, self.cells = np.nonzero(facets.sharing[facets.of_cells] == 1)
        turns = (opposite[:, None] + np.arange(cells.shape[1])) % cells.shape[1]
        self.nodes, self.origin = cells[self.cells[:, None], turns], points.min(axis=0)
        self.corners = corners = points[self.nodes] - self.origin
        self.faces = corners[:, 1:]
        normals = normal_to(list((corners[:, 2:] - corners[:, 1:2]).swapaxes(0, 1)))
        heights = ((corners[:, 1] - corners[:, 0]) * normals).sum(axis=1)
        self.normals = normals * np.sign(heights)[:, None]
        self.sizes = np.ptp(self.faces, axis=1).max(axis=1)
        slopes = np.linalg.norm(np.linalg.inv(corners[:, 1:] - corners[:, :1]), axis=1)
        self.slack = _SAME_PLACE / slopes.max(axis=1)
        # The boxes of long, thin and slanted facets meet in numbers that no memory holds.
        self.most_pairs = 2_000_000 + 20 * len(self.cells)
        margin = self.slack[:, None]
        self.boxes = Boxes(self.faces.min(axis=1) - margin, self.faces.max(axis=1) + margin)

    def place(self, first: int, second: int) -> str:
        """The middle of the smaller of two facets."""
        smaller = min(first, second, key=lambda facet: self.sizes[facet])
        return format_point(self.origin + self.faces[smaller].mean(axis=0))

    def shared(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Flag the pairs of facets with a common vertex."""
        ours, theirs = (self.nodes.T[1:].take(facets, axis=1) for facets in (first, second))
        return np.any([one == other for one in ours for other in theirs], axis=0)


def report_defects(points: np.ndarray, cells: np.ndarray, facets: Facets) -> None:
    """Warn of overlaps, hanging nodes, and pieces that touch without being joined."""
    volumes = signed_volumes(points, cells)
    if not volumes.all():  # Such a mesh is refused later.
        return
    if len(cells) > 2 and facets.sharing.max() == 1:
        remark(
            "no two cells are joined, as each has nodes of its own, for example near "
            f"{format_point(points[cells[0]].mean(axis=0))}: every facet is a boundary. Merge the "
            "nodes, or use the mesh that this file was computed on"
        )
        return
    where = _fold(points, cells, facets, volumes)
    if (facets.sharing == 1).any():
        try:
            skin = _Skin(points, cells, facets)
        except np.linalg.LinAlgError:  # A cell is degenerate to rounding.
            return
        first, second = _candidates(skin)
        where = where or _covered_twice(skin) or _crossing(skin, first, second)
        is_facing = (skin.normals[first] * skin.normals[second]).sum(axis=1) < -0.5
        if is_facing.any():
            _report_contacts(skin, facets, first[is_facing], second[is_facing])
    if where:
        remark(f"cells overlap near {where}, so that a part of the domain counts twice")


def _fold(points: np.ndarray, cells: np.ndarray, facets: Facets, volumes: np.ndarray) -> str | None:
    """Where the two cells of a facet lie on the same side of it."""
    # A cell's side is the sign of its volume, with the facet's vertices in rising order.
    is_odd = np.tile(volumes < 0, (cells.shape[1], 1))
    is_odd[1::2] ^= True
    for i, j in combinations(range(cells.shape[1]), 2):
        is_odd[np.delete(np.arange(len(is_odd)), [i, j])] ^= cells[:, i] > cells[:, j]
    sides = np.bincount(facets.of_cells[is_odd], minlength=len(facets.sharing))
    if not (is_folded := (facets.sharing == 2) & (sides != 1)).any():
        return None
    opposite, cell = np.argwhere(facets.of_cells == is_folded.argmax())[0]
    return format_point(points[np.delete(cells[cell], opposite)].mean(axis=0))


def _candidates(skin: _Skin) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of facets that may meet, the smaller one first, without ordinary neighbours."""
    first, second, is_whole = skin.boxes.meeting(skin.boxes, skin.most_pairs)
    if not is_whole:
        remark("the boundary has so many long, thin facets that only some were checked for contact")
    cosines = sum(axis.take(first) * axis.take(second) for axis in skin.normals.T)
    is_kept = ~skin.shared(first, second) | (cosines < -0.5)
    first, second = first[is_kept], second[is_kept]
    first, second = (a[skin.cells[first] != skin.cells[second]] for a in (first, second))
    is_sorted = skin.sizes[first] <= skin.sizes[second]
    return np.where(is_sorted, first, second), np.where(is_sorted, second, first)


def _interlocking(skin: _Skin, first: np.ndarray, second: np.ndarray, sign: int) -> np.ndarray:
    """Flag the pairs whose cells overlap, or with the sign −1, at least touch."""
    flags = np.zeros(len(first), bool)
    depth = sign * np.minimum(skin.slack[first], skin.slack[second])
    for start in range(0, len(first), _CHUNK):
        part = slice(start, start + _CHUNK)
        flags[part] = interlock(skin.corners[first[part]], skin.corners[second[part]], depth[part])
    return flags


def _crossing(skin: _Skin, first: np.ndarray, second: np.ndarray) -> str | None:
    """Where the boundary cuts through itself."""
    found = np.flatnonzero(_interlocking(skin, first, second, 1))
    return skin.place(first[found[0]], second[found[0]]) if len(found) else None


def _covered_twice(skin: _Skin) -> str | None:
    """Where a ray from inside a cell leaves the mesh more than once beyond its entering it."""
    count, dim = skin.normals.shape
    shells = linked(skin.nodes[:, 1:], skin.nodes.max() + 1)[skin.nodes[:, 1]]
    chosen = np.union1d(
        np.unique(shells, return_index=True)[1], np.arange(0, count, 1 + count // _RAYS)
    )
    weights = np.sqrt([2, 3, 5, 7][: dim + 1])  # No mesh has an edge in line with such a point.
    starts = weights / weights.sum() @ skin.corners[chosen]
    ends = starts.copy()
    ends[:, 0] = skin.faces[..., 0].max()
    rays, hit, is_whole = Boxes(starts, ends).meeting(skin.boxes, skin.most_pairs)
    if not is_whole:
        return None
    seen = skin.faces[hit] - starts[rays, None]
    shares = seen[:, ::-1, 1] * (1, -1) if dim == 2 else np.cross(seen[..., 1], seen[..., 2])
    shares = shares * np.sign(shares.sum(axis=1, keepdims=True))
    is_crossed = (shares > 0).all(axis=1) & ((shares * seen[..., 0]).sum(axis=1) > 0)
    layers = np.bincount(rays, is_crossed * np.sign(skin.normals[hit, 0]), len(chosen))
    return format_point(skin.origin + starts[layers.argmax()]) if layers.max() > 1 else None


def _report_contacts(skin: _Skin, facets: Facets, first: np.ndarray, second: np.ndarray) -> None:
    """Tell the facets that face each other apart: those of a slit are no defect."""
    is_near = _interlocking(skin, first, second, -1)
    first, second = first[is_near], second[is_near]
    is_flush, has_hanging, has_doubled = _compared(skin, first, second)
    is_shared = skin.shared(first, second)
    if not (is_flush | ~is_shared).any():
        return
    pieces = facets.pieces()[skin.cells]
    is_apart = (pieces[first] != pieces[second]) & (is_flush | ~is_shared)
    # A slit has doubled nodes, and ends somewhere at nodes that both its sides have.
    # Its sides need not match.
    nodes = np.hstack([skin.nodes[first, 1:], skin.nodes[second, 1:]])
    seams = linked(nodes[is_flush], skin.nodes.max() + 1)[nodes[:, 0]]
    is_slit = np.isin(seams, seams[is_flush & is_shared]) & np.isin(seams, seams[has_doubled])
    is_cut = is_apart | (is_flush & ~is_slit)
    if (has_hanging & is_cut).any():
        pair = (has_hanging & is_cut).argmax()
        remark(
            f"there are hanging nodes near {skin.place(first[pair], second[pair])}: the cells do "
            "not meet face to face, so the domain has a crack there"
        )
        is_cut &= ~np.isin(seams, seams[is_flush & is_shared])
    if is_cut.any():
        pair = (is_cut * (1 + is_flush)).argmax()
        count = len(np.unique([pieces[first[is_cut]], pieces[second[is_cut]]]))
        remark(
            (f"{count} pieces touch" if count > 1 else "the mesh touches itself")
            + f" near {skin.place(first[pair], second[pair])} without being joined, so nothing "
            "passes there. To join them, merge the nodes; in Gmsh, fragment the shapes"
        )


def _compared(skin: _Skin, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """Flag the pairs that lie on each other, and those of them with hanging or doubled nodes."""
    slack, normals = np.minimum(skin.slack[first], skin.slack[second]), skin.normals[second]
    ours, theirs = (skin.faces[facets] - skin.faces[second, :1] for facets in (first, second))
    along = theirs[:, 1] / np.linalg.norm(theirs[:, 1], axis=1, keepdims=True)
    axes = np.stack([along, np.cross(normals, along)] if along.shape[1] == 3 else [along], axis=2)
    is_flush = np.abs(np.einsum("nvk,nk->nv", ours, normals)).max(axis=1) <= slack
    is_flush &= interlock(ours @ axes, theirs @ axes, slack)
    is_same = np.linalg.norm(ours[:, :, None] - theirs[:, None], axis=3) <= slack[:, None, None]
    is_doubled = is_same & (skin.nodes[first, 1:, None] != skin.nodes[second, None, 1:])
    has_hanging = np.zeros(len(first), bool)
    for inner, outer, is_matched in (ours, theirs, is_same.any(2)), (theirs, ours, is_same.any(1)):
        for vertex, is_known in zip((inner @ axes).swapaxes(0, 1), is_matched.T, strict=True):
            as_simplex = np.repeat(vertex[:, None], inner.shape[1], axis=1)
            has_hanging |= ~is_known & interlock(outer @ axes, as_simplex, -slack)
    return is_flush, is_flush & has_hanging, is_flush & is_doubled.any(axis=(1, 2))
