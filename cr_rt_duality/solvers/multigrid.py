"""Multigrid for Crouzeix–Raviart systems, with the conforming space as the first coarse level."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..mesh.grid import Grid

ALGEBRAIC = {"pc_type": "gamg", "pc_gamg_threshold": 0.0}
TWO_LEVEL = {
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    **{f"mg_coarse_{key}": value for key, value in ALGEBRAIC.items()},
}


def owned(resources: ExitStack, thing: PETSc.Object) -> PETSc.Object:
    """The PETSc object, to be destroyed with the resources."""
    resources.callback(thing.destroy)
    return thing


def conforming_embedding(grid: Grid, fixed: np.ndarray, block: int) -> PETSc.Mat:
    """The matrix from vertex values to facet means, without the vertices of fixed facets."""
    cr, p1, dim = grid.cr, grid.p1, grid.dim
    cell_vertices = p1.space.dofmap.list
    vertices = np.empty((cr.size, dim), np.int32)
    for i in range(dim + 1):
        vertices[cr.space.dofmap.list[:, i]] = np.delete(cell_vertices, i, axis=1)
    vertices = vertices[: cr.owned]
    weights = np.where(p1.closure(cr.local(fixed)), 0, 1 / dim)[vertices]
    columns = p1.index_map.local_to_global(np.arange(p1.size, dtype=np.int32))[vertices]
    columns = (block * columns[:, None] + np.arange(block)[:, None]).astype(PETSc.IntType)
    starts = dim * np.arange(block * cr.owned + 1, dtype=PETSc.IntType)
    return PETSc.Mat().createAIJ(
        ((block * cr.owned, None), (block * p1.owned, None)),
        bsize=block,
        csr=(starts, columns.ravel(), np.repeat(weights, block, axis=0).ravel()),
        comm=grid.comm,
    )


def galerkin(matrix: PETSc.Mat, embedding: PETSc.Mat) -> PETSc.Mat:
    """The coarse matrix, with ones on the diagonal of the rows that the embedding leaves out."""
    coarse = matrix.ptap(embedding)
    diagonal = coarse.getDiagonal()
    diagonal.array[diagonal.array == 0] = 1
    coarse.setDiagonal(diagonal)
    diagonal.destroy()
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    return coarse
