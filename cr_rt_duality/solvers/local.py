"""Symmetric positive definite systems on any nodes, from one matrix a cell."""

from contextlib import ExitStack
from math import prod

import numpy as np
from petsc4py import PETSc

from ..mesh import Nodes
from ..support import stage
from . import multigrid
from .linear import cholesky_options
from .multigrid import owned
from .options import ScopedOptions, petsc_errors


class LocalSystem:
    """The sum of local matrices, and its solver. Solutions vanish at the fixed nodes.

    The matrices have the shape (cells, entries, entries), with the components of a field as the
    slower index of the entries. The PETSc objects go with the resources.
    """

    @stage("assemble")
    def __init__(
        self,
        nodes: Nodes,
        matrices: np.ndarray,
        fixed: np.ndarray,
        resources: ExitStack,
        is_direct: bool = True,
    ):
        self._nodes, self._fixed, comm = nodes, fixed, nodes.space.mesh.comm
        block = matrices.shape[-1] // len(nodes.points)
        numbers = block * nodes.global_numbers() + np.arange(block)[:, None]
        # PETSc skips negative indices.
        local = nodes.local(np.where(fixed, -1, numbers)).reshape(matrices.shape[-1], -1).T
        held = numbers[:, : nodes.owned][:, fixed[: nodes.owned]].ravel()
        rows, columns = (
            np.append(np.broadcast_to(index, matrices.shape), held).astype(PETSc.IntType)
            for index in (local[:, :, None], local[:, None, :])
        )
        matrix = owned(resources, PETSc.Mat().create(comm))
        matrix.setSizes(((block * nodes.owned, None),) * 2)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows, columns)
        matrix.setValuesCOO(np.append(matrices, np.ones(len(held))))
        matrix.setOption(PETSc.Mat.Option.SPD, True)

        scope, self._ksp = ScopedOptions(), owned(resources, PETSc.KSP().create(comm))
        resources.callback(scope.clear)
        direct = cholesky_options(nodes.points.shape[1] - 1, matrix.getSize()[0])
        scope.set(
            {"ksp_type": "preonly", **direct}
            if is_direct
            else {"ksp_type": "cg", "ksp_rtol": 1e-13, "ksp_max_it": 500, **multigrid.ALGEBRAIC}
        )
        self._ksp.setOptionsPrefix(scope.prefix)
        self._ksp.setOperators(matrix)
        self._ksp.setFromOptions()
        self._right, self._left = (owned(resources, vector) for vector in matrix.createVecs())

    @stage("solve")
    def solve(self, right_side: np.ndarray) -> np.ndarray:
        """Nodal values. They are zero if the solver has failed, so no bound may rely on them."""
        count, shape = self._nodes.owned, right_side.shape[:-1]
        self._right.array[:] = np.where(self._fixed, 0, right_side)[..., :count].T.ravel()
        with petsc_errors({}):
            self._ksp.solve(self._right, self._left)
        values = np.nan_to_num(self._left.array_r, posinf=0, neginf=0).reshape(count, prod(shape))
        return self._nodes.with_ghosts(values.T.reshape(*shape, count))
