"""The same method in NGSolve, for f = 1 on the L-shape. Arguments: the tolerance, and θ."""

import sys

import ngsolve
import numpy as np
from adaptive import race
from netgen.geom2d import SplineGeometry
from ngsolve import CF, GridFunction, InnerProduct, dx, grad


def estimate(mesh: ngsolve.Mesh) -> tuple[int, np.ndarray]:
    broken = ngsolve.FESpace("nonconforming", mesh, dirichlet=".*")
    test, u_cr = broken.TestFunction(), GridFunction(broken)
    stiffness = ngsolve.BilinearForm(broken, symmetric=True)
    stiffness += InnerProduct(grad(broken.TrialFunction()), grad(test)) * dx
    factors = stiffness.Assemble().mat.Inverse(broken.FreeDofs(), inverse="sparsecholesky")
    factors.Mult(ngsolve.LinearForm(test * dx).Assemble().vec, u_cr.vec)

    conforming = ngsolve.H1(mesh, dirichlet=".*")
    v, barycentres = GridFunction(conforming), GridFunction(ngsolve.VectorL2(mesh, order=0))
    v.Set(u_cr)  # Averages the cells' values at the vertices.
    ngsolve.Projector(conforming.FreeDofs(), True).Project(v.vec)
    barycentres.Set(position := CF((ngsolve.x, ngsolve.y)))
    miss = grad(v) - (grad(u_cr) - (position - barycentres) / 2)
    squares = ngsolve.Integrate(InnerProduct(miss, miss), mesh, order=2, element_wise=True)
    return broken.FreeDofs().NumSet(), squares.NumPy() / 2


def refine(mesh: ngsolve.Mesh, flags: np.ndarray) -> ngsolve.Mesh:
    mesh.ngmesh.Elements2D().NumPy()["refine"] = flags
    mesh.Refine()
    return mesh


outline = SplineGeometry()
for point in zip((0, 1, 1, -1, -1, 0), (0, 0, 1, 1, -1, -1), strict=True):
    outline.AppendPoint(*point)
for side in range(6):
    outline.Append(["line", side, (side + 1) % 6])
coarse = ngsolve.Mesh(outline.GenerateMesh(maxh=0.3))
race(coarse, estimate, refine, float(sys.argv[1]), float(sys.argv[2]))
