"""Multigrid, with the piecewise linear functions as the first coarse level."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...mesh import Grid, Prolongation
from .assembly import Numbering, by_rows, unblocked
from .factorisation import can_factorise, cholesky_options
from .handling import owned
from .matrices import Matrices

# With a threshold of 0, rounding errors in place of zeros would make the graph unsymmetric.
ALGEBRAIC = {"pc_type": "gamg", "pc_gamg_threshold": 1e-9}


class Coarse(NamedTuple):
    """The levels below a space.

    Attributes:
        weights: The local unknowns of the barycentric coordinates, in columns, with the components
            of a vector next to each other. None if the space is the piecewise linear one.
        vertices: Those of each cell, in the order of the columns.
        fixed: Flags of the facets on which the functions vanish.
        earlier: The maps from earlier meshes, which are further levels.
        is_elastic: Whether rotations cost no energy.
    """

    weights: np.ndarray | None
    vertices: np.ndarray
    fixed: np.ndarray
    earlier: Sequence[Prolongation] = ()
    is_elastic: bool = False


class Cycle:
    """A V-cycle with one symmetric Gauss–Seidel sweep.

    Attributes:
        options: PETSc's for it; those of algebraic multigrid if there is no coarse level.
    """

    def __init__(self, fine: Numbering, coarse: Coarse, resources: ExitStack):
        grid, self._weights, maps = fine.grid, coarse.weights, list[PETSc.Mat]()
        linear = self._linear = fine
        if coarse.weights is not None:
            fixed, block = grid.p1.closure(coarse.fixed), coarse.weights.shape[1] // (grid.dim + 1)
            linear = self._linear = Numbering(grid, grid.p1, coarse.vertices, fixed, block)
        if coarse.weights is not None and linear.size:
            maps.append(fine.embedding(linear, coarse.weights))
            self._matrix = owned(resources, linear.matrix("aij"))
            if coarse.is_elastic:  # Algebraic multigrid learns the rigid motions from the vertices.
                places = owned(resources, self._matrix.createVecRight())
                linear.write(grid.p1.mean(grid.map.corners), places)
                motions = owned(resources, PETSc.NullSpace().createRigidBody(places))
                self._matrix.setNearNullSpace(motions)
        for depth, nested in enumerate(coarse.earlier if linear.size else ()):
            rows, unit = slice(None) if depth else linear.free, np.eye(linear.block)
            columns = np.repeat(unblocked(nested.columns[rows], len(unit)), len(unit), axis=0)
            weights = np.kron(nested.weights[rows], unit)
            maps.append(by_rows(grid, columns, weights, len(unit) * nested.owned))
        self._maps = [owned(resources, embedding) for embedding in maps]
        self.options: Mapping[str, object] = ALGEBRAIC
        if maps:
            size = maps[-1].getSize()[1]
            is_small = can_factorise("coarsest level", grid, size)
            coarsest = cholesky_options(grid.dim, size) if is_small else ALGEBRAIC
            self.options = {
                "pc_type": "mg",
                "pc_mg_levels": len(maps) + 1,
                "mg_levels_ksp_type": "richardson",
                "mg_levels_ksp_max_it": 1,
                "mg_levels_pc_type": "sor",
                "mg_coarse_ksp_type": "preonly",
                **{f"mg_coarse_{key}": value for key, value in coarsest.items()},
            }

    def update(self, pc: PETSc.PC, matrix: PETSc.Mat, matrices: Matrices) -> None:
        """Give the preconditioner the coarse matrices that go with a fine one."""
        with ExitStack() as references:
            for depth, embedding in enumerate(self._maps):
                level = len(self._maps) - depth
                solver = pc.getMGSmoother(level - 1)
                pc.setMGInterpolation(level, embedding)
                if depth == 0 and self._weights is not None:
                    self._linear.fill(matrix := self._matrix, matrices.restricted(self._weights))
                else:
                    matrix = owned(references, _galerkin(self._linear.grid, matrix, embedding))
                    solver.reset()
                solver.setOperators(matrix)


def _galerkin(grid: Grid, matrix: PETSc.Mat, embedding: PETSc.Mat) -> PETSc.Mat:
    """The coarse matrix, with ones on the diagonal of the rows that the embedding leaves out."""
    coarse = matrix.ptap(embedding)
    with ExitStack() as resources:
        diagonal = owned(resources, coarse.getDiagonal()).array.copy()
        # Coarse functions that differ only at fixed nodes would make it singular without the shift.
        shift = np.where(diagonal == 0, 1, 1e-12 * diagonal)[:, None]
        # An empty row has no place for the entry, so a whole matrix is added.
        rows = np.arange(*coarse.getOwnershipRange())[:, None]
        coarse.axpy(1, owned(resources, by_rows(grid, rows, shift, len(rows))))
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    return coarse
