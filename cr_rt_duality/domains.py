"""Built-in domains, with named boundaries."""

from collections.abc import Sequence
from math import factorial, prod

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import CellType, create_box, create_rectangle

from .mesh import UNTAGGED, CellData, Domain, Grid, Shard, pack, partitioner, scatter
from .support import InputError, check_count

__all__ = ["box", "fichera", "lshape", "slit"]

_MOST_CELLS = 100_000_000
_SIDES = {
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def box(
    lo: Sequence[float],
    hi: Sequence[float],
    n: int | Sequence[int],
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """The rectangle or box from `lo` to `hi`, with `n` cells a side (or one number an axis).

    The sides are left and right (x), front and back (y, in 3D), and bottom and top (the last
    axis), tagged 1, 2, … in this order.
    """
    try:
        ends = np.array([lo, hi], dtype=np.float64)
    except (TypeError, ValueError):
        ends = np.empty(0)
    if (
        ends.shape not in ((2, 2), (2, 3))
        or not np.isfinite(ends).all()
        or (ends[0] >= ends[1]).any()
    ):
        raise InputError("a box needs lo < hi, both with two or both with three finite numbers")
    dim = ends.shape[1]
    counts = list(n) if isinstance(n, Sequence | np.ndarray) else [n] * dim
    if len(counts) != dim:
        raise InputError(f"n must be one number or {dim}, one for each axis")
    cells = factorial(dim) * prod(check_count("n", count) for count in counts)
    if cells > _MOST_CELLS:
        raise InputError(f"a mesh of {cells:,} cells is past the limit of {_MOST_CELLS:,}")
    create, kind = (
        (create_rectangle, CellType.triangle) if dim == 2 else (create_box, CellType.tetrahedron)
    )
    grid = Grid(create(comm, list(ends), counts, kind, partitioner=partitioner(comm, cells)))
    normals = -grid.gradients / np.linalg.norm(grid.gradients, axis=0)
    sides = [sign * normals[axis] > 0.5 for axis in range(dim) for sign in (-1, 1)]
    return _named(grid, dict(zip(_SIDES[dim], sides, strict=True)))


def lshape(n: int = 4, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """(−1, 1)² without [0, 1] × [−1, 0], with `n` cells a unit length.

    The boundaries are outer and reentrant.
    """
    return _notched(2, n, comm)


def fichera(n: int = 2, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """(−1, 1)³ without [0, 1] × [−1, 0]², with `n` cells a unit length.

    The boundaries are outer and reentrant.
    """
    return _notched(3, n, comm)


def slit(n: int = 4, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """(−1, 1)² slit along [0, 1) × {0}, with `n` cells a unit length.

    The boundaries are outer, and upper and lower for the two faces of the slit.
    """
    points, cells = _centred_cube(2, n)
    doubled = ((points[:, 0] > 0) & (points[:, 1] == 0))[cells]
    cells[doubled & (points[cells, 1].sum(axis=1, keepdims=True) < 0)] += len(points)
    grid = _grid(comm, np.tile(points, (2, 1)), cells)
    outer, above = _on_hull(grid), grid.centroids[1] > 0
    return _named(grid, {"outer": outer, "upper": ~outer & above, "lower": ~outer & ~above})


def _centred_cube(dim: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    side = 2 * check_count("n", n)
    whole = Shard.of(Grid(box([0] * dim, [side] * dim, side, MPI.COMM_SELF).mesh), CellData())
    return np.round(whole.points) / n - 1, whole.cells


def _notched(dim: int, n: int, comm: MPI.Comm) -> Domain:
    points, cells = _centred_cube(dim, n)
    centres = points[cells].mean(axis=1)
    grid = _grid(comm, points, cells[(centres[:, 0] < 0) | (centres[:, 1:] > 0).any(axis=1)])
    return _named(grid, {"outer": _on_hull(grid), "reentrant": ~_on_hull(grid)})


def _grid(comm: MPI.Comm, points: np.ndarray, cells: np.ndarray) -> Grid:
    used, renumbered = np.unique(cells, return_inverse=True)
    shard = Shard(points[used], renumbered.reshape(cells.shape), CellData())
    return scatter(comm, shard if comm.rank == 0 else None)[0]


def _on_hull(grid: Grid) -> np.ndarray:
    midpoints = (grid.corners.sum(axis=1, keepdims=True) - grid.corners) / grid.dim
    return np.abs(midpoints).max(axis=0) > 1 - 1e-12


def _named(grid: Grid, parts: dict[str, np.ndarray]) -> Domain:
    tags = np.full(grid.exterior.shape, UNTAGGED, np.int32)
    for tag, flags in enumerate(parts.values(), 1):
        tags[flags & grid.exterior] = tag
    names = Domain(grid.mesh, boundaries={name: tag for tag, name in enumerate(parts, 1)})
    return pack(grid, CellData(facets={"tags": tags}), names)
