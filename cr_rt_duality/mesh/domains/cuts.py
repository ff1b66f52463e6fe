"""The rule by which elements are cut into simplices that meet face to face.

The diagonal of a quadrilateral face depends on that face alone, so both its cells agree on it. It
starts at the lowest-numbered corner unless that is a bad cut. A solid is then the cone from its own
lowest corner over its faces, or from its centre if that would give a flat or inverted tetrahedron.
Points have three coordinates.
"""

from itertools import combinations

import numpy as np

# By the mesh's dimension: a quadrilateral gives up its usual diagonal if that has less than this
# share of the other's quality.
_TOLERATED_QUALITY = {2: 0.999, 3: 0.3}
_LEAST_VOLUME_SHARE = 0.004
# From corners that are listed axis by axis, as in Basix and in VTK's voxels, and back.
ROUND_THE_FACES = [0, 1, 3, 2, 4, 5, 7, 6]


def is_proper(simplices: np.ndarray) -> np.ndarray:
    """Flags of those that repeat no node."""
    pairs = combinations(np.moveaxis(simplices, -1, 0), 2)
    return np.all([first != second for first, second in pairs], axis=0)


def halves(points: np.ndarray, quadrilaterals: np.ndarray, dim: int = 3) -> np.ndarray:
    """The two triangles of each, which turn the way that it does: (quadrilaterals, 2, 3)."""
    turns = (quadrilaterals.argmin(axis=1)[:, None] + np.arange(4)) % 4
    nodes = np.take_along_axis(quadrilaterals, turns, axis=1)
    # Both cells of a face have to do the very same arithmetic.
    corners = points[np.where(nodes[:, 1:2] < nodes[:, 3:], nodes, nodes[:, [0, 3, 2, 1]])]
    sides = np.roll(corners, -1, axis=1) - corners
    before = np.roll(sides, 1, axis=1)
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    areas = np.einsum("nck,nk->nc", np.cross(before, sides), normals)
    squares = (before**2 + sides**2 + (before + sides) ** 2).sum(axis=2)
    quality = areas / np.where(squares > 0, squares, 1)
    is_other = quality[:, 1::2].min(axis=1) < _TOLERATED_QUALITY[dim] * quality[:, ::2].min(axis=1)
    return np.where(is_other[:, None], np.roll(nodes, 1, axis=1), nodes)[:, [[0, 1, 2], [0, 2, 3]]]


def cones(
    points: np.ndarray, corners: np.ndarray, bases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cones over the triangles of each solid's faces, which all turn the same way.

    Returns:
        The tetrahedra (solids, triangles, 4) with the lowest corner first, and flags of the solids
        in which the centre has to take its place.
    """
    found = np.insert(bases, 0, corners.min(axis=1, keepdims=True), axis=2)
    volumes = np.column_stack([signed_volumes(points, found[:, i]) for i in range(bases.shape[1])])
    total = volumes.sum(axis=1, keepdims=True)
    is_thin = (volumes * total <= _LEAST_VOLUME_SHARE * total**2) & is_proper(found)
    return found, is_thin.any(axis=1)


def signed_volumes(points: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """The determinant of each simplex's edges."""
    axes = np.ascontiguousarray(points.T)
    origins = axes.take(simplices[:, 0], axis=1)
    a, b, *c = (axes.take(column, axis=1) - origins for column in simplices.T[1:])
    if not c:
        return a[0] * b[1] - a[1] * b[0]
    x, y, z = ((a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]) * c[0][k] for k in range(3))
    return x + y + z
