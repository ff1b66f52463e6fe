"""The paper's set-up: FEniCS 2019, MUMPS and θ = ½, on the L-shape.

Arguments: poisson or p-dirichlet, and the tolerance.
"""

import sys

import dolfin
import numpy as np
from adaptive import race
from dolfin import Function, FunctionSpace, TestFunction, dot, dx, grad

try:
    import ufl_legacy as ufl
except ImportError:
    import ufl

MUMPS = {"linear_solver": "mumps"}
last_solution: list[Function] = []


def averaged(u_cr: Function) -> Function:
    """The node average, with zero boundary values."""
    space = u_cr.function_space()
    mesh = space.mesh()
    v = Function(FunctionSpace(mesh, "P", 1))
    mesh.init(2, 1)
    edges = np.reshape(mesh.topology()(2, 1)(), (-1, 3))
    midpoints = u_cr.vector()[:][np.take(space.dofmap().entity_dofs(mesh, 1), edges)]
    nodes = dolfin.vertex_to_dof_map(v.function_space())[mesh.cells()].ravel()
    corners = midpoints @ (1 - 2 * np.eye(3))
    v.vector()[:] = np.bincount(nodes, corners.ravel()) / np.bincount(nodes)
    dolfin.DirichletBC(v.function_space(), 0, "on_boundary").apply(v.vector())
    return v


def on_cells(mesh: dolfin.Mesh, integrand: ufl.core.expr.Expr, degree: int) -> np.ndarray:
    test = TestFunction(FunctionSpace(mesh, "DG", 0))
    return dolfin.assemble(integrand * test * dx(degree=degree))[:]


def barycentres(mesh: dolfin.Mesh) -> Function:
    return dolfin.interpolate(POSITION, dolfin.VectorFunctionSpace(mesh, "DG", 0))


def poisson(mesh: dolfin.Mesh) -> tuple[int, np.ndarray]:
    space = FunctionSpace(mesh, "CR", 1)
    u_cr, test = Function(space), TestFunction(space)
    equation = dot(grad(dolfin.TrialFunction(space)), grad(test)) * dx == test * dx
    dolfin.solve(
        equation, u_cr, dolfin.DirichletBC(space, 0, "on_boundary"), solver_parameters=MUMPS
    )
    z = grad(u_cr) - (dolfin.SpatialCoordinate(mesh) - barycentres(mesh)) / 2
    return space.dim(), on_cells(mesh, (grad(averaged(u_cr)) - z) ** 2 / 2, 2)


def mean_load(mesh: dolfin.Mesh) -> Function:
    """f_h, from the exact flux by the divergence theorem."""
    x, f_h = dolfin.SpatialCoordinate(mesh), Function(FunctionSpace(mesh, "DG", 0))
    radial = dot(x, x) ** ((1.01 - 1 / (1.5 + dot(x, x))) / 2)
    angular = ufl.cos(2 / 3 * ufl.atan_2(x[1] + x[0], x[1] - x[0]))
    slope = grad((1 - x[0] ** 2) * (1 - x[1] ** 2) * radial * angular)
    flux = dot(slope, slope) ** (dot(x, x) / 4 - 0.25) * slope
    test = TestFunction(f_h.function_space()) / dolfin.CellVolume(mesh)
    outflow = dot(flux, dolfin.FacetNormal(mesh)) * test
    both_sides = (outflow("+") + outflow("-")) * dolfin.dS(degree=4)
    f_h.vector()[:] = -dolfin.assemble(outflow * dolfin.ds(degree=4) + both_sides)[:]
    return f_h


def p_dirichlet(mesh: dolfin.Mesh) -> tuple[int, np.ndarray]:
    space, x = FunctionSpace(mesh, "CR", 1), dolfin.SpatialCoordinate(mesh)
    u_cr, test, f_h, centres = (
        Function(space),
        TestFunction(space),
        mean_load(mesh),
        barycentres(mesh),
    )
    if last_solution:
        last_solution[0].set_allow_extrapolation(True)
        u_cr.interpolate(last_solution.pop())
    shift = dolfin.Constant(3 / mesh.num_vertices())
    length = ufl.sqrt(dot(grad(u_cr), grad(u_cr)) + 1e-30)
    stress = (shift + length) ** (dot(centres, centres) / 2 - 0.5) * grad(u_cr)
    newton = MUMPS | {"absolute_tolerance": 1e-8, "relative_tolerance": 1e-10}
    newton |= {"line_search": "bt", "maximum_iterations": 200, "report": False}
    dolfin.solve(
        (dot(stress, grad(test)) - f_h * test) * dx(degree=1) == 0,
        u_cr,
        dolfin.DirichletBC(space, 0, "on_boundary"),
        solver_parameters={"nonlinear_solver": "snes", "snes_solver": newton},
    )
    last_solution.append(u_cr)
    r, z, p = grad(averaged(u_cr)), stress - f_h * (x - centres) / 2, 1.5 + dot(x, x) / 2
    q = p / (p - 1)
    young = dot(r, r) ** (p / 2) / p - dot(r, z) + dot(z, z) ** (q / 2) / q
    return space.dim(), on_cells(mesh, young, 4)


def refine(mesh: dolfin.Mesh, flags: np.ndarray) -> dolfin.Mesh:
    markers = dolfin.MeshFunction("bool", mesh, 2)
    markers.array()[:] = flags
    return dolfin.refine(mesh, markers)


dolfin.set_log_active(False)
POSITION = dolfin.Expression(("x[0]", "x[1]"), degree=1)
square = dolfin.RectangleMesh(dolfin.Point(-1, -1), dolfin.Point(1, 1), 8, 8)
kept = dolfin.MeshFunction("size_t", square, 2, 1)
dolfin.CompiledSubDomain("x[0] > -1e-9 && x[1] < 1e-9").mark(kept, 0)
estimate = {"poisson": poisson, "p-dirichlet": p_dirichlet}[sys.argv[1]]
race(dolfin.Mesh(dolfin.SubMesh(square, kept, 1)), estimate, refine, float(sys.argv[2]), 0.5)
