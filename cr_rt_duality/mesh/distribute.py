"""Building a distributed mesh from arrays. The only module that calls a partitioner."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx.mesh import GhostMode, create_cell_partitioner, create_mesh

from ..support import exchange, largest, total
from .cell_data import CellData
from .grid import Grid

# At higher degrees a cell costs more, so rebalancing pays sooner. DOLFINx's partitioners aim at
# 1.02 to 1.03 only: with a limit near that, every level would be partitioned in vain.
_MOST_IMBALANCE, _MOST_IF_COSTLY = 1.2, 1.05
_FEWEST_CELLS_A_RANK = 16


@dataclass(frozen=True)
class Shard:
    """One rank's share of a mesh. Points are numbered through all ranks in order.

    Attributes:
        points: (points, dim).
        cells: Global point numbers, (cells, dim + 1).
    """

    points: np.ndarray
    cells: np.ndarray
    cell_data: CellData

    @classmethod
    def of(cls, grid: Grid, cell_data: CellData) -> "Shard":
        """The owned part of a grid."""
        index_map = grid.mesh.geometry.index_map()
        nodes = grid.geometry_nodes.T.astype(np.int32, order="C")
        cells = index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
        return cls(grid.mesh.geometry.x[: index_map.size_local, : grid.dim], cells, cell_data)

    def emptied(self) -> "Shard":
        """A shard with no cells, but arrays of the same kinds."""
        return Shard(self.points[:0], self.cells[:0], self.cell_data.map(lambda a: a[..., :0]))


def _sending_to(destination: Callable[[int], np.ndarray]) -> Callable:
    def partition(comm: MPI.Comm, parts: int, cell_types: list, cells: list[np.ndarray]) -> object:
        corners = 3 if cell_types[0].name == "triangle" else 4
        ranks = destination(cells[0].size // corners).astype(np.int32)
        return graph.adjacencylist(ranks.reshape(-1, 1))._cpp_object

    return partition


def partitioner(comm: MPI.Comm, cells: int) -> Callable | None:
    """A partitioner without ghost cells, for a mesh with this many cells in all."""
    if comm.size == 1:
        return None
    if cells >= _FEWEST_CELLS_A_RANK * comm.size:
        return create_cell_partitioner(GhostMode.none, 2)
    # Graph partitioners are unreliable with hardly more cells than ranks.
    return _sending_to(lambda count: np.arange(count) * comm.size // max(count, 1))


def distribute(comm: MPI.Comm, shard: Shard, in_place: bool = False) -> tuple[Grid, CellData]:
    """Build a mesh without ghost cells, balanced or with every cell on the rank it came from."""
    dim = shard.points.shape[1]
    element = basix.ufl.element("P", ("triangle", "tetrahedron")[dim - 2], 1, shape=(dim,))
    starts = np.cumsum([0, *comm.allgather(len(shard.cells))])
    if in_place and comm.size > 1:
        partition: Callable | None = _sending_to(lambda count: np.full(count, comm.rank))
    else:
        partition = partitioner(comm, int(starts[-1]))
    cells, points = np.array(shard.cells, np.int64), np.array(shard.points, np.float64, order="C")
    grid = Grid(create_mesh(comm, cells, ufl.Mesh(element), points, partition))

    wanted = grid.mesh.topology.original_cell_index[: grid.size]
    holders = np.searchsorted(starts, wanted, side="right") - 1
    asked = exchange(comm, np.column_stack([wanted, np.full(grid.size, comm.rank)]), holders)
    arrival = np.argsort(np.argsort(holders, kind="stable"))

    def fetch(array: np.ndarray) -> np.ndarray:
        rows = np.moveaxis(array, -1, 0)[asked[:, 0] - starts[comm.rank]]
        return np.ascontiguousarray(np.moveaxis(exchange(comm, rows, asked[:, 1])[arrival], 0, -1))

    return grid, shard.cell_data.map(fetch)


def scatter(comm: MPI.Comm, shard: Shard | None) -> tuple[Grid, CellData]:
    """Distribute a mesh that rank 0 holds."""
    empty = comm.bcast(None if shard is None else shard.emptied())
    return distribute(comm, empty if shard is None else shard)


def without_ghosts(grid: Grid, cell_data: CellData) -> tuple[Grid, CellData]:
    """The same cells on the same ranks, in a mesh that can be refined in place."""
    if not total(grid.comm, grid.mesh.topology.index_map(grid.dim).num_ghosts):
        return grid, cell_data
    return distribute(grid.comm, Shard.of(grid, cell_data), in_place=True)


def imbalance(grid: Grid) -> float:
    """The largest number of cells on a rank, relative to the mean."""
    return largest(grid.comm, grid.size) * grid.comm.size / grid.global_size


def is_uneven(grid: Grid, tolerated: float = _MOST_IMBALANCE) -> bool:
    """Whether rebalancing is due."""
    is_large = grid.global_size >= _FEWEST_CELLS_A_RANK * grid.comm.size
    return imbalance(grid) > tolerated and is_large


def rebalanced(grid: Grid, cell_data: CellData, is_costly: bool = False) -> tuple[Grid, CellData]:
    """The grid partitioned anew if the ranks are uneven, which is sooner for costly cells."""
    if is_uneven(grid, _MOST_IF_COSTLY if is_costly else _MOST_IMBALANCE):
        return distribute(grid.comm, Shard.of(grid, cell_data))
    return grid, cell_data
