"""Built-in domains, with named boundaries."""

from collections.abc import Sequence
from dataclasses import replace
from math import factorial, prod

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_box, create_rectangle

from .mesh import UNTAGGED, CellData, Domain, Grid, Shard, distribute, pack, partitioner
from .support import InputError, check_comm, check_count, check_reals

__all__ = ["box", "fichera", "lshape", "slit"]

_MOST_CELLS = 100_000_000
# How DOLFINx cuts a square or a cube, whose vertex i has the bits of i as its coordinates.
_SIMPLICES = {
    2: [(0, 1, 3), (0, 2, 3)],
    3: [(0, 1, 3, 7), (0, 1, 7, 5), (0, 5, 7, 4), (0, 3, 2, 7), (0, 6, 4, 7), (0, 2, 6, 7)],
}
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
    wanted = "a box needs lo < hi, both with two or both with three finite numbers"
    ends = check_reals([lo, hi], wanted)
    is_pair = ends.shape in ((2, 2), (2, 3)) and np.isfinite(ends).all()
    if not is_pair or (ends[0] >= ends[1]).any():
        raise InputError(wanted)
    dim = ends.shape[1]
    counts = list(n) if isinstance(n, Sequence | np.ndarray) and np.iterable(n) else [n] * dim
    if len(counts) != dim:
        raise InputError(f"n must be one number or {dim}, one for each axis")
    counts = [check_count("n", count) for count in counts]
    cells = _count_cells(counts)
    check_comm(comm)
    create = create_rectangle if dim == 2 else create_box
    if ((ends[1] - ends[0]) / counts < 1e-14 * np.abs(ends).max(axis=0)).any():
        raise InputError("the cells of this box would be as small as the rounding of lo and hi")
    # DOLFINx refuses widths below 1e-15. A power of two changes no digit.
    unit = 2.0 ** min(np.frexp((ends[1] - ends[0]).min())[1] + 30, 0)
    mesh = create(comm, list(ends / unit), counts, partitioner=partitioner(comm, cells))
    mesh.geometry.x[:] *= unit
    grid = Grid(mesh)
    normals = grid.map.normals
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
    whole, corners = _centred_cube(2, n, comm)
    is_below = corners[1].sum(axis=0) < 0
    doubled = ((corners[0] > 0) & (corners[1] == 0) & is_below).T
    # Each rank lists its points twice, and the lower face takes the second copies.
    counts = np.array(comm.allgather(len(whole.points)))
    ends = np.cumsum(counts)
    holders = np.searchsorted(ends, whole.cells, side="right")
    cells = whole.cells + (ends - counts)[holders] + doubled * counts[holders]
    grid = distribute(comm, Shard(np.tile(whole.points, (2, 1)), cells, CellData()))[0]
    outer, above = _on_hull(grid), grid.map.centroids[1] > 0
    return _named(grid, {"outer": outer, "upper": ~outer & above, "lower": ~outer & ~above})


def _count_cells(counts: Sequence[int]) -> int:
    if (cells := factorial(len(counts)) * prod(counts)) > _MOST_CELLS:
        raise InputError(f"a mesh of {cells:,} cells is past the limit of {_MOST_CELLS:,}")
    return cells


def _centred_cube(dim: int, n: int, comm: MPI.Comm) -> tuple[Shard, np.ndarray]:
    """This rank's share of (−1, 1)^dim, cut like a box, and the corners of its cells."""
    side = 2 * (n := check_count("n", n))
    _count_cells([side] * dim)
    check_comm(comm)

    def share(length: int) -> np.ndarray:
        """Of the points with whole coordinates below a length; x runs fastest."""
        first, last = (length**dim * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        return np.arange(first, last)[:, None] // length ** np.arange(dim) % length

    strides = (side + 1) ** np.arange(dim)
    steps = (np.array(_SIMPLICES[dim])[..., None] >> np.arange(dim) & 1) @ strides
    cells = ((share(side) @ strides)[:, None, None] + steps).reshape(-1, dim + 1)
    # DOLFINx numbers the whole cube first, as for a box. That order breaks ties in refinement.
    grid = distribute(comm, Shard(share(side + 1) / n - 1, cells, CellData()), in_place=True)[0]
    whole = Shard.of(grid, CellData())
    return replace(whole, points=whole.points.copy()), grid.map.corners


def _notched(dim: int, n: int, comm: MPI.Comm) -> Domain:
    whole, corners = _centred_cube(dim, n, comm)
    centres = corners.mean(axis=1)
    kept = (centres[0] < 0) | (centres[1:] > 0).any(axis=0)
    grid = distribute(comm, replace(whole, cells=whole.cells[kept]))[0]
    return _named(grid, {"outer": _on_hull(grid), "reentrant": ~_on_hull(grid)})


def _on_hull(grid: Grid) -> np.ndarray:
    return np.abs(grid.map.facet_centroids).max(axis=0) > 1 - 1e-12


def _named(grid: Grid, parts: dict[str, np.ndarray]) -> Domain:
    tags = np.full(grid.exterior.shape, UNTAGGED, np.int32)
    for tag, flags in enumerate(parts.values(), 1):
        tags[flags & grid.exterior] = tag
    names = Domain(grid.mesh, boundaries={name: tag for tag, name in enumerate(parts, 1)})
    return pack(grid, CellData(facets={"tags": tags}), names)
