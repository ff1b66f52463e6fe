"""PETSc matrices from one small matrix a cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...mesh import Nodes
from ...support import largest, smallest

_ENTRIES_A_CHUNK = 200_000


def chunks(cells: int, entries: int) -> Iterator[slice]:
    """Runs of cells whose matrices fit into the cache."""
    step = _ENTRIES_A_CHUNK // max(entries, 1) + 1
    return (slice(start, start + step) for start in range(0, cells, step))


def by_kind(matrices: np.ndarray, kinds: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each cell's vector, (entries, cells), times the matrix of its kind."""
    result, rows = np.empty((len(kinds), matrices.shape[1])), np.ascontiguousarray(vectors.T)
    for cells in chunks(len(kinds), matrices.shape[1] * matrices.shape[2]):
        np.einsum("nab,nb->na", matrices.take(kinds[cells], axis=0), rows[cells], out=result[cells])
    return result.T


def symmetric_inverse(matrices: np.ndarray) -> np.ndarray:
    """On thin cells, the skew part of a computed inverse would outweigh the softest modes."""
    inverses = np.linalg.inv(matrices)
    return (inverses + inverses.swapaxes(1, 2)) / 2


def with_exact_constants(
    matrices: np.ndarray, entries: slice, images: np.ndarray | float = 0.0
) -> np.ndarray:
    """Matrices that map the constant, with ones in these entries, to `images` as exactly as can be.

    Otherwise their rounding errors would hold a stiff inclusion that only soft cells should.
    """
    result, is_one = (matrices + matrices.swapaxes(1, 2)) / 2, np.zeros(matrices.shape[-1])
    is_one[entries] = 1
    result[:, 0] -= is_one @ result - images
    result[:, :, 0] -= result @ is_one - images
    return result


class Matrices(Protocol):
    """One symmetric matrix a cell."""

    def on(self, cells: slice) -> np.ndarray:
        """Those of some cells."""

    def restricted(self, weights: np.ndarray) -> Matrices:
        """Those of a coarser space, whose local functions are these columns."""


class LocalMatrices(NamedTuple):
    """Symmetric matrices, with the entries of a node next to each other.

    Attributes:
        distinct: One matrix a kind.
        kinds, scales: The kind of each cell, and the factor on its matrix.
    """

    distinct: np.ndarray
    kinds: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray) -> LocalMatrices:
        """From one matrix a cell."""
        return cls(matrices, np.arange(len(matrices)), np.ones(len(matrices)))

    def on(self, cells: slice) -> np.ndarray:
        """Those of some cells."""
        values = self.distinct.take(self.kinds[cells], axis=0)
        values *= self.scales[cells, None, None]
        return values

    def restricted(self, weights: np.ndarray) -> LocalMatrices:
        """Those of a coarser space, whose local functions are these columns."""
        return self._replace(distinct=weights.T @ self.distinct @ weights)

    def times(self, local: np.ndarray) -> np.ndarray:
        """The products with vectors of the shape (entries, cells)."""
        return by_kind(self.distinct, self.kinds, local) * self.scales

    def anchored(self, comm: MPI.Comm, entries: Sequence[int] = (0,)) -> LocalMatrices:
        """With a spring that fixes the constant, and that a balanced load leaves slack."""
        has_stiffest = (self.scales == largest(comm, self.scales)).any()
        if comm.rank != smallest(comm, comm.rank if has_stiffest else comm.size):
            return self
        cell, kinds = self.scales.argmax(), self.kinds.copy()
        stiffer, kinds[cell] = self.distinct[[kinds[cell]]], len(self.distinct)
        stiffer[0, entries, entries] *= 2
        return self._replace(distinct=np.concatenate([self.distinct, stiffer]), kinds=kinds)


