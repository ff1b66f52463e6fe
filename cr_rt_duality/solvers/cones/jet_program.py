"""Constrained quadratic energies of cell-wise affine functions:

minimise ∫ ½ jet·H jet − load·u   where   s = offset + M jet   lies in a cone.
"""

import numpy as np

from ...support import anywhere
from ..cells.systems import jet_system
from ..minimisation import Minimisation, Unknowns
from ..petsc.matrices import JetMatrices
from . import algebra
from .interior_point import Cones, ConeSolution, Guess, InteriorPoint


def of_gradient(dim: int) -> np.ndarray:
    """The matrix that keeps the gradient of a jet, as H or as M."""
    return np.diag([0.0] + [1] * dim)[..., None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Like `algebra.times`, and faster where all share one matrix."""
    is_shared = matrices.shape[2] == 1
    return matrices[..., 0] @ vectors if is_shared else algebra.times(matrices, vectors)


class JetProgram:
    """A `Program` on the unknowns of degree 1.

    Attributes:
        forces: The derivative of the quadratic part on each cell, at the last iterate.
    """

    def __init__(
        self,
        task: Minimisation,
        unknowns: Unknowns,
        cones: Cones,
        matrix: np.ndarray,
        energy: tuple[np.ndarray, np.ndarray] | None = None,
    ):
        """M has the shape (entries, 1 + dim, constraints or 1).

        Args:
            energy: H and the load; by default those of ∫ ½ |∇v|² − f_h v − ∫ g_h v.
        """
        self._task, self._unknowns, self._cones, self._matrix = task, unknowns, cones, matrix
        self.grid, self._jets = task.grid, unknowns.jets
        energy = energy or (of_gradient(task.grid.dim), task.right_side(self._jets))
        self._hessian, self._load = energy
        # From a cone's matrix S to Mᵀ S M, both flattened.
        entries, width, count = matrix.shape
        pairs = np.einsum("min,ljn->ijmln", matrix, matrix)
        self._congruence = pairs.reshape(width**2, entries**2, count)

    def minimise(self, guess: Guess | None = None) -> ConeSolution:
        """A conforming function with a limited slope gets within it to rounding."""
        task, (jets, fixed, start) = self._task, self._unknowns
        is_epigraph = self._cones.is_epigraph
        # Closer than this, rounding steers the flux of a total variation, which is not unique.
        finest, coarsest = 1e-8 if is_epigraph else 1e-10, 1e-4
        # A conforming minimiser gives no flux, whose errors would weigh more than its own.
        accuracy = task.accuracy * (5 if jets.conforming else 1)
        if is_epigraph and guess is not None:
            # Further from the end, the flux lies deeper in the unit ball, and needs less scaling.
            accuracy, coarsest = 10 * task.accuracy, 0.03

        def enough(size: float) -> float:
            return max(min(accuracy, coarsest * size), finest * size)

        with task.apart() as own:
            self._system = jet_system(own, jets, fixed, "lowest order, repeated")
            # A boundary layer in the start would cost several steps.
            if is_extended := anywhere(self.grid.comm, start[fixed]) and not task.is_warm:
                self._system.assemble(JetMatrices(jets, ones := np.ones(self.grid.size)))
                start = start - self._system.solve(jets.forces(jets.stress(ones, start)))
            iteration = InteriorPoint(self, self._cones, start)
            iteration.steps += is_extended
            return iteration.run(enough, jets.conforming and not is_epigraph, guess)

    def constrained(self, u: np.ndarray) -> np.ndarray:
        jets, cells = self._jets.of(u), self._cones.cells
        return _times(self._matrix, jets if cells is None else jets[:, cells])

    def linearise(self, u: np.ndarray) -> float:
        self.forces = _times(self._hessian, jets := self._jets.of(u))
        return self.grid.integral(algebra.dot(self.forces, jets))

    def assemble(self, stiffness: np.ndarray) -> None:
        barrier = self._on_cells(self._congruence, stiffness.reshape(len(stiffness) ** 2, -1))
        hessian = self._hessian + barrier.reshape(*self._hessian.shape[:2], self.grid.size)
        self._system.assemble(JetMatrices(self._jets, hessian))

    def change(self, forces: np.ndarray, rtol: float) -> np.ndarray:
        pushing = self._on_cells(self._matrix.swapaxes(0, 1), forces) - self.forces
        return self._system.solve(self._load + self._jets.sum(self._jets.tested(pushing)), rtol)

    def _on_cells(self, matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._cones.on_cells(_times(matrices, values), self.grid.map.volumes)
