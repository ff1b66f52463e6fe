"""One symmetric matrix a cell, with the entries of a node next to each other."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ...spaces import Jets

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


class Matrices(Protocol):
    """What a linear system is assembled from."""

    def on(self, cells: slice) -> np.ndarray:
        """Those of some cells: (cells, entries, entries)."""

    def restricted(self, weights: np.ndarray) -> Matrices:
        """Those of a coarser space, whose local functions are these columns."""


class LocalMatrices(NamedTuple):
    """Matrices that cells of one kind share, up to a factor.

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
        values = self.distinct.take(self.kinds[cells], axis=0)
        values *= self.scales[cells, None, None]
        return values

    def restricted(self, weights: np.ndarray) -> LocalMatrices:
        return self._replace(distinct=weights.T @ self.distinct @ weights)

    def times(self, local: np.ndarray) -> np.ndarray:
        """The products with vectors of the shape (entries, cells)."""
        return by_kind(self.distinct, self.kinds, local) * self.scales


class JetMatrices(NamedTuple):
    """Those of affine functions, for a coefficient as `Jets.matrices` takes it."""

    jets: Jets
    coefficient: np.ndarray

    def on(self, cells: slice) -> np.ndarray:
        return self.jets.matrices(self.coefficient, cells).T

    def restricted(self, weights: np.ndarray) -> JetMatrices:
        return self._replace(jets=Jets(self.jets.grid, conforming=True))


class WithSprings(NamedTuple):
    """Matrices plus s sᵀ for some vectors s.

    Attributes:
        springs: Those vectors, on each cell from the `first` on: (cells, entries, springs).
    """

    matrices: Matrices
    springs: np.ndarray
    first: int = 0

    def on(self, cells: slice) -> np.ndarray:
        values, start = self.matrices.on(cells), cells.start - self.first
        springs = self.springs[max(start, 0) : max(start + len(values), 0)]
        values[max(-start, 0) :][: len(springs)] += springs @ springs.swapaxes(1, 2)
        return values

    def restricted(self, weights: np.ndarray) -> WithSprings:
        return WithSprings(self.matrices.restricted(weights), weights.T @ self.springs, self.first)


def anchored(matrices: Matrices, flags: np.ndarray, motions: np.ndarray) -> Matrices:
    """With springs in one flagged cell that hold some motions. A balanced load leaves them slack.

    Args:
        motions: Their local vectors in that cell, in columns.
    """
    if not flags.any():
        return matrices
    cell = int(flags.argmax())
    stiffness = np.trace(matrices.on(slice(cell, cell + 1))[0]) / len(motions)
    return WithSprings(matrices, np.sqrt(stiffness) * np.linalg.qr(motions)[0][None], cell)
