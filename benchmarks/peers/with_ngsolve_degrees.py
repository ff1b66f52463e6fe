"""Guaranteed bounds of any degree in NGSolve, for f = 1 on the L-shape or the Fichera corner.

Arguments: the dimension, the tolerance, θ and the degree.
"""

import sys

import ngsolve
import numpy as np
from adaptive import race
from netgen.occ import Box, OCCGeometry, WorkPlane
from ngsolve import BilinearForm, GridFunction, InnerProduct, LinearForm, div, dx, grad

dim, tol, theta, degree = int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4])
ngsolve.SetNumThreads(1)
ngsolve.ngsglobals.msg_level = 0


def by_condensation(integrand: ngsolve.comp.SumOfIntegrals, load: LinearForm) -> GridFunction:
    system, unknown = BilinearForm(load.space, condense=True), GridFunction(load.space)
    system += integrand
    system.Assemble()
    factors = system.mat.Inverse(load.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    identity = ngsolve.IdentityMatrix(load.space.ndof)
    up, down = identity + system.harmonic_extension, identity + system.harmonic_extension_trans
    unknown.vec.data = (up @ factors @ down + system.inner_solve) * load.Assemble().vec
    return unknown


def estimate(mesh: ngsolve.Mesh) -> tuple[int, np.ndarray]:
    trial, test = ngsolve.H1(mesh, order=degree, dirichlet=".*").TnT()
    v = by_condensation(InnerProduct(grad(trial), grad(test)) * dx, LinearForm(test * dx))

    on_facets = ngsolve.FacetFESpace(mesh, order=degree - 1, dirichlet=".*")
    broken = ngsolve.HDiv(mesh, order=degree - 1, RT=True, discontinuous=True)
    trials, tests = (broken * ngsolve.L2(mesh, order=degree - 1) * on_facets).TnT()
    n, saddle = ngsolve.specialcf.normal(dim), -InnerProduct(trials[0], tests[0]) * dx
    for (flux, _, _), (_, inside, outside) in ((trials, tests), (tests, trials)):
        saddle += flux * n * outside * dx(element_boundary=True) - div(flux) * inside * dx
    miss = grad(v) - by_condensation(saddle, LinearForm(tests[1] * dx)).components[0]
    squares = ngsolve.Integrate(InnerProduct(miss, miss), mesh, order=2 * degree, element_wise=True)
    return on_facets.ndof, squares.NumPy() / 2


def refine(mesh: ngsolve.Mesh, flags: np.ndarray) -> ngsolve.Mesh:
    mesh.ngmesh.Elements2D().NumPy()["refine"] = flags if dim == 2 else False
    if dim == 3:
        mesh.ngmesh.Elements3D().NumPy()["refine"] = flags
    mesh.Refine()
    return mesh


if dim == 2:
    body = WorkPlane().RectangleC(2, 2).Face() - WorkPlane().MoveTo(0, -1).Rectangle(1, 1).Face()
else:
    body = Box((-1, -1, -1), (1, 1, 1)) - Box((0, -1, -1), (1, 0, 0))
coarse = ngsolve.Mesh(OCCGeometry(body, dim=dim).GenerateMesh(maxh=0.5 * (dim - 1)))
race(coarse, estimate, refine, tol, theta)
