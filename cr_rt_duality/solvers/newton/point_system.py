"""The linear systems of Newton's method at a higher degree."""

import numpy as np
from petsc4py import PETSc

from ...spaces import PointJets
from ..cells.choice import system_for
from ..minimisation import Minimisation
from ..petsc.assembly import LocalMatrices, Numbering

# Unlike a linear solve, Newton's method pays for the analysis of a factorisation only once.
_DIRECT_UP_TO = {2: 1_000_000, 3: 12_000}


class PointSystem:
    """Like `LinearSystem`, for Hessians at the points of a rule."""

    def __init__(
        self, task: Minimisation, jets: PointJets, fixed: np.ndarray, shape: tuple[int, ...]
    ):
        self._jets, self._shape, block = jets, shape, int(np.prod(shape))
        self._numbering = Numbering(jets.nodes, jets.of_cells, fixed, block)
        hats = np.kron(jets.basis.points, np.eye(block))
        is_small = self._numbering.size <= _DIRECT_UP_TO[jets.grid.dim]
        self._system = system_for(task, jets.frames, self._numbering, hats, is_small)
        self.ksp, self.scope = self._system.ksp, self._system.scope
        self.solve, self.aim_at = self._system.solve, self._system.aim_at
        self.fall_back = self._system.fall_back

    @property
    def is_empty(self) -> bool:
        """Whether all nodes are fixed."""
        return not self._numbering.size

    @property
    def matrix(self) -> PETSc.Mat:
        """The assembled matrix."""
        return self._system.matrix

    @property
    def left(self) -> PETSc.Vec:
        """A vector of the unknowns."""
        return self._system.left

    def allocate(self, coefficient_shape: tuple[int, ...]) -> None:
        """Create the matrix, if there is none yet."""
        if self.matrix is None:
            entries = len(self._jets.of_cells) * self._numbering.block
            kinds = np.zeros(self._jets.grid.size, np.intp)
            self._system.assemble(LocalMatrices(np.eye(entries)[None], kinds, 1.0 + kinds))

    def assemble(self, second: np.ndarray) -> None:
        """Set the matrix from Hessians that act on jets."""
        self._system.assemble(LocalMatrices.of(self._jets.matrices(second)))

    def write(self, nodal: np.ndarray, vector: PETSc.Vec) -> None:
        """Copy nodal values into a vector."""
        self._numbering.write(nodal, vector)

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """The nodal values in a vector."""
        return self._numbering.read(vector).reshape(*self._shape, self._jets.nodes.size)
