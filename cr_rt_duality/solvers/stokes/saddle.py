"""The Crouzeix–Raviart Stokes system, solved until the divergence is down to rounding."""

from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...admissible import divergence_error
from ...spaces import Jets
from ...support import SolverError, anywhere, stage
from ..cells.systems import jet_system
from ..minimisation import Minimisation
from ..petsc.assembly import by_rows
from ..petsc.factorisation import DIRECT_TYPES, can_factorise
from ..petsc.handling import owned, petsc_errors, scoped_ksp
from ..petsc.matrices import JetMatrices, LocalMatrices
from .penalty import Incompressible, has_settled

_MOST_PASSES = 40


class Saddle:
    """The system for one viscosity a cell, and for any loads."""

    def __init__(self, task: Minimisation, viscosity: np.ndarray):
        grid, (jets, fixed, _) = task.grid, task.cr
        self._boundary, self._jets, self._viscosity = task.boundary, jets, viscosity
        self._has_options = bool(task.options)
        self._solver: Incompressible | _FieldSplit
        size, limit = grid.dim * grid.cr.index_map.size_global, "lowest-order Stokes"
        is_small = can_factorise(limit, grid, size) and not task.options
        if (
            is_small
            or task.options.get("pc_type") in DIRECT_TYPES
            or not anywhere(grid.comm, ~fixed)
        ):
            scalar = JetMatrices(jets, viscosity).on(slice(None))
            stiffness = LocalMatrices.of(np.kron(scalar, np.eye(grid.dim)))
            outflow = np.concatenate(grid.map.area_vectors.swapaxes(0, 1))
            system = jet_system(task, jets, fixed, limit, grid.dim)
            self._solver = Incompressible(task.boundary, system, stiffness, outflow)
        else:
            self._solver = _FieldSplit(task, viscosity)

    def stress(self, u: np.ndarray, pressure: np.ndarray | float = 0.0) -> np.ndarray:
        """ν ∇u − p I."""
        return self._jets.stress(self._viscosity, u) - np.eye(len(u))[..., None] * pressure

    def solve(self, u: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        """Velocity, pressure and iterations, from a start with the right Dirichlet values."""
        grid, before = self._boundary.grid, self._solver.iterations
        pressure, previous, changes = np.zeros(grid.size), np.inf, list[float]()
        for count in range(1, _MOST_PASSES + 1):
            forces = load - self._jets.forces(self.stress(u, pressure))
            du, dp = self._solver.change(forces, u, 1e-3)
            u, pressure = u + du, pressure + dp
            is_settled, error = has_settled(grid, changes, du, u), divergence_error(grid, u)
            if (is_settled or count == _MOST_PASSES) and (
                error <= 1 or previous / 2 < error <= 100
            ):
                break
            previous = error
        else:
            if not self._has_options:  # What a user's options leave, `nearest_flow` repairs.
                raise SolverError(
                    "the velocity's divergence did not fall to rounding, as it does not if an "
                    "enclosed part of the mesh has a net inflow"
                )
        if not anywhere(grid.comm, self._boundary.neumann):
            pressure -= grid.integral(pressure) / grid.measure
        return u, pressure, self._solver.iterations - before

    def nearest(self, u: np.ndarray) -> np.ndarray:
        """The flow that is nearest to a velocity, and has its Dirichlet values."""
        return self.solve(u, self._jets.forces(self.stress(u)))[0]


class _FieldSplit:
    """MINRES, with one multigrid cycle on each component and the mass matrix on the pressure."""

    def __init__(self, task: Minimisation, viscosity: np.ndarray):
        grid, (jets, fixed, _), options = task.grid, task.cr, task.options
        self._task, self.iterations, own = task, 0, partial(owned, task.resources)
        outer = {key: value for key, value in options.items() if key.startswith("ksp_")}
        inner = {k: v for k, v in options.items() if k not in outer and v != "fieldsplit"}
        system = jet_system(replace(task, options=inner), jets, fixed, "lowest order")
        numbering = self._numbering = system.assemble(JetMatrices(jets, viscosity)).numbering
        # For each component, the matrix of −∫ q ∂v.
        entries = -grid.map.area_vectors.swapaxes(1, 2)
        rows = [own(by_rows(grid, numbering.rows, e, numbering.owned)) for e in entries]
        columns = [own(row.transpose(PETSc.Mat())) for row in rows]
        cells = (grid.comm.exscan(grid.size) or 0) + np.arange(grid.size)[:, None]
        mass = own(by_rows(grid, cells, (grid.map.volumes / viscosity)[:, None], grid.size))
        axes = range(grid.dim)
        upper = [[*(system.matrix if i == j else None for j in axes), columns[i]] for i in axes]
        matrix, blocks = (
            own(PETSc.Mat().createNest([*upper, [*rows, last]], comm=grid.comm))
            for last in (None, mass)
        )
        ksp, scope = scoped_ksp(task.resources, grid.comm)
        minres = {"ksp_type": "minres", "ksp_rtol": 1e-8, "ksp_atol": 0, "ksp_max_it": 2000}
        scope.set(minres | {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"} | outer)
        with petsc_errors(options):
            ksp.setOperators(matrix, blocks)
            ksp.setFromOptions()
            ksp.pc.setFieldSplitIS(*((str(i), one) for i, one in enumerate(matrix.getNestISs()[0])))
            ksp.pc.setUp()
            *velocities, pressure = ksp.pc.getFieldSplitSubKSP()
            pressure.pc.setType("jacobi")
            for velocity in velocities:
                velocity.setPC(system.ksp.pc)  # The components share one set-up.
        sizes = (grid.dim * numbering.owned + grid.size, None)
        self._ksp, self._right = ksp, own(PETSc.Vec().createMPI(sizes, comm=grid.comm))
        self._left = own(self._right.duplicate())

    @stage("solve")
    def change(self, forces: np.ndarray, u: np.ndarray, _: float) -> tuple[np.ndarray, np.ndarray]:
        """Like that of `Incompressible`, to a tolerance of its own."""
        task, grid, free = self._task, self._task.grid, self._numbering.free
        divergence = np.trace(Jets(grid).of(u)[:, 1:])
        # Rounding must not make the singular system inconsistent.
        if not anywhere(grid.comm, task.boundary.neumann):
            divergence -= grid.integral(divergence) / grid.measure
        self._right.array[:] = np.append(forces[:, free], divergence * grid.map.volumes)
        with petsc_errors(task.options):
            self._ksp.solve(self._right, self._left)
        if anywhere(grid.comm, ~np.isfinite(self._left.array_r)):
            raise SolverError("the Stokes solver broke down")
        self.iterations += self._ksp.getIterationNumber()
        du, dp = np.split(self._left.array_r.copy(), [grid.dim * len(free)])
        return self._numbering.spread(du.reshape(grid.dim, len(free))), dp