class Numbering:
    """The nodes that are not fixed, numbered through all ranks, each with a block of unknowns.

    Attributes:
        of_cells: The nodes that the local matrices couple: (nodes, cells).
        size: The number of unknowns on all ranks.
    """

    def __init__(self, nodes: Nodes, of_cells: np.ndarray, fixed: np.ndarray, block: int = 1):
        self.nodes, self.of_cells, self.block = nodes, of_cells, block
        self.comm = nodes.space.mesh.comm
        self._sharing = nodes.sum_at(of_cells, np.ones(of_cells.shape))
        self._free = np.flatnonzero(((self._sharing > 0) & ~fixed)[: nodes.owned])
        counts = self.comm.allgather(len(self._free))
        numbers = np.full(nodes.owned, -1.0)  # PETSc skips negative indices.
        numbers[self._free] = sum(counts[: self.comm.rank]) + np.arange(len(self._free))
        self._rows = nodes.with_ghosts(numbers)[of_cells.T].astype(PETSc.IntType, order="C")
        self.size, self._sizes = block * sum(counts), (block * len(self._free), block * sum(counts))

    def _room(self) -> list[np.ndarray]:
        """The most nodes, of this rank and of others, that each row couples to."""
        own, everyone = (size // self.block for size in self._sizes)
        width, outside = len(self.of_cells), np.zeros(self.nodes.size)
        if self.comm.size > 1:
            here = np.bincount(self.of_cells.ravel(), minlength=self.nodes.size)
            is_shared = (here < self._sharing) | (np.arange(self.nodes.size) >= self.nodes.owned)
            at_rim = np.broadcast_to(is_shared[self.of_cells].any(axis=0), self.of_cells.shape)
            outside = self.nodes.sum_at(self.of_cells, width * at_rim)
        inside = self._sharing * (width - 1) + 1
        return [
            np.minimum(inside[self._free], own),
            np.minimum(outside[self._free], everyone - own),
        ]

    def matrix(self, matrices: Matrices, kind: str) -> PETSc.Mat:
        """The sum of the local matrices, as a PETSc matrix of a type."""
        matrix, copies = PETSc.Mat().create(self.comm), self.block if kind == "aij" else 1
        matrix.setSizes((self._sizes, self._sizes), self.block)
        matrix.setType(kind)
        room = [np.repeat(copies * nodes, copies).astype(PETSc.IntType) for nodes in self._room()]
        matrix.setPreallocationNNZ(room if len(self._free) else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return self.filled(matrix, matrices)

    def filled(self, matrix: PETSc.Mat, matrices: Matrices) -> PETSc.Mat:
        """A matrix of this numbering, with new values."""
        if matrix.assembled:
            matrix.zeroEntries()
        for cells in chunks(len(self._rows), (len(self.of_cells) * self.block) ** 2):
            values, rows = matrices.on(cells), self._rows[cells]
            matrix.setValuesBlockedRCV(rows, rows, values.reshape(len(rows), -1), addv=True)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def embedding(self, coarse: Numbering, weights: np.ndarray) -> PETSc.Mat:
        """The map from a coarse space, by its matrix on every cell: (entries, coarse entries)."""
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self._sizes, coarse._sizes))
        matrix.setType("aij")
        matrix.setPreallocationNNZ((weights.shape[1],) * 2)
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
        # Any one of a node's cells gives its rows.
        places = np.full(self.nodes.size, -1)
        places[self.of_cells.ravel()] = np.arange(self.of_cells.size)
        node, cell = np.divmod(places[places >= 0], max(len(self._rows), 1))
        rows = self._entries(self._rows[cell, node, None])
        columns = coarse._entries(coarse._rows[cell])
        values = weights.reshape(len(self.of_cells), -1)[node]
        if len(rows):
            matrix.setValuesRCV(rows, columns, values)
        matrix.assemble()
        return matrix

    def _entries(self, rows: np.ndarray) -> np.ndarray:
        entries = self.block * rows[..., None] + np.arange(self.block, dtype=PETSc.IntType)
        return entries.reshape(len(rows), rows.shape[1] * self.block)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """From local vectors, (entries, cells), to their sums at the nodes: (block, nodes)."""
        by_node = local.reshape(len(self.of_cells), self.block, local.shape[-1])
        return self.nodes.sum_at(self.of_cells, by_node.swapaxes(0, 1))

    def local(self, nodal: np.ndarray) -> np.ndarray:
        """From values of the shape (block, nodes) to local vectors."""
        return np.concatenate(nodal.take(self.of_cells, axis=-1).swapaxes(0, 1))

    def write(self, nodal: np.ndarray, vector: PETSc.Vec) -> None:
        """Copy values of the shape (block, nodes), or (nodes,), into a vector."""
        vector.array[:] = nodal[..., self._free].T.ravel()

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """The values in a vector, with zeros at the fixed nodes: (block, nodes)."""
        nodal = np.zeros((self.block, self.nodes.owned))
        nodal[:, self._free] = vector.array_r.reshape(-1, self.block).T
        return self.nodes.with_ghosts(nodal)
