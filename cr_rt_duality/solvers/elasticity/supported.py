"""Systems for a displacement, with its sliding parts and its free motions."""

from typing import NamedTuple

import numpy as np

from ...data import Sliding, Supports
from ...support import largest, smallest
from ..cells.choice import STRETCHED, system_for
from ..cells.stretching import stretching
from ..minimisation import Minimisation
from ..petsc.assembly import LocalMatrices, Numbering, chunks
from .metric import ElasticMetric

# The largest systems for which Cholesky is faster, by dimension.
_DIRECT_UP_TO = {2: 4_000_000, 3: 30_000}
# Beyond this λ / μ, the linear functions lock, and are of little use as a coarse space.
_STIFF = 20
MOST_SOLVES = 30


def has_stalled(sizes: list[float]) -> bool:
    """Whether the last three corrections have failed to halve the least size before them."""
    return min(sizes[-3:]) > min(sizes[:-3]) / 2


class _Mapped(NamedTuple):
    """Matrices of the reference cell in the axes of space, with springs on what is not solved for.

    Attributes:
        projectors: For each cell and vector in it, onto what may slide; None without any.
        anchor: A cell, or −1, and columns with the free motions in it.
    """

    reference: LocalMatrices
    jacobians: np.ndarray
    projectors: np.ndarray | None
    anchor: tuple[int, np.ndarray]

    def on(self, cells: slice) -> np.ndarray:
        values, maps = self.reference.on(cells), self.jacobians[cells, None]
        (count, width, _), dim = values.shape, maps.shape[-1]
        sizes = np.einsum("naa->n", values) * (maps**2).sum(axis=(1, 2, 3)) / (width * dim)
        if self.projectors is not None:
            maps = self.projectors[cells] @ maps
        for _ in range(2):
            rows = maps @ values.reshape(count, width // dim, dim, width)
            values = np.ascontiguousarray(rows.reshape(values.shape).swapaxes(1, 2))
        if self.projectors is not None:
            blocks = np.einsum("nvavb->nvab", values.reshape(count, *(width // dim, dim) * 2))
            blocks += sizes[:, None, None, None] * (np.eye(dim) - self.projectors[cells])
        if 0 <= (place := self.anchor[0] - cells.start) < count:
            values[place] += sizes[place] * self.anchor[1] @ self.anchor[1].T
        return values

    def restricted(self, weights: np.ndarray) -> LocalMatrices:
        runs = chunks(len(self.jacobians), len(weights) ** 2)
        found = [weights.T @ self.on(cells) @ weights for cells in runs]
        return LocalMatrices.of(np.concatenate([np.empty((0, *weights.shape[1:] * 2)), *found]))


class SupportedSystem:
    """Its local vectors have the shape (nodes · vectors of a node, dim, cells), in space.

    Attributes:
        system: The solver.
    """

    def __init__(
        self,
        task: Minimisation,
        metric: ElasticMetric,
        supports: Supports,
        numbering: Numbering,
        hats: np.ndarray,
        matrices: np.ndarray,
    ):
        """The matrices are those of the kinds, and the hats those of a scalar."""
        grid, frames, dim = task.grid, metric.frames, task.grid.dim
        self._numbering, self._jacobians = numbering, frames.map.jacobians
        self._sliding: Sliding | None = None
        projectors, anchor = None, (-1, np.empty(0))
        if len(supports.normals):
            self._sliding = supports.at(task.boundary, numbering.nodes)
            projectors = self._sliding.projectors.T[numbering.of_cells.T]
            projectors = np.repeat(projectors, numbering.block // dim, axis=1)
        if len(supports.free):
            is_largest = grid.map.volumes == largest(grid.comm, grid.map.volumes)
            rank = grid.comm.rank
            if rank == smallest(grid.comm, rank if is_largest.any() else grid.comm.size):
                cell = int(is_largest.argmax())
                motions = supports.motions(grid, frames.map.corners[..., cell]) @ hats.T
                anchor = cell, np.linalg.qr(motions.T.reshape(-1, len(motions)))[0]
        is_stiff = metric.stiffening > _STIFF or numbering.size <= _DIRECT_UP_TO[dim]
        is_stiff |= largest(grid.comm, stretching(grid, None)) > STRETCHED
        hats = np.kron(hats, np.eye(dim))
        self.system = system_for(task, frames, numbering, hats, is_stiff, False, is_elastic=True)
        reference = LocalMatrices(matrices, metric.kinds, metric.scales)
        self.system.assemble(
            _Mapped(reference, self._jacobians.transpose(2, 0, 1), projectors, anchor)
        )

    def solve(self, forces: np.ndarray, rtol: float, energy: float = 0.0) -> np.ndarray:
        """The local displacements that answer some local forces."""
        nodal = self._free(self._numbering.sum(np.concatenate(forces)))
        change = self._free(self.system.solve(nodal, rtol, energy))
        return self._numbering.local(change).reshape(forces.shape)

    def _free(self, nodal: np.ndarray) -> np.ndarray:
        if self._sliding is None:
            return nodal
        dim = len(self._jacobians)
        vectors = nodal.reshape(len(nodal) // dim, dim, nodal.shape[-1])
        return self._sliding.along(vectors).reshape(nodal.shape)
