"""An ordinary DOLFINx program for a beam under its own weight, and the error of its solution."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

from cr_rt_duality import certify
from cr_rt_duality.problems import Elasticity
from cr_rt_duality.quantities import Mean

young, poisson, weight = 7e10, 0.33, (0.0, 0.0, -2700 * 9.81)
mu, lam = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
beam = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [1, 0.2, 0.2]], [15, 3, 3])
space = fem.functionspace(beam, ("Lagrange", 2, (3,)))


def wall(x):
    return np.isclose(x[0], 0)


def tip(x):
    return np.isclose(x[0], 1)


def strain(w):
    return ufl.sym(ufl.grad(w))


u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
u_h = LinearProblem(
    (2 * mu * ufl.inner(strain(u), strain(v)) + lam * ufl.div(u) * ufl.div(v)) * ufl.dx,
    ufl.dot(ufl.as_vector(weight), v) * ufl.dx,
    bcs=[fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(space, wall), space)],
    petsc_options_prefix="beam_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
).solve()

problem = Elasticity(young=young, poisson=poisson, f=weight, dirichlet=wall)
result = certify(problem, u_h, quantities={"sag": Mean(boundary=tip, direction=(0, 0, -1))})
print(result)
