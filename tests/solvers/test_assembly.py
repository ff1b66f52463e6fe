from contextlib import ExitStack

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from helpers import random_cube

from cr_rt_duality.mesh import Grid
from cr_rt_duality.solvers.petsc.assembly import Numbering
from cr_rt_duality.solvers.petsc.linear import LinearSystem
from cr_rt_duality.solvers.petsc.matrices import JetMatrices
from cr_rt_duality.spaces import CellField, Jets


def by_dolfinx(jets, fixed, coefficient, load):
    grid, space = jets.grid, jets.nodes.space
    c, f = (CellField.constant(grid, values).function() for values in (coefficient, load))
    u, v = (
        ufl.as_vector([w, *ufl.grad(w)])
        for w in (ufl.TrialFunction(space), ufl.TestFunction(space))
    )
    dx = ufl.dx(degree=1)
    problem = LinearProblem(
        ufl.inner(c * u, v) * dx,
        ufl.inner(f, v) * dx,
        bcs=[fem.dirichletbc(0.0, np.flatnonzero(fixed).astype(np.int32), space)],
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-15},
        petsc_options_prefix="reference_",
        jit_options={"cffi_extra_compile_args": ["-O0"]},
    )
    return problem.solve().x.array.copy()


@pytest.mark.parametrize("limit", ["lowest order", "lowest order, repeated"])
@pytest.mark.parametrize("conforming", [False, True])
def test_refilling_gives_the_system_that_dolfinx_assembles(dim, conforming, limit):
    grid = Grid(random_cube(dim, 3).mesh)
    jets, random = Jets(grid, conforming), np.random.default_rng(0)
    fixed, load = jets.nodes.closure(grid.exterior), random.normal(size=(dim + 1, grid.size))
    with ExitStack() as resources:
        ours = LinearSystem(
            Numbering(grid, jets.nodes, jets.nodes.of_cells, fixed), resources, limit, {}
        )
        for _ in range(2):
            root = random.normal(size=(dim + 1, dim + 2, grid.size))
            coefficient = np.einsum("ikn,jkn->ijn", root, root)
            u = ours.assemble(JetMatrices(jets, coefficient)).solve(jets.sum(jets.tested(load)))
            np.testing.assert_allclose(u, by_dolfinx(jets, fixed, coefficient, load), atol=1e-11)
