"""Symmetric positive definite systems on any nodes, from one matrix a cell."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...support import stage
from . import multigrid
from .assembly import LocalMatrices, Matrices, Numbering
from .direct import (
    DIRECT_TYPES,
    available,
    can_factorise,
    can_fall_back,
    cholesky_options,
    parallel_package,
    warn_if_costly,
)
from .handling import check_solution, owned
from .linear import coarse_options
from .options import ScopedOptions, petsc_errors

_PATIENCE = 400


class Coarse(NamedTuple):
    """The piecewise linear functions, and their local values in a finer space: (entries, nodes).

    Attributes:
        places: For a displacement, the vertices, from which multigrid learns the rigid motions.
    """

    numbering: Numbering
    weights: np.ndarray
    places: np.ndarray | None = None


class LocalSystem:
    """The sum of local matrices, and its solver. Solutions vanish at the fixed nodes.

    It is solved by Cholesky, or by CG: with a two-level cycle if there is a coarse space, and with
    algebraic multigrid if not. Assembling again reuses the sparsity pattern and the symbolic
    factorisation. The PETSc objects go with the resources.

    Attributes:
        iterations: The Krylov iterations of the last solve.
        anchors: Local entries at which one cell holds what the boundary leaves free.
    """

    def __init__(
        self,
        numbering: Numbering,
        resources: ExitStack,
        is_direct: bool = True,
        coarse: Coarse | None = None,
        options: Mapping[str, object] | None = None,
        anchors: Sequence[int] = (),
    ):
        self.numbering, self.anchors, self._resources = numbering, anchors, resources
        self._options, self.iterations = options or {}, 0
        chosen = self._options.get("pc_type")
        self._dim = numbering.nodes.points.shape[1] - 1
        self._may_fall_back = can_fall_back(numbering.comm, self._dim, numbering.size)
        is_direct = is_direct and can_factorise(numbering.comm, self._dim, numbering.size)
        self.is_direct = is_direct if chosen is None else chosen in DIRECT_TYPES
        is_cycle = not (self.is_direct or chosen) and coarse is not None and coarse.numbering.size
        self._coarse = coarse if is_cycle else None
        self.scope, self.ksp = ScopedOptions(), owned(resources, PETSc.KSP().create(numbering.comm))
        resources.callback(self.scope.clear)
        self.ksp.setOptionsPrefix(self.scope.prefix)
        self.matrix: PETSc.Mat = None

    def _configure(self) -> None:
        comm, dim = self.numbering.comm, self._dim
        defaults: dict[str, object] = {"ksp_type": "cg", **multigrid.ALGEBRAIC}
        if self.is_direct:
            defaults = {"ksp_type": "preonly", **cholesky_options(dim, self.numbering.size)}
        elif self._coarse is not None:
            lowest = coarse_options(comm, dim, self._coarse.numbering.size)
            defaults = {"ksp_type": "cg", **multigrid.cycle_options(2, lowest)}
        if "ksp_type" not in self._options:
            defaults["ksp_norm_type"] = "none" if self.is_direct else "natural"
        is_last_resort = "pc_type" in self._options or not self._may_fall_back
        defaults["ksp_max_it"] = 10_000 if is_last_resort else _PATIENCE
        self.scope.set({**defaults, **available(self._options, comm, dim, self.numbering.size)})
        with petsc_errors(self._options):
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()

    @stage("assemble")
    def assemble(self, matrices: Matrices) -> "LocalSystem":
        """Set the matrix."""
        numbering, resources, coarse = self.numbering, self._resources, self._coarse
        if not numbering.size:
            return self
        if self.anchors and isinstance(matrices, LocalMatrices):
            matrices = matrices.anchored(numbering.comm, self.anchors)
        self._matrices, is_new = matrices, self.matrix is None
        if is_new:
            self._allocate()
        else:
            numbering.filled(self.matrix, self._matrices)
        if coarse is not None:
            galerkin, solver = matrices.restricted(coarse.weights), self.ksp.pc.getMGSmoother(0)
            if is_new:
                embedding = numbering.embedding(coarse.numbering, coarse.weights)
                self.ksp.pc.setMGInterpolation(1, owned(resources, embedding))
                self._galerkin = owned(resources, coarse.numbering.matrix(galerkin, "aij"))
                if coarse.places is not None:
                    places = owned(resources, self._galerkin.createVecRight())
                    coarse.numbering.write(coarse.places, places)
                    motions = owned(resources, PETSc.NullSpace().createRigidBody(places))
                    self._galerkin.setNearNullSpace(motions)
                solver.setOperators(self._galerkin)
            else:
                coarse.numbering.filled(self._galerkin, galerkin)
        return self

    def _allocate(self) -> None:
        kind = "aij"  # The type that all of PETSc's solvers take.
        if not self._options and self.is_direct and parallel_package() == "mumps":
            kind = "sbaij"
        elif not self._options and self._coarse is not None and self.numbering.block > 1:
            kind = "baij"
        self.matrix = owned(self._resources, self.numbering.matrix(self._matrices, kind))
        self._right, self.left = (owned(self._resources, v) for v in self.matrix.createVecs())
        self._configure()

    def fall_back(self) -> bool:
        """Change from the default iteration to Cholesky; False if that is not sensible."""
        if self.is_direct or self._options or not self._may_fall_back:
            return False
        warn_if_costly(self._dim, self.numbering.size)
        self.is_direct, self._coarse = True, None
        if self.matrix.type.endswith("baij"):
            self.matrix.convert("aij", self.matrix)
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp.reset()
        self._configure()
        return True

    def aim_at(self, rtol: float, energy: float = 0.0) -> None:
        """Allow an error of about `rtol` in the energy norm, or of this energy."""
        if not {"ksp_rtol", "ksp_atol", "ksp_type"} & self._options.keys():
            self.ksp.setTolerances(rtol=rtol, atol=np.sqrt(energy))

    @stage("solve")
    def solve(self, right_side: np.ndarray, rtol: float = 1e-13, energy: float = 0.0) -> np.ndarray:
        """Nodal values, of the shape (block, nodes) or (nodes,)."""
        if not self.numbering.size:
            return np.zeros_like(right_side)
        self.numbering.write(right_side, self._right)
        self.aim_at(rtol, energy)
        with petsc_errors(self._options):
            self.ksp.solve(self._right, self.left)
        self.iterations = self.ksp.getIterationNumber()
        if self.ksp.getConvergedReason() < 0 and self.fall_back():
            return self.solve(right_side)
        check_solution(self.ksp, self.left, not (self.is_direct or self._options))
        return self.numbering.read(self.left).reshape(right_side.shape)
