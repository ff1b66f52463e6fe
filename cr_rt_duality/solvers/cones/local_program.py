"""Constrained quadratic energies of a higher degree, from matrices on each cell.

The unknowns are local vectors, (entries, cells). Their first entries belong to the nodes of a
system, and agree between neighbours. The others are the cell's own, and are eliminated.
"""

import numpy as np

from ...support import total
from ..minimisation import Minimisation
from ..petsc.linear import LinearSystem
from ..petsc.matrices import LocalMatrices
from .interior_point import Cones, ConeSolution, InteriorPoint


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each cell's matrix, or one for all, times its vector."""
    if len(matrices) == 1:
        return matrices[0] @ vectors
    return np.einsum("nab,bn->an", matrices, vectors)


class LocalProgram:
    """A `Program` whose constraints are some of a fixed list on every cell."""

    def __init__(
        self,
        system: LinearSystem,
        stiffness: LocalMatrices,
        load: np.ndarray,
        constants: np.ndarray,
        rows: np.ndarray,
        flags: np.ndarray,
        cones: Cones,
    ):
        """The constraints are listed like `np.nonzero(flags)`.

        Args:
            constants: The local vector of the function 1.
            rows: M for the list: (cells or 1, constraints, entries of a cone, local entries).
            flags: Which of the list hold: (constraints, cells).
        """
        self.grid, self._system, self._load = system.numbering.grid, system, load
        self._constants, self._rows, self._flags = constants[:, None], rows, flags
        self._cones = cones
        self._matrices = stiffness.on(slice(None))
        self._flat = rows.reshape(len(rows), rows.shape[1] * rows.shape[2], rows.shape[3])
        self._shared = len(system.numbering.of_cells) * system.numbering.block
        self._loaded = np.flatnonzero(flags.any(axis=0))

    def minimise(self, task: Minimisation, start: np.ndarray) -> ConeSolution:
        """A limited slope is kept to rounding."""
        iteration = InteriorPoint(self, self._cones, start)
        return iteration.run(task.enough_in_cones, len(self._cones.offset) > 1)

    def constrained(self, u: np.ndarray) -> np.ndarray:
        """M u."""
        values = _times(self._flat, u)
        return values.reshape(*self._rows.shape[1:3], self.grid.size).swapaxes(0, 1)[:, self._flags]

    def _spread(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((*values.shape[:-1], *self._flags.shape))
        result[..., self._flags] = values * self._cones.weights
        return result

    def linearise(self, u: np.ndarray) -> float:
        """Make u the iterate, and give u·K u."""
        varying = u - self._constants * u[0]
        self._forces = _times(self._matrices, varying)
        return total(self.grid.comm, self._forces * varying)

    def assemble(self, stiffness: np.ndarray) -> None:
        """Set up K + Mᵀ stiffness M."""
        some = self._loaded if len(self._loaded) < self.grid.size else slice(None)
        rows, flat = (a if len(a) == 1 else a[some] for a in (self._rows, self._flat))
        weighted = self._spread(stiffness).T[some] @ rows
        matrices, count = self._matrices.copy(), self._shared
        matrices[some] += flat.swapaxes(1, 2) @ weighted.reshape(len(weighted), *flat.shape[1:])
        self._inverse = np.linalg.inv(matrices[:, count:, count:])
        self._extension = -self._inverse @ matrices[:, count:, :count]
        schur = matrices[:, :count, :count] + matrices[:, :count, count:] @ self._extension
        self._system.assemble(LocalMatrices.of(schur))

    def change(self, forces: np.ndarray, rtol: float) -> np.ndarray:
        """The step of the iterate."""
        pushing = np.concatenate(self._spread(forces).swapaxes(0, 1))
        numbering = self._system.numbering
        pushing = _times(self._flat.swapaxes(1, 2), pushing)
        shared, own = np.split(self._load - self._forces + pushing, [self._shared])
        shared = shared + _times(self._extension.swapaxes(1, 2), own)
        shared = numbering.local(self._system.solve(numbering.sum(shared), rtol))
        own = _times(self._inverse, own) + _times(self._extension, shared)
        return np.vstack([shared, own])
