"""Symmetric positive definite systems: Cholesky where it wins, CG with multigrid elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from math import prod

import numpy as np
from petsc4py import PETSc

from ...mesh import Grid
from ...support import stage
from .assembly import Numbering
from .factorisation import (
    DIRECT_TYPES,
    available,
    can_factorise,
    cholesky_options,
    parallel_package,
    warn_if_costly,
)
from .handling import check_solution, owned, petsc_errors, scoped_ksp
from .matrices import Matrices
from .multigrid import ALGEBRAIC, Coarse, Cycle

# In 3D, factorising again costs about one multigrid iteration for this many unknowns.
_UNKNOWNS_AN_ITERATION = 3500


class LinearSystem:
    """The sum of local matrices, and its solver. Solutions vanish at the fixed nodes.

    Assembling again reuses the sparsity pattern and the symbolic factorisation. The PETSc objects
    go with the resources.

    Attributes:
        iterations: The Krylov iterations of the last solve.
    """

    @stage("assemble")
    def __init__(
        self,
        numbering: Numbering,
        resources: ExitStack,
        limit: str,
        options: Mapping[str, object],
        coarse: Coarse | None = None,
    ):
        """`limit` names the size up to which it is factorised, unless the user's options choose."""
        grid, size, chosen = numbering.grid, numbering.size, options.get("pc_type")
        self.numbering, self.options, self.iterations = numbering, options, 0
        self.is_direct = chosen in DIRECT_TYPES if chosen else can_factorise(limit, grid, size)
        self._may_fall_back = can_factorise("fall back", grid, size)
        self._is_refilled, self._cycle = limit == "lowest order, repeated", None
        self.ksp, self.scope = scoped_ksp(resources, grid.comm)
        if not size:
            return
        if not (self.is_direct or chosen) and coarse is not None:
            self._cycle = Cycle(numbering, coarse, resources)
        kind = "aij"  # The type that all of PETSc's solvers take.
        if not (options or self._is_refilled):
            if self.is_direct and parallel_package() == "mumps":
                kind = "sbaij"
            elif self._cycle and numbering.block > 1:
                kind = "baij"
        self.matrix = owned(resources, numbering.matrix(kind, self._is_refilled))
        self._right, self.left = (owned(resources, v) for v in self.matrix.createVecs())
        self._configure()

    def _configure(self) -> None:
        grid, size = self.numbering.grid, self.numbering.size
        defaults: dict[str, object] = {"ksp_type": "preonly" if self.is_direct else "cg"}
        if self.is_direct:
            defaults |= cholesky_options(grid.dim, size)
        else:
            defaults |= self._cycle.options if self._cycle else ALGEBRAIC
        if "ksp_type" not in self.options:
            defaults["ksp_norm_type"] = "none" if self.is_direct else "natural"
        is_last_resort = "pc_type" in self.options or not self._may_fall_back
        defaults["ksp_max_it"] = 10_000 if is_last_resort else max(400, size // 1000)
        self.scope.set({**defaults, **available(self.options, grid, size)})
        with petsc_errors(self.options):
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()

    @stage("assemble")
    def assemble(self, matrices: Matrices) -> LinearSystem:
        """Set the matrix."""
        if size := self.numbering.size:
            if self._is_refilled and self.ksp.getIterationNumber() > size / _UNKNOWNS_AN_ITERATION:
                self.fall_back()
            self.numbering.fill(self.matrix, matrices)
            if self._cycle:
                self._cycle.update(self.ksp.pc, self.matrix, matrices)
        return self

    def fall_back(self) -> bool:
        """Change from the default iteration to Cholesky; False if that is not sensible."""
        if self.is_direct or self.options or not self._may_fall_back:
            return False
        if self.ksp.getConvergedReason() < 0:
            warn_if_costly(self.numbering.grid.dim, self.numbering.size)
        self.is_direct, self._cycle = True, None
        if self.matrix.type.endswith("baij"):
            self.matrix.convert("aij", self.matrix)
            self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp.reset()
        self._configure()
        return True

    def aim_at(self, rtol: float, energy: float = 0.0) -> None:
        """Allow an error of about `rtol` in the energy norm, or of this energy."""
        if "ksp_type" in self.options:  # The user's method measures in another norm.
            rtol, energy = min(rtol, 1e-5), 0.0
        if "ksp_rtol" not in self.options:
            atol = None if "ksp_atol" in self.options else np.sqrt(energy)
            self.ksp.setTolerances(rtol=rtol, atol=atol)

    @stage("solve")
    def solve(self, right_side: np.ndarray, rtol: float = 1e-10, energy: float = 0.0) -> np.ndarray:
        """Nodal values, (block, nodes) or (nodes,). A scalar system takes a vector row by row."""
        if not self.numbering.size:
            return np.zeros_like(right_side)
        if prod(right_side.shape[:-1]) > self.numbering.block:
            return np.array([self.solve(row, rtol, energy) for row in right_side])
        self.numbering.write(right_side, self._right)
        self.aim_at(rtol, energy)
        with petsc_errors(self.options):
            self.ksp.solve(self._right, self.left)
        self.iterations = self.ksp.getIterationNumber()
        if self.ksp.getConvergedReason() < 0 and self.fall_back():
            return self.solve(right_side)
        check_solution(self.ksp, self.left, not (self.is_direct or self.options))
        return self.numbering.read(self.left).reshape(right_side.shape)


def linear_options(
    grid: Grid, size: int, options: Mapping[str, object], is_definite: bool
) -> dict[str, object]:
    """The user's options, over defaults for a matrix of which nothing else is known."""
    chosen = options.get("pc_type")
    is_small = not is_definite or can_factorise("fall back silently", grid, size)
    if not (chosen in DIRECT_TYPES if chosen else is_small):
        iteration = {"ksp_type": "cg" if is_definite else "gmres", "ksp_rtol": 1e-10}
        return {**ALGEBRAIC, **iteration, **options}
    defaults = {"ksp_type": "preonly", **cholesky_options(grid.dim, size)}
    if not is_definite:
        factor = "redundant_pc_type" if "redundant_pc_type" in defaults else "pc_type"
        defaults |= {factor: "lu", "mat_mumps_icntl_14": 200}  # Pivoting needs room.
    return defaults | dict(available(options, grid, size))
