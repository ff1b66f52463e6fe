"""Time `certify` beside the solve that it checks. Arguments: dimension, degree, cells a side."""

import json
import sys
import time

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

from cr_rt_duality import certify, domains, problems

dim, degree, n = map(int, sys.argv[1:])
cube = domains.box([0] * dim, [1] * dim, n, MPI.COMM_SELF).mesh
x, space = ufl.SpatialCoordinate(cube), fem.functionspace(cube, ("Lagrange", degree))
u = ufl.exp(x[0]) * ufl.sin(2 * x[1] + x[dim - 1])
f, dx = -ufl.div(ufl.grad(u)), ufl.dx(degree=2 * degree + 2)
values, trial, test = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
values.interpolate(fem.Expression(u, space.element.interpolation_points))
cube.topology.create_connectivity(dim - 1, dim)
held = fem.locate_dofs_topological(space, dim - 1, mesh.exterior_facet_indices(cube.topology))

direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
own = []
for options in (direct, direct, {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-12}):
    start = time.perf_counter()
    forms = ufl.inner(ufl.grad(trial), ufl.grad(test)) * ufl.dx, f * test * dx
    settings = {"petsc_options": options, "petsc_options_prefix": "own_"}
    v = LinearProblem(*forms, bcs=[fem.dirichletbc(values, held)], **settings).solve()
    own.append(time.perf_counter() - start)

start = time.perf_counter()
bound = certify(problems.Poisson(f=f, u_D=u), v).error_bound
seconds = time.perf_counter() - start
error = fem.assemble_scalar(fem.form(ufl.grad(v - u) ** 2 * dx(degree=2 * degree + 6))) ** 0.5
facts = {"seconds": seconds, "own": min(own), "dofs": len(v.x.array), "factor": bound / error}
print(json.dumps(facts))
