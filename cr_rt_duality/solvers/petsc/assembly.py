"""The unknowns of a system, and its PETSc matrices."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...mesh import Grid, Nodes
from .matrices import Matrices, chunks


def by_rows(grid: Grid, columns: np.ndarray, weights: np.ndarray, width: int) -> PETSc.Mat:
    """A matrix by the columns and weights of this rank's rows. Negative columns are left out.

    Args:
        width: How many of the columns this rank owns.
    """
    kept = (columns >= 0) & (weights != 0)
    starts = np.append(0, np.cumsum(kept.sum(axis=1)))
    csr = starts.astype(PETSc.IntType), columns[kept].astype(PETSc.IntType), weights[kept]
    return PETSc.Mat().createAIJ(((len(weights), None), (width, None)), csr=csr, comm=grid.comm)


def unblocked(nodes: np.ndarray, block: int) -> np.ndarray:
    """From rows of nodes, those of their unknowns."""
    entries = block * nodes[..., None] + np.arange(block, dtype=nodes.dtype)
    return entries.reshape(len(nodes), nodes.shape[1] * block)


class Numbering:
    """The nodes that are not fixed, numbered through all ranks, each with a block of unknowns.

    Attributes:
        of_cells: The nodes that the local matrices couple: (nodes, cells).
        rows: Their numbers, or −1: (cells, nodes).
        free: The nodes that this rank has numbered.
        owned, size: The number of unknowns on this rank, and on all.
    """

    def __init__(
        self, grid: Grid, nodes: Nodes, of_cells: np.ndarray, fixed: np.ndarray, block: int = 1
    ):
        self.grid, self.nodes, self.of_cells, self.block = grid, nodes, of_cells, block
        self._sharing = nodes.sum_at(of_cells, np.ones(of_cells.shape))
        self.free = np.flatnonzero(((self._sharing > 0) & ~fixed)[: nodes.owned])
        counts = self.grid.comm.allgather(len(self.free))
        numbers = np.full(nodes.owned, -1.0)  # PETSc skips negative indices.
        numbers[self.free] = sum(counts[: self.grid.comm.rank]) + np.arange(len(self.free))
        self.rows = nodes.with_ghosts(numbers)[of_cells.T].astype(PETSc.IntType, order="C")
        self.owned, self.size = block * len(self.free), block * sum(counts)
        self._entries: np.ndarray | None = None

    def _room(self) -> list[np.ndarray]:
        """The most nodes, of this rank and of others, that each row couples to."""
        own, everyone = self.owned // self.block, self.size // self.block
        width, outside = len(self.of_cells), np.zeros(self.nodes.size)
        if self.grid.comm.size > 1:
            here = np.bincount(self.of_cells.ravel(), minlength=self.nodes.size)
            is_shared = (here < self._sharing) | (np.arange(self.nodes.size) >= self.nodes.owned)
            at_rim = np.broadcast_to(is_shared[self.of_cells].any(axis=0), self.of_cells.shape)
            outside = self.nodes.sum_at(self.of_cells, width * at_rim)
        inside = self._sharing * (width - 1) + 1
        return [
            np.minimum(inside[self.free], own),
            np.minimum(outside[self.free], everyone - own),
        ]

    def matrix(self, kind: str, is_refilled: bool = False) -> PETSc.Mat:
        """A PETSc matrix of a type, with room for the local ones.

        Args:
            is_refilled: Whether to tell it the places of all entries, which it would otherwise
                search for in each assembly. That pays for small local matrices.
        """
        matrix, copies = PETSc.Mat().create(self.grid.comm), self.block if kind == "aij" else 1
        matrix.setSizes(((self.owned, self.size),) * 2, self.block)
        matrix.setType(kind)
        if is_refilled:
            local = unblocked(self.rows, self.block).T
            self._entries = np.empty((len(local), *local.shape))
            rows, columns = np.repeat(local, len(local), axis=0), np.tile(local, (len(local), 1))
            matrix.setPreallocationCOO(rows.ravel(), columns.ravel())
            return matrix
        room = [np.repeat(copies * nodes, copies).astype(PETSc.IntType) for nodes in self._room()]
        matrix.setPreallocationNNZ(room if self.owned else (0, 0))
        if kind == "sbaij":
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def fill(self, matrix: PETSc.Mat, matrices: Matrices) -> None:
        """Make that matrix the sum of some local ones."""
        runs = chunks(self.grid.size, (len(self.of_cells) * self.block) ** 2)
        if self._entries is not None:
            for cells in runs:
                self._entries[..., cells] = matrices.on(cells).T
            matrix.setValuesCOO(self._entries.ravel())
        else:
            if matrix.assembled:
                matrix.zeroEntries()
            for cells in runs:
                values, rows = matrices.on(cells), self.rows[cells]
                matrix.setValuesBlockedRCV(rows, rows, values.reshape(len(rows), -1), addv=True)
            matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)

    def embedding(self, coarse: Numbering, weights: np.ndarray) -> PETSc.Mat:
        """The map from a coarse space, by its matrix on every cell: (entries, coarse entries)."""
        # Any one of a node's cells gives its rows.
        places = np.empty(self.nodes.size, np.intp)
        places[self.of_cells.ravel()] = np.arange(self.of_cells.size)
        node, cell = np.divmod(places[self.free], max(self.grid.size, 1))
        columns = np.repeat(unblocked(coarse.rows[cell], coarse.block), self.block, axis=0)
        values = weights[unblocked(node[:, None], self.block).ravel()]
        return by_rows(self.grid, columns, values, coarse.owned)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """From local vectors, (entries, cells), to their sums at the nodes: (block, nodes)."""
        by_node = local.reshape(len(self.of_cells), self.block, local.shape[-1])
        return self.nodes.sum_at(self.of_cells, by_node.swapaxes(0, 1))

    def local(self, nodal: np.ndarray) -> np.ndarray:
        """From values of the shape (block, nodes) to local vectors."""
        return np.concatenate(nodal.take(self.of_cells, axis=-1).swapaxes(0, 1))

    def write(self, nodal: np.ndarray, vector: PETSc.Vec) -> None:
        """Copy values of the shape (block, nodes), or (nodes,), into a vector."""
        vector.array[:] = nodal[..., self.free].T.ravel()

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """The values in a vector, with zeros at the fixed nodes: (block, nodes)."""
        return self.spread(vector.array_r.reshape(-1, self.block).T)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The same from rows of values at the free nodes."""
        nodal = np.zeros((len(values), self.nodes.owned))
        nodal[:, self.free] = values
        return self.nodes.with_ghosts(nodal)
