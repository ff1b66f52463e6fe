"""Systems for a displacement, with its sliding parts and its free motions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...data import Supports
from ...mesh import single
from ...support import largest, total
from ..cells.stretching import limit_for, stretching
from ..cells.systems import SortedSystem
from ..minimisation import Minimisation
from ..petsc.matrices import LocalMatrices, Matrices, anchored, chunks
from .metric import ElasticMetric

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
    """

    reference: LocalMatrices
    jacobians: np.ndarray
    projectors: np.ndarray | None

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
        space: Callable[..., SortedSystem],
        matrices: np.ndarray,
    ):
        """`space` is a constructor of `SortedSystem`, and the matrices are those of the kinds."""
        grid, geometry = task.grid, task.grid.frames.map
        limit = limit_for(largest(grid.comm, stretching(grid)), "solid")
        limit = "stretched" if metric.stiffening > _STIFF else limit
        self.system = space(limit, components=grid.dim, is_floating=False, is_elastic=True)
        numbering, projectors, self._sliding = self.system.numbering, None, None
        if len(supports.normals):
            self._sliding = supports.at(task.boundary, numbering.nodes)
            projectors = self._sliding.projectors.T[numbering.of_cells.T]
            projectors = np.repeat(projectors, numbering.block // grid.dim, axis=1)
        jacobians = geometry.jacobians.transpose(2, 0, 1)
        mapped: Matrices = _Mapped(metric.local(matrices), jacobians, projectors)
        if len(supports.free) and (cell := single(grid, geometry.volumes)).any():
            motions = supports.motions(grid, geometry.corners[..., cell.argmax()])
            local = np.tensordot(self.system.linear, motions.T, 1)
            mapped = anchored(mapped, cell, np.concatenate(local))
        self.system.assemble(mapped)

    def solve(self, forces: np.ndarray, rtol: float, energy: float = 0.0) -> np.ndarray:
        """The local displacements that answer some local forces."""
        numbering = self.system.numbering
        nodal = self._free(numbering.sum(np.concatenate(forces)))
        change = self._free(self.system.solve(nodal, rtol, energy))
        return numbering.local(change).reshape(forces.shape)

    def _free(self, nodal: np.ndarray) -> np.ndarray:
        if self._sliding is None:
            return nodal
        dim = self.system.numbering.grid.dim
        vectors = nodal.reshape(len(nodal) // dim, dim, nodal.shape[-1])
        return self._sliding.along(vectors).reshape(nodal.shape)


def conjugate(
    comm: MPI.Comm,
    change: np.ndarray,
    last: Sequence[np.ndarray],
    images: Callable[[np.ndarray], Sequence[np.ndarray]],
) -> list[np.ndarray]:
    """A change of unit energy that is conjugate to the last one, followed by its images.

    So corrections converge also where rounding has left the factorisation poor.

    Args:
        images: Linear functions of a change, of which the last gives its forces.
    """
    if last:
        change = change - total(comm, change * last[-1]) * last[0]
    found = change, *images(change)
    size = np.sqrt(abs(total(comm, change * found[-1]))) or 1.0
    return [values / size for values in found]
