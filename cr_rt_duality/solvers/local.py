"""Symmetric positive definite systems on any nodes, from one matrix a cell."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..support import stage
from . import multigrid
from .assembly import LocalMatrices, Numbering
from .linear import COARSE_DIRECT_UP_TO, DIRECT_TYPES, check_solution, cholesky_options
from .multigrid import owned
from .options import ScopedOptions, petsc_errors

_PATIENCE = 400


class Coarse(NamedTuple):
    """The piecewise linear functions, and their local values in a finer space: (entries, nodes)."""

    numbering: Numbering
    weights: np.ndarray


class LocalSystem:
    """The sum of local matrices, and its solver. Solutions vanish at the fixed nodes.

    It is solved by Cholesky, or by CG: with a two-level cycle if there is a coarse space, and with
    algebraic multigrid if not. The PETSc objects go with the resources.

    Attributes:
        iterations: The Krylov iterations of the last solve.
    """

    def __init__(
        self,
        numbering: Numbering,
        matrices: LocalMatrices,
        resources: ExitStack,
        is_direct: bool = True,
        coarse: Coarse | None = None,
        options: Mapping[str, object] | None = None,
    ):
        self._numbering, self._matrices, self._resources = numbering, matrices, resources
        self._options, self.iterations = options or {}, 0
        self._dim = numbering.nodes.points.shape[1] - 1
        chosen = self._options.get("pc_type")
        self.is_direct = is_direct if chosen is None else chosen in DIRECT_TYPES
        if numbering.size:
            self._set_up(None if self.is_direct or chosen else coarse)

    @stage("assemble")
    def _set_up(self, coarse: Coarse | None) -> None:
        numbering, resources = self._numbering, self._resources
        defaults: dict[str, object] = {"ksp_type": "cg", "ksp_norm_type": "natural"}
        defaults["ksp_max_it"] = 10_000 if "pc_type" in self._options else _PATIENCE
        kind = "aij"
        if self.is_direct:
            defaults = {"ksp_type": "preonly", **cholesky_options(self._dim, numbering.size)}
            if defaults["pc_type"] == "cholesky" and not self._options:
                kind = "sbaij"
        elif coarse is not None and (size := coarse.numbering.size):
            is_small = size <= COARSE_DIRECT_UP_TO[self._dim]
            lowest = cholesky_options(self._dim, size) if is_small else multigrid.ALGEBRAIC
            defaults |= multigrid.cycle_options(2, lowest)
            kind = "baij" if numbering.block > 1 and not self._options else kind
        else:
            defaults, coarse = {**defaults, **multigrid.ALGEBRAIC}, None
        matrix = owned(resources, numbering.matrix(self._matrices, kind))
        scope, self._ksp = ScopedOptions(), owned(resources, PETSc.KSP().create(numbering.comm))
        resources.callback(scope.clear)
        if "ksp_type" in self._options:
            defaults.pop("ksp_norm_type", None)
        scope.set({**defaults, **self._options})
        self._ksp.setOptionsPrefix(scope.prefix)
        with petsc_errors(self._options):
            self._ksp.setOperators(matrix)
            self._ksp.setFromOptions()
        if coarse is not None:
            embedding = numbering.embedding(coarse.numbering, coarse.weights)
            self._ksp.pc.setMGInterpolation(1, owned(resources, embedding))
            local = coarse.weights.T @ self._matrices.distinct @ coarse.weights
            galerkin = coarse.numbering.matrix(self._matrices._replace(distinct=local), "aij")
            self._ksp.pc.getMGSmoother(0).setOperators(owned(resources, galerkin))
        self._right, self._left = (owned(resources, vector) for vector in matrix.createVecs())

    @stage("solve")
    def solve(self, right_side: np.ndarray, rtol: float = 1e-13, energy: float = 0.0) -> np.ndarray:
        """Nodal values, with an error of about `rtol` in the energy norm or of this energy."""
        if not self._numbering.size:
            return np.zeros_like(right_side)
        self._numbering.write(right_side, self._right)
        if not {"ksp_rtol", "ksp_atol", "ksp_type"} & self._options.keys():
            self._ksp.setTolerances(rtol=rtol, atol=np.sqrt(energy))
        with petsc_errors(self._options):
            self._ksp.solve(self._right, self._left)
        self.iterations = self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() < 0 and not (self.is_direct or self._options):
            self.is_direct = True
            self._set_up(None)
            return self.solve(right_side)
        check_solution(self._ksp, self._left)
        return self._numbering.read(self._left).reshape(right_side.shape)
