"""The Crouzeix–Raviart Stokes system, solved until the divergence is down to rounding."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...data import Boundary
from ...mesh import Grid
from ...spaces import Jets
from ...support import SolverError, anywhere, largest, lengths, stage
from ..minimisation import Unknowns
from ..petsc.direct import DIRECT_TYPES, can_factorise
from ..petsc.handling import owned
from ..petsc.linear import LinearSystem
from ..petsc.options import ScopedOptions, petsc_errors

_DIRECT_UP_TO = {2: 3_000_000, 3: 30_000}
_PENALTY = 1e5
_MOST_PASSES = 40
_ROUNDING = 2e-14

type Correction = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, int]]


def stress_jets(jets: np.ndarray, viscosity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """ν ∇u − p I, in the shape of jets."""
    dim = len(jets)
    return (
        viscosity * jets * (np.arange(dim + 1) > 0)[:, None]
        - np.eye(dim, dim + 1, 1)[..., None] * pressure
    )


def divergence_error(grid: Grid, u: np.ndarray) -> float:
    """The largest net outflow of a cell, in units of rounding."""
    outflow = (
        np.abs(np.trace(Jets(grid).of(u)[:, 1:]))
        * grid.map.volumes
        / grid.map.facet_measures.sum(axis=0)
    )
    return largest(grid.comm, outflow) / (_ROUNDING * largest(grid.comm, lengths(u)) or 1)


def solve_stokes(
    boundary: Boundary,
    unknowns: Unknowns,
    viscosity: np.ndarray,
    load: np.ndarray | float,
    options: Mapping[str, object],
    correct: Correction | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Correct a start with the right Dirichlet values; return velocity, pressure and iterations."""
    grid, (jets, fixed, u) = boundary.grid, unknowns
    pressure, iterations, previous = np.zeros(grid.size), 0, np.inf
    with ExitStack() as resources:
        correct = correct or correction(boundary, fixed, viscosity, options, resources)
        for _ in range(_MOST_PASSES):
            local = jets.of(u)
            force = load - grid.cr.sum(jets.tested(stress_jets(local, viscosity, pressure)))
            du, dp, count = correct(force, np.trace(local[:, 1:]))
            u, pressure, iterations = u + du, pressure + dp, iterations + count
            if (error := divergence_error(grid, u)) <= 1 or previous / 2 < error <= 100:
                break
            previous = error
        else:
            raise SolverError(
                "the velocity's divergence did not fall to rounding; the solver was cut short, or "
                "an enclosed part of the mesh has a net inflow"
            )
    if not anywhere(grid.comm, boundary.neumann):
        pressure -= grid.integral(pressure) / grid.measure
    return u, pressure, iterations


def correction(
    boundary: Boundary,
    fixed: np.ndarray,
    viscosity: np.ndarray,
    options: Mapping,
    resources: ExitStack,
) -> Correction:
    """A solver for the changes of velocity and pressure, from a force and a divergence."""
    grid = boundary.grid
    size = grid.dim * grid.cr.index_map.size_global
    is_small = size <= _DIRECT_UP_TO[grid.dim] and can_factorise(grid.comm, grid.dim, size)
    is_direct = options.get("pc_type") in DIRECT_TYPES or (is_small and not options)
    set_up = _augmented if is_direct else _field_split
    return set_up(boundary, fixed, viscosity, options, resources)


