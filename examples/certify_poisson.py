"""An ordinary DOLFINx program, and one more line that bounds the error of its solution."""

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

from cr_rt_duality import certify
from cr_rt_duality.problems import Poisson

square = mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
space = fem.functionspace(square, ("Lagrange", 1))
square.topology.create_connectivity(1, 2)
boundary = fem.locate_dofs_topological(space, 1, mesh.exterior_facet_indices(square.topology))
x = ufl.SpatialCoordinate(square)
f = 10 * ufl.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / 0.02)
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
u_h = LinearProblem(
    ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
    f * v * ufl.dx,
    bcs=[fem.dirichletbc(0.0, boundary, space)],
    petsc_options_prefix="poisson_",
    petsc_options={"ksp_type": "cg", "pc_type": "gamg"},
).solve()

result = certify(Poisson(f=f), u_h)
print(result)
