"""Flat meshes that are stored with three coordinates."""

from collections.abc import Callable

import numpy as np

from ..support import InputError, format_point
from .digits import LARGEST_SHARE
from .raw import remark
from .shapes import rounding_of


def flatten(points: np.ndarray, errors: Callable[[], np.ndarray]) -> tuple[np.ndarray, bool]:
    """Plane coordinates of points in space, and whether that moved them by more than rounding.

    Args:
        errors: Gives the rounding of each coordinate by the file.
    """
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
