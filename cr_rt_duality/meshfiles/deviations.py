"""Whether plane, straight cells are further from those of a file than its rounding explains."""

from collections.abc import Callable
from functools import cache

import basix
import numpy as np

from ..mesh import ROUND_THE_FACES, signed_volumes
from ..support import InputError, format_point
from .digits import LARGEST_SHARE
from .raw import RawMesh, Shape, remark

# Gives the rounding of each coordinate by the file, which is seldom needed and slow to find.
type Errors = Callable[[], np.ndarray]


def rounding_of(points: np.ndarray) -> float:
    """The distance that coordinates in double precision leave open."""
    return 1e-12 * np.ptp(points, axis=0).max() + 1e-15 * np.abs(points).max()


def flatten(points: np.ndarray, errors: Errors) -> tuple[np.ndarray, bool]:
    """Plane coordinates of points in space, and whether that moved them by more than rounding."""
    centre, spans = points.mean(axis=0), np.ptp(points, axis=0)
    size, rounding = spans.max(), rounding_of(points)
    # The cells of a thin strip are small beside its length.
    most = LARGEST_SHARE * np.median(spans)
    is_level = spans <= rounding
    if not is_level.any():
        is_level = spans <= np.minimum(2 * errors().max(axis=0), most)
    if is_level.any():
        return np.delete(points, np.flatnonzero(is_level)[-1], axis=1), False
    normal = np.linalg.svd(points - centre, full_matrices=False)[2][2]
    # The fitted plane is off by about as much as the points are.
    rounding += min(2 * (errors() @ np.abs(normal)).max(), most)
    if (height := np.abs((points - centre) @ normal).max()) > 1e-6 * size + rounding:
        raise InputError(
            f"the cells form a curved surface, up to {height:.3g} away from a plane; "
            "use a flat mesh, or mesh the volume. If they are the tagged boundary of a mesh in "
            "another file, give this one as facets"
        )
    # The two coordinate axes closest to the plane, laid into it.
    axes = np.delete(np.eye(3) - np.outer(normal, normal), np.abs(normal).argmax(), axis=0)
    axes[0] /= np.linalg.norm(axes[0])
    axes[1] -= axes[0] * (axes[0] @ axes[1])
    axes[1] /= np.linalg.norm(axes[1])
    remark(
        f"the mesh lies in a tilted plane; x and y are measured along {format_point(axes[0])} "
        f"and {format_point(axes[1])}"
    )
    if is_moved := bool(height > rounding):
        remark(
            f"nodes were moved into that plane, by up to {height:.2g}; bounds hold for the result"
        )
    return points @ axes.T, is_moved


@cache
def _lattice_weights(shape: Shape, count: int) -> np.ndarray:
    """The corners' shares in each place where an element with so many nodes can have one."""
    cell = basix.CellType[shape.name]
    quadratic, *places = (
        basix.create_lattice(cell, n, basix.LatticeType.equispaced, True)
        for n in (2, *range(6, 11))
    )
    if count <= len(quadratic):
        places = [quadratic]
    linear = basix.create_element(basix.ElementFamily.P, cell, 1)
    weights = linear.tabulate(0, np.concatenate(places))[0, ..., 0]
    is_listed_by_axis = shape in (Shape.quadrilateral, Shape.pyramid, Shape.hexahedron)
    return weights[:, ROUND_THE_FACES[: shape.corners]] if is_listed_by_axis else weights


def is_curved(raw: RawMesh, rounding: float, errors: Errors) -> bool:
    """Whether a node of higher order lies off its place in the straight cell.

    The first element tells which place is meant, so no format's order of these nodes is needed.
    """
    height = 0.0
    for shape, nodes in (block for block in raw.cells() if block.nodes.size > block.corners.size):
        origins, lattice = raw.points[nodes[:, 0]], _lattice_weights(shape, nodes.shape[1])
        edges = raw.points[nodes[:, : shape.corners]] - origins[:, None]
        for column in nodes.T[shape.corners :]:
            actual = raw.points[column] - origins
            weights = lattice[np.abs(lattice @ edges[0] - actual[0]).sum(axis=1).argmin()]
            offsets = np.abs(weights @ edges - actual)
            if not (is_off := (offsets > 10 * rounding).any(axis=1)).any():
                continue
            corners, offsets = nodes[is_off, : shape.corners], offsets[is_off]
            sizes = np.ptp(raw.points[corners], axis=1).max(axis=1, keepdims=True)
            explained = errors()[column[is_off]] + weights @ errors()[corners]
            allowed = np.minimum(explained, LARGEST_SHARE * sizes) + 10 * rounding
            height = max(height, offsets[offsets > allowed].max(initial=0))
    if height:
        remark(
            f"higher-order cells were straightened, by up to {height:.2g}; bounds hold for that "
            "polytope"
        )
    return bool(height)


def is_warped(raw: RawMesh, quadrilaterals: np.ndarray, rounding: float, errors: Errors) -> bool:
    """Whether one of some faces is not flat."""
    a, b, c, d = raw.points[quadrilaterals.T]
    normals = np.cross(c - a, d - b)
    areas = np.linalg.norm(normals, axis=1)
    areas[areas == 0] = 1
    # The distance between the diagonals, which moves by no more than their ends do.
    heights = np.abs(signed_volumes(raw.points, quadrilaterals)) / areas
    if (heights > 4 * rounding).any():
        shifts = (errors()[quadrilaterals.T] * np.abs(normals)).sum(axis=2) / areas
        explained = shifts[::2].max(axis=0) + shifts[1::2].max(axis=0)
        heights[heights <= np.minimum(explained, LARGEST_SHARE * np.sqrt(areas)) + 4 * rounding] = 0
    if is_bent := bool((heights > 4 * rounding).any()):
        where = format_point(raw.points[quadrilaterals[heights.argmax()]].mean(axis=0))
        remark(
            f"faces that are not flat, by {heights.max():.2g} near {where}, were cut into "
            "triangles; bounds hold for that polytope"
        )
    return is_bent
