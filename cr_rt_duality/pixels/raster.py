"""Exact integrals of a raster image over triangles."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..mesh import Grid
from ..spaces import CellField

_CHUNK = 400_000


@dataclass(frozen=True)
class Raster:
    """A function that is constant on the unit squares [i, i + 1] × [j, j + 1], times `pixel`.

    Attributes:
        values: Indexed by (j, i), so that the first row lies at the bottom.
    """

    values: np.ndarray
    pixel: float

    def project(self, grid: Grid) -> tuple[CellField, np.ndarray]:
        """The L² projection onto cell-wise linear functions, and the squared norm of the rest."""
        moments = self._moments(grid.map.corners / self.pixel)
        mass, first_x, first_y, squares = moments * np.sign(grid.map.determinants)
        areas = grid.map.volumes / self.pixel**2
        arms = np.array([first_x, first_y]) * self.pixel / areas
        slopes = np.linalg.solve(grid.map.second_moments.T, arms.T[..., None])[..., 0].T
        linear = CellField(
            grid, mass / areas + np.einsum("kn,kvn->vn", slopes, grid.map.centred_corners)
        )
        rest = squares / areas - (mass / areas) ** 2 - (slopes * arms).sum(axis=0)
        # The allowance covers the cancellation in the row sums, which may exceed a tiny rest.
        pixels = self.values.shape[1] * grid.map.diameters / self.pixel
        rounding = 1e-15 * float(np.abs(self.values).max()) ** 2 * pixels / areas
        return linear, (rest + rounding) * grid.map.volumes

    def _moments(self, corners: np.ndarray) -> np.ndarray:
        """∫ g, ∫ g (x − x_T), ∫ g (y − y_T) and ∫ g², by Green's theorem along the edges."""
        centres, moments = corners.mean(axis=1), np.zeros((4, corners.shape[-1]))
        rows, columns = self.values.shape
        before = np.zeros((3, rows, columns))
        before[..., 1:] = self.values[:, :-1]
        before[1] *= np.arange(columns) - 0.5
        before[2] **= 2
        np.cumsum(before, axis=-1, out=before)
        for vertex in range(3):
            start, step = corners[:, vertex], corners[:, (vertex + 1) % 3] - corners[:, vertex]
            for cells in _chunks(np.abs(step).sum(axis=0) + 3):
                edge, low, high = _crossings(start[:, cells], step[:, cells])
                cell = cells[edge]
                middle = start[:, cell] + (low + high) / 2 * step[:, cell]
                i, j = np.clip(middle.astype(int), 0, np.array(self.values.shape)[::-1, None] - 1)
                # Two Gauss points are exact for the quadratic antiderivatives within one pixel.
                for offset in (-1, 1) / np.sqrt(12):
                    x, y = middle + offset * (high - low) * step[:, cell]
                    g, sums = self.values[j, i].astype(float), before[:, j, i]
                    mass = sums[0] + g * (x - i)
                    terms = (
                        mass,
                        sums[1] + g * (x - i) * (x + i) / 2 - centres[0, cell] * mass,
                        (y - centres[1, cell]) * mass,
                        sums[2] + g**2 * (x - i),
                    )
                    for row, term in enumerate(terms):
                        moments[row, cells] += np.bincount(
                            edge, term * (high - low) * step[1, cell] / 2, len(cells)
                        )
        return moments

    def sample(self, grid: Grid, field: CellField) -> np.ndarray:
        """A continuous piecewise linear field at the pixel centres, on all ranks."""
        corners, (rows, columns) = grid.map.corners / self.pixel, self.values.shape
        low = np.ceil(corners.min(axis=1) - 0.5 - 1e-9).astype(int)
        sizes = np.floor(corners.max(axis=1) - 0.5 + 1e-9).astype(int) - low + 1
        sums = np.zeros((2, rows * columns))
        for cells in _chunks(sizes.prod(axis=0)):
            owner, rank = _enumerate(sizes[:, cells].prod(axis=0))
            cell = cells[owner]
            i, j = low[:, cell] + np.divmod(rank, sizes[1, cell])
            weights = grid.map.barycentric((np.array([i, j]) + 0.5) * self.pixel, cell)
            inside = weights.min(axis=0) >= -1e-9
            values = (weights * field.coefficients[:, cell]).sum(axis=0)
            np.add.at(sums[0], (j * columns + i)[inside], values[inside])
            np.add.at(sums[1], (j * columns + i)[inside], 1)
        grid.comm.Allreduce(MPI.IN_PLACE, sums)
        return (sums[0] / sums[1]).reshape(rows, columns)


def _chunks(work: np.ndarray) -> list[np.ndarray]:
    """The cells, in groups of about the same work."""
    return np.split(np.arange(len(work)), np.flatnonzero(np.diff(np.cumsum(work) // _CHUNK)) + 1)


def _enumerate(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of `counts[k]` items of each k: k, and the item's number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def _crossings(start: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut edges at the pixel borders: each part's edge, and its parameter interval."""
    edges = [np.arange(start.shape[1])] * 2
    times = [np.zeros(start.shape[1]), np.ones(start.shape[1])]
    for a, d in zip(start, step, strict=True):
        first = np.floor(np.minimum(a, a + d)) + 1
        edge, rank = _enumerate(np.maximum(np.ceil(np.maximum(a, a + d)) - first, 0).astype(int))
        edges.append(edge)
        times.append((first[edge] + rank - a[edge]) / d[edge])
    edge, time = np.concatenate(edges), np.concatenate(times)
    order = np.lexsort((time, edge))
    edge, time = edge[order], time[order]
    same = edge[1:] == edge[:-1]
    return edge[1:][same], time[:-1][same], time[1:][same]
