"""Constrained quadratic energies of cell-wise affine functions:

minimise ∫ ½ jet·H jet − load·u   where   s = offset + M jet   lies in a cone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...mesh import Grid
from ...spaces import Jets, dual_jets
from ...support import anywhere, total
from ..cells.systems import jet_system
from ..minimisation import Minimisation, Unknowns
from ..petsc.linear import LinearSystem
from ..petsc.matrices import JetMatrices
from . import algebra
from .interior_point import Cones, ConeSolution, Guess, InteriorPoint


@dataclass(frozen=True, kw_only=True)
class Constraints(Cones):
    """Cones on the jets.

    Attributes:
        matrix: M, with the shape (entries, 1 + dim, constraints or 1).
    """

    matrix: np.ndarray

    @classmethod
    def on_gradient(cls, grid: Grid, radii: np.ndarray | None, size: float) -> Constraints:
        """|∇v| ≤ radii with a multiplier of about `size`; or |∇v| of that size in the energy."""
        matrix = np.diag([0.0] + [1] * grid.dim)[..., None]
        offset = np.zeros((grid.dim + 1, grid.size))
        offset[0] = 0 if radii is None else radii
        sizes = (size, 1.0) if radii is None else (radii, size)
        return cls(
            cells=None,
            weights=grid.map.volumes,
            matrix=matrix,
            offset=offset,
            sizes=sizes,
            is_epigraph=radii is None,
        )


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Like `algebra.times`, and faster where all share one matrix."""
    return (
        matrices[..., 0] @ vectors if matrices.shape[2] == 1 else algebra.times(matrices, vectors)
    )


class _JetProgram:
    def __init__(
        self,
        system: LinearSystem,
        jets: Jets,
        hessian: np.ndarray,
        load: np.ndarray,
        c: Constraints,
    ):
        self.system, self.jets, self.grid = system, jets, jets.grid
        self.hessian, self.load, self.c = hessian, load, c
        # From a cone's matrix S to Mᵀ S M, both flattened.
        entries, width, count = c.matrix.shape
        pairs = np.einsum("min,ljn->ijmln", c.matrix, c.matrix)
        self._congruence = pairs.reshape(width**2, entries**2, count)

    def _tested(self, duals: np.ndarray) -> np.ndarray:
        return self.jets.sum(self.jets.tested(duals))

    def harmonic(self, u: np.ndarray) -> np.ndarray:
        ones = np.ones(self.grid.size)
        self.system.assemble(JetMatrices(self.jets, ones))
        return u - self.system.solve(self._tested(dual_jets(0 * ones, self.jets.stress(ones, u))))

    def constrained(self, u: np.ndarray) -> np.ndarray:
        jets = self.jets.of(u)
        return _times(self.c.matrix, jets if self.c.cells is None else jets[:, self.c.cells])

    def linearise(self, u: np.ndarray) -> float:
        self.forces = _times(self.hessian, jets := self.jets.of(u))
        return total(self.grid.comm, algebra.dot(self.forces, jets) @ self.grid.map.volumes)

    def assemble(self, stiffness: np.ndarray) -> None:
        barrier = _times(self._congruence, stiffness.reshape(len(stiffness) ** 2, -1))
        on_cells, width = self.c.on_cells(barrier, self.grid.map.volumes), len(self.hessian)
        self.system.assemble(
            JetMatrices(self.jets, self.hessian + on_cells.reshape(width, width, -1))
        )

    def change(self, forces: np.ndarray, rtol: float) -> np.ndarray:
        pushing = self.c.on_cells(
            _times(self.c.matrix.swapaxes(0, 1), forces), self.grid.map.volumes
        )
        return self.system.solve(self.load + self._tested(pushing - self.forces), rtol)


def minimise_in_cones(
    task: Minimisation,
    unknowns: Unknowns,
    hessian: np.ndarray,
    load: np.ndarray,
    constraints: Constraints,
    strictly: bool = False,
    guess: Guess | None = None,
) -> tuple[ConeSolution, np.ndarray]:
    """The minimiser, and the derivative of its quadratic part on each cell.

    Args:
        strictly: Whether the result must satisfy the constraints to rounding, not just to the
            accuracy of the level.
    """
    jets, fixed, start = unknowns
    # Closer than this, rounding steers the flux of a total variation, which is not unique.
    finest = 1e-8 if constraints.is_epigraph else 1e-10
    # A conforming minimiser gives no flux, whose errors would weigh more than its own.
    accuracy = task.accuracy * (5 if jets.conforming else 1)
    coarsest = 1e-4
    if constraints.is_epigraph and guess is not None:
        # Further from the end, the flux lies further inside the unit ball, and needs less scaling.
        accuracy, coarsest = 10 * task.accuracy, 0.03
    with task.apart() as own:
        system = jet_system(own, jets, fixed, "lowest order, repeated")
        program = _JetProgram(system, jets, hessian, load, constraints)
        # A boundary layer in the start would cost several steps.
        is_extended = anywhere(task.grid.comm, start[fixed]) and not task.is_warm
        iteration = InteriorPoint(
            program, constraints, program.harmonic(start) if is_extended else start
        )
        iteration.steps += is_extended
        found = iteration.run(
            lambda size: max(min(accuracy, coarsest * size), finest * size), strictly, guess
        )
    return found, program.forces
