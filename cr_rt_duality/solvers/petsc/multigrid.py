"""Multigrid for Crouzeix–Raviart systems, with the conforming space as the first coarse level."""

from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from ...mesh import Grid
from ...spaces import Jets

# With a threshold of 0, rounding errors in place of zeros would make the graph unsymmetric.
ALGEBRAIC = {"pc_type": "gamg", "pc_gamg_threshold": 1e-9}


def cycle_options(levels: int, coarse: Mapping[str, object]) -> dict[str, object]:
    """A V-cycle with one symmetric Gauss–Seidel sweep, and the given coarsest solver."""
    return {
        "pc_type": "mg",
        "pc_mg_levels": levels,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
        "mg_coarse_ksp_type": "preonly",
        **{f"mg_coarse_{key}": value for key, value in coarse.items()},
    }


def _matrix(
    grid: Grid, columns: np.ndarray, weights: np.ndarray, width: int, block: int
) -> PETSc.Mat:
    """A matrix by the columns and weights of its rows, acting on each of `block` components."""
    columns = (block * columns[:, None] + np.arange(block)[:, None]).reshape(-1, columns.shape[1])
    weights = np.repeat(weights, block, axis=0)
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return PETSc.Mat().createAIJ(
        ((len(weights), None), (block * width, None)),
        bsize=block,
        csr=(starts.astype(PETSc.IntType), columns.ravel().astype(PETSc.IntType), weights.ravel()),
        comm=grid.comm,
    )


def embeddings(jets: Jets, fixed: np.ndarray, block: int) -> list[PETSc.Mat]:
    """The maps into each level from the next coarser one, finest first, zero at fixed nodes."""
    grid, cr, p1, maps = jets.grid, jets.grid.cr, jets.grid.p1, []
    if not jets.conforming:
        vertices = np.empty((cr.size, grid.dim), np.int32)
        for i in range(grid.dim + 1):
            vertices[cr.space.dofmap.list[:, i]] = np.delete(p1.space.dofmap.list, i, axis=1)
        vertices, fixed = vertices[: cr.owned], p1.closure(cr.local(fixed))
        weights = np.where(fixed, 0, 1 / grid.dim)[vertices]
        maps.append(_matrix(grid, p1.global_numbers()[vertices], weights, p1.owned, block))
    for depth, nested in enumerate(grid.prolongations):
        weights = nested.weights if depth else nested.weights * ~fixed[: p1.owned, None]
        maps.append(_matrix(grid, nested.columns, weights, nested.owned, block))
    return maps


def galerkin(matrix: PETSc.Mat, embedding: PETSc.Mat) -> PETSc.Mat:
    """The coarse matrix, with ones on the diagonal of the rows that the embedding leaves out."""
    coarse = matrix.ptap(embedding)
    diagonal = coarse.getDiagonal()
    # Coarse functions that differ only at fixed nodes would make it singular without the shift.
    diagonal.array[:] = np.where(diagonal.array == 0, 1, diagonal.array * (1 + 1e-12))
    coarse.setDiagonal(diagonal)
    diagonal.destroy()
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    return coarse
