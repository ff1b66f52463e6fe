"""Symmetric positive definite systems: Cholesky where it wins, CG with multigrid elsewhere."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from math import prod

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ...spaces import Jets
from ...support import stage
from . import multigrid
from .direct import (
    DIRECT_TYPES,
    available,
    can_factorise,
    can_fall_back,
    cholesky_options,
    warn_if_costly,
)
from .forms import stiffness_form
from .handling import check_solution, owned
from .options import ScopedOptions, petsc_errors

# The largest systems for which Cholesky is faster, by dimension.
_DIRECT_UP_TO = {2: 100_000, 3: 12_000}
_COARSE_DIRECT_UP_TO = {2: 400_000, 3: 6_000}
# The same if the matrix is ill-conditioned or changes often: the analysis is then paid only once.
_REUSED_DIRECT_UP_TO = {2: 10_000_000, 3: 60_000}
# In 3D, factorising again costs about one multigrid iteration for this many unknowns.
_UNKNOWNS_AN_ITERATION = 3500


def coarse_options(comm: MPI.Comm, dim: int, size: int) -> Mapping[str, object]:
    """The solver for the coarsest level of a cycle."""
    is_small = size <= _COARSE_DIRECT_UP_TO[dim] and can_factorise(comm, dim, size)
    return cholesky_options(dim, size) if is_small else multigrid.ALGEBRAIC


def on_jets(coefficient: np.ndarray) -> np.ndarray:
    """A scalar or a matrix for the gradients on each cell, as `LinearSystem.assemble` takes it."""
    return coefficient if coefficient.ndim == 1 else np.pad(coefficient, [(1, 0), (1, 0), (0, 0)])


class LinearSystem:
    """A matrix that is assembled from cell-wise coefficients, and its solver.

    Solutions vanish at the fixed nodes. Assembling again reuses the sparsity pattern and the
    symbolic factorisation. Leaving it as a context destroys its PETSc objects.

    Attributes:
        iterations: The Krylov iterations of all solves so far.
    """

    def __init__(
        self,
        jets: Jets,
        fixed: np.ndarray,
        shape: tuple[int, ...] = (),
        options: Mapping[str, object] | None = None,
        reused: bool = False,
    ):
        self.jets, self.fixed, self.shape, self.options = jets, fixed, shape, options or {}
        self.iterations, self._block, self._is_reused = 0, prod(shape), reused
        self._size = jets.nodes.index_map.size_global * self._block
        limit = (_REUSED_DIRECT_UP_TO if reused else _DIRECT_UP_TO)[jets.grid.dim]
        self._may_factorise = can_fall_back(jets.grid.comm, jets.grid.dim, self._size)
        self.is_direct = self._size <= limit and self._may_factorise
        self._resources, self.scope = ExitStack(), ScopedOptions()
        self._resources.callback(self.scope.clear)
        self.matrix: PETSc.Mat = None
        self.ksp = owned(self._resources, PETSc.KSP().create(jets.grid.comm))
        self.ksp.setOptionsPrefix(self.scope.prefix)
        self._embeddings: list[PETSc.Mat] = []

    def __enter__(self) -> LinearSystem:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @stage("assemble")
    def allocate(self, coefficient_shape: tuple[int, ...]) -> None:
        """Create the matrix, if there is none yet."""
        if self.matrix is not None:
            return
        self.matrix = owned(self._resources, self._create_matrix(coefficient_shape))
        self.right, self.left = (owned(self._resources, v) for v in self.matrix.createVecs())
        self._configure()

    def _create_matrix(self, coefficient_shape: tuple[int, ...]) -> PETSc.Mat:
        mesh, space = self.jets.grid.mesh, self.jets.nodes.blocked_space(self.shape)
        self._coefficient = fem.Function(
            fem.functionspace(mesh, ("DG", 0, coefficient_shape or None))
        )
        self._form = stiffness_form(space, self._coefficient)
        nodes = np.flatnonzero(self.fixed).astype(np.int32)
        self._conditions = [fem.dirichletbc(np.zeros(self.shape), nodes, space)]
        return petsc.create_matrix(self._form)

    @stage("assemble")
    def assemble(self, coefficient: np.ndarray) -> None:
        """Set the matrix from a scalar for each cell, or from a matrix that acts on jets."""
        self.allocate(coefficient.shape[:-1])
        if self._is_reused and self.ksp.getIterationNumber() > self._size / _UNKNOWNS_AN_ITERATION:
            self.fall_back()
        self._values = coefficient
        self._fill(coefficient)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._update_coarse_matrices()

    def _fill(self, coefficient: np.ndarray) -> None:
        entries = prod(coefficient.shape[:-1])
        rows = self._coefficient.function_space.dofmap.list[: self.jets.grid.size, 0]
        self._coefficient.x.array.reshape(-1, entries)[rows] = coefficient.reshape(entries, -1).T
        if self.matrix.assembled:
            self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self._form, bcs=self._conditions)
        self.matrix.assemble()

    def _configure(self) -> None:
        grid, chosen = self.jets.grid, self.options.get("pc_type")
        defaults: dict[str, object]
        if chosen is not None:
            self.is_direct = chosen in DIRECT_TYPES
            defaults = cholesky_options(grid.dim, self._size) if self.is_direct else {}
            defaults |= multigrid.ALGEBRAIC if chosen == "gamg" else {}
            defaults["ksp_max_it"] = 10_000
        elif self.is_direct:
            defaults = cholesky_options(grid.dim, self._size)
        else:
            maps = multigrid.embeddings(self.jets, self.fixed, self._block)
            self._embeddings = [owned(self._resources, embedding) for embedding in maps]
            defaults = dict(multigrid.ALGEBRAIC)
            if maps:
                coarsest = maps[-1].getSize()[1]
                defaults = multigrid.cycle_options(
                    len(maps) + 1, coarse_options(grid.comm, grid.dim, coarsest)
                )
        patience = max(300, self._size // 1000) if self._may_factorise else 10_000
        krylov = {"ksp_type": "preonly" if self.is_direct else "cg", "ksp_max_it": patience}
        options = available(self.options, grid.comm, grid.dim, self._size)
        self.scope.set({**krylov, **defaults, **options})
        with petsc_errors(self.options):
            self.ksp.setOperators(self.matrix)
            self.ksp.setFromOptions()
        for depth, embedding in enumerate(self._embeddings):
            self.ksp.pc.setMGInterpolation(len(self._embeddings) - depth, embedding)

    def _update_coarse_matrices(self) -> None:
        matrix = self.matrix
        with ExitStack() as references:
            for depth, embedding in enumerate(self._embeddings, 1):
                matrix = owned(references, multigrid.galerkin(matrix, embedding))
                solver = self.ksp.pc.getMGSmoother(len(self._embeddings) - depth)
                solver.reset()
                solver.setOperators(matrix)

    def fall_back(self) -> bool:
        """Change from the default multigrid to Cholesky; False if that is not sensible."""
        if self.is_direct or self.options or not self._may_factorise:
            return False
        if self.ksp.getConvergedReason() < 0:
            warn_if_costly(self.jets.grid.dim, self._size)
        self.is_direct, self._embeddings = True, []
        self._configure()
        return True

    def write(self, nodal: np.ndarray, vector: PETSc.Vec) -> None:
        """Copy nodal values into a vector, with zeros at the fixed nodes."""
        count = self.jets.nodes.owned
        vector.array[:] = np.where(self.fixed[:count], 0, nodal[..., :count]).T.ravel()

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """The nodal values in a vector, less what a preconditioner has left at the fixed nodes."""
        values, nodes = vector.array_r.reshape(-1, *self.shape).T, self.jets.nodes
        return nodes.with_ghosts(np.where(self.fixed[: nodes.owned], 0, values))

    def aim_at(self, rtol: float) -> None:
        """Set the relative tolerance, unless the user has."""
        if "ksp_rtol" not in self.options:
            self.ksp.setTolerances(rtol=rtol, atol=None if "ksp_atol" in self.options else 0)

    @stage("solve")
    def solve(self, right_side: np.ndarray, rtol: float = 1e-10) -> np.ndarray:
        """Solve for nodal values; a scalar system takes the components of a field one by one."""
        if right_side.ndim > len(self.shape) + 1:
            return np.array([self.solve(component, rtol) for component in right_side])
        self.write(right_side, self.right)
        self.aim_at(rtol)
        with petsc_errors(self.options):
            self.ksp.solve(self.right, self.left)
        self.iterations += self.ksp.getIterationNumber()
        if self.ksp.getConvergedReason() < 0 and self.fall_back():
            return self.solve(right_side, rtol)
        check_solution(self.ksp, self.left, not (self.is_direct or self.options))
        return self.read(self.left)

    def stress(self, nodal: np.ndarray) -> np.ndarray:
        """The coefficient applied to the gradient of a function, for a system without mass."""
        gradients = self.jets.of(nodal)[..., 1:, :]
        if self._values.ndim == 1:
            return self._values * gradients
        return np.einsum("ijn,...jn->...in", self._values[1:, 1:], gradients)
