"""A picture's rows, shared among the ranks and worked on in tiles that stay in the cache.

Arrays over pixels have a further row and column, for the edges beyond the last pixel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

# How many steps an iteration takes on a tile, and how many cells around it go along.
STEPS = MARGIN = 8
_SIDE = 176


class Tile(NamedTuple):
    """Some pixels: `outer` of an array, of which `inner` are the tile's own."""

    outer: tuple[slice, slice]
    inner: tuple[slice, slice]

    def window(self, array: np.ndarray, cuts: int = 1) -> np.ndarray:
        """The part of an array that has `cuts` cells along a pixel, with its last edges."""
        rows, columns = (slice(cuts * s.start, cuts * s.stop + 1) for s in self.outer)
        return array[..., rows, columns]

    def own(self, window: np.ndarray, cuts: int = 1) -> np.ndarray:
        """The tile's own part of a window."""
        rows, columns = (slice(cuts * s.start, cuts * s.stop) for s in self.inner)
        return window[..., rows, columns]


@dataclass(frozen=True)
class Band:
    """One rank's rows of a picture.

    Attributes:
        comm: The ranks that share the picture.
        held: The rows in this rank's arrays: its own, and a margin from its neighbours.
    """

    comm: MPI.Comm
    own: range
    held: range
    columns: int

    @classmethod
    def of(cls, comm: MPI.Comm, rows: int, columns: int) -> Band:
        """An equal share. A picture of few rows is computed whole on every rank."""
        comm = comm if rows >= 2 * MARGIN * comm.size else MPI.COMM_SELF
        start, stop = (rows * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        held = range(max(start - MARGIN, 0), min(stop + MARGIN, rows))
        return cls(comm, range(start, stop), held, columns)

    @property
    def own_rows(self) -> slice:
        """Where the own rows lie in this rank's arrays."""
        return slice(self.own.start - self.held.start, self.own.stop - self.held.start)

    def tiles(self, cuts: int = 1) -> Iterator[list[Tile]]:
        """The own pixels, as rows of tiles."""
        margin = max(MARGIN // cuts, 2)

        def spans(start: int, stop: int, size: int) -> list[tuple[slice, slice]]:
            count = -(-(stop - start) * cuts // _SIDE)
            ends = np.unique(np.linspace(start, stop, count + 1).astype(int)).tolist()
            lows = [max(end - margin, 0) for end in ends]
            return [
                (slice(low, min(b + margin, size)), slice(a - low, b - low))
                for low, a, b in zip(lows, ends, ends[1:], strict=False)
            ]

        across = spans(0, self.columns, self.columns)
        for outer, inner in spans(self.own_rows.start, self.own_rows.stop, len(self.held)):
            yield [Tile((outer, wide), (inner, narrow)) for wide, narrow in across]

    def sweep(
        self, state: np.ndarray, step: Callable[[Tile, np.ndarray], None], cuts: int, finer: int = 1
    ) -> None:
        """Let `step` change a copy of each tile's window, and keep the tile's own part. Collective.

        Args:
            cuts: The cells along a pixel, which set the size of the tiles.
            finer: The array's entries along a pixel.
        """
        waiting = list[tuple[Tile, np.ndarray]]()
        # A row of tiles is written only once the next has read its margin.
        for row in [*self.tiles(cuts), []]:
            copies = [(tile, tile.window(state, finer).copy()) for tile in row]
            for tile, window in waiting:
                tile.own(tile.window(state, finer), finer)[...] = tile.own(window, finer)
            for tile, window in copies:
                step(tile, window)
            waiting = copies
        self.share_margins(state, finer)

    def share_margins(self, state: np.ndarray, finer: int = 1) -> None:
        """Fetch the rows that the neighbours own. Collective."""
        width, rank = MARGIN * finer, self.comm.rank
        first, last = self.own_rows.start * finer, self.own_rows.stop * finer
        further = state.shape[-2] - len(self.held) * finer
        for other, sent, received in (
            (rank - 1, slice(first, first + width + further), slice(first)),
            (rank + 1, slice(last - width, last), slice(last, None)),
        ):
            if 0 <= other < self.comm.size:
                rows = np.empty(state[..., received, :].shape, state.dtype)
                self.comm.Sendrecv(state[..., sent, :].copy(), other, 0, rows, other)
                state[..., received, :] = rows

    def whole(self, own: np.ndarray) -> np.ndarray:
        """All rows of the picture, on all ranks. Collective."""
        if self.comm.size == 1:
            return own
        counts = self.comm.allgather(own.nbytes)
        rows = np.empty((sum(counts) // own[0].nbytes, self.columns), own.dtype)
        self.comm.Allgatherv(np.ascontiguousarray(own).view("u1"), (rows.view("u1"), counts))
        return rows

    def whole_flux(self, own: np.ndarray) -> np.ndarray:
        """The same for the flux through the left and the lower edges, with the further ones."""
        return np.pad([self.whole(edges) for edges in own], [(0, 0), (0, 1), (0, 1)])