def _augmented(
    boundary: Boundary,
    fixed: np.ndarray,
    viscosity: np.ndarray,
    options: Mapping,
    resources: ExitStack,
) -> Correction:
    """Steps of the augmented Lagrangian method, on one Cholesky factorisation."""
    grid, jets, dim = boundary.grid, Jets(boundary.grid), boundary.grid.dim
    system = resources.enter_context(
        LinearSystem(jets, fixed, (dim,), {"pc_type": "cholesky", **options})
    )
    trace = np.eye(dim, dim + 1, 1).ravel()
    gradient = np.diag(np.tile(np.arange(dim + 1) > 0, dim))
    system.assemble((gradient + _PENALTY * np.outer(trace, trace))[..., None] * viscosity)

    def correct(force: np.ndarray, divergence: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        penalty = trace.reshape(dim, -1, 1) * (_PENALTY * viscosity * divergence)
        du = system.solve(force - grid.cr.sum(jets.tested(penalty)))
        return du, -_PENALTY * viscosity * (divergence + np.trace(jets.of(du)[:, 1:])), 1

    return correct


def _divergence_matrices(grid: Grid, fixed: np.ndarray) -> list[PETSc.Mat]:
    """For each component, the matrix of −∫ q ∂v."""
    cr = grid.cr
    columns = cr.global_numbers()[cr.of_cells.T]
    starts = (grid.dim + 1) * np.arange(grid.size + 1)
    entries = grid.dim * grid.map.volumes * grid.map.gradients * ~cr.local(fixed)
    pattern = starts.astype(PETSc.IntType), columns.ravel().astype(PETSc.IntType)
    sizes = (grid.size, None), (cr.owned, None)
    return [
        PETSc.Mat().createAIJ(sizes, csr=(*pattern, e.T.ravel()), comm=grid.comm) for e in entries
    ]


def _field_split(
    boundary: Boundary,
    fixed: np.ndarray,
    viscosity: np.ndarray,
    options: Mapping,
    resources: ExitStack,
) -> Correction:
    """MINRES, with one multigrid cycle on each component and the mass matrix on the pressure."""
    grid, dim, count = boundary.grid, boundary.grid.dim, boundary.grid.cr.owned
    outer = {key: value for key, value in options.items() if key.startswith("ksp_")}
    inner = {
        key: value for key, value in options.items() if key not in outer and value != "fieldsplit"
    }
    system = resources.enter_context(LinearSystem(Jets(grid), fixed, options=inner))
    system.assemble(viscosity)

    rows = [owned(resources, matrix) for matrix in _divergence_matrices(grid, fixed)]
    columns = [owned(resources, row.transpose(PETSc.Mat())) for row in rows]
    numbers = grid.comm.exscan(grid.size) or 0
    indices = np.arange(grid.size + 1, dtype=PETSc.IntType)
    csr = indices, numbers + indices[:-1], grid.map.volumes / viscosity
    mass = owned(
        resources, PETSc.Mat().createAIJ(((grid.size, None),) * 2, csr=csr, comm=grid.comm)
    )
    upper = [
        [*(system.matrix if i == j else None for j in range(dim)), columns[i]] for i in range(dim)
    ]
    matrix, blocks = (
        owned(resources, PETSc.Mat().createNest([*upper, [*rows, last]], comm=grid.comm))
        for last in (None, mass)
    )

    scope, ksp = ScopedOptions(), owned(resources, PETSc.KSP().create(grid.comm))
    resources.callback(scope.clear)
    minres = {"ksp_type": "minres", "ksp_rtol": 1e-8, "ksp_atol": 0, "ksp_max_it": 2000}
    scope.set(minres | {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive"} | outer)
    with petsc_errors(options):
        ksp.setOptionsPrefix(scope.prefix)
        ksp.setOperators(matrix, blocks)
        ksp.setFromOptions()
        ksp.pc.setFieldSplitIS(*((str(i), field) for i, field in enumerate(matrix.getNestISs()[0])))
        ksp.pc.setUp()
        *velocities, pressure = ksp.pc.getFieldSplitSubKSP()
        pressure.pc.setType("jacobi")
        for velocity in velocities:
            velocity.setPC(system.ksp.pc)  # The components share one set-up.
    sizes = (dim * count + grid.size, None)
    right, left = (owned(resources, PETSc.Vec().createMPI(sizes, comm=grid.comm)) for _ in range(2))
    is_enclosed = not anywhere(grid.comm, boundary.neumann)

    @stage("solve")
    def correct(force: np.ndarray, divergence: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        if is_enclosed:  # Rounding must not make the singular system inconsistent.
            divergence = divergence - grid.integral(divergence) / grid.measure
        right.array[:] = np.concatenate(
            [np.where(fixed, 0, force)[:, :count].ravel(), divergence * grid.map.volumes]
        )
        with petsc_errors(options):
            ksp.solve(right, left)
        if anywhere(grid.comm, ~np.isfinite(left.array_r)):
            raise SolverError("the Stokes solver broke down")
        du, dp = np.split(left.array_r.copy(), [dim * count])
        # Algebraic multigrid leaks into the fixed nodes, and no later pass would undo that inflow.
        du = np.where(fixed[:count], 0, du.reshape(dim, count))
        return grid.cr.with_ghosts(du), dp, ksp.getIterationNumber()

    return correct
