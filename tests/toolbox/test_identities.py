"""The identities of the method, to rounding, with DOLFINx's own assembly as the witness."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import compute_midpoints
from helpers import assemble, owned, random_cube, random_function, with_ghosts
from ufl import div, dot, dS, ds, dx, grad, inner

from cr_rt_duality import InputError, domains, solve, toolbox
from cr_rt_duality.problems import ConvexEnergy, JumpingCoefficients, PDirichlet, Poisson

seeds = pytest.mark.parametrize("seed", [1, 2])


def ghosted_cube(dim, seed):
    return with_ghosts(lambda comm: random_cube(dim, seed, comm=comm))


def smooth(x):
    return ufl.sin(2 * x[0] + x[1]) + x[len(x) - 1] ** 3


@seeds
def test_discrete_integration_by_parts(dim, seed):
    mesh = random_cube(dim, seed).mesh
    v, y = random_function(mesh, ("CR", 1), seed), random_function(mesh, ("RT", 1), seed)
    v_h, y_h = (toolbox.cell_projection(w, mesh) for w in (v, y))
    inside = assemble((dot(grad(v), y_h) + v_h * div(y)) * dx)
    assert inside == pytest.approx(assemble(v * dot(y, ufl.FacetNormal(mesh)) * ds), abs=1e-11)


@seeds
def test_marini_flux_is_continuous_and_in_equilibrium(dim, seed):
    mesh = ghosted_cube(dim, seed)
    f = random_function(mesh, ("DG", 0), seed)
    result = solve(Poisson(f=f, g=0.5, dirichlet=lambda x: x[0] < 1e-9), mesh, max_levels=1)
    x, normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    formula = grad(result.u_cr) - f * (x - toolbox.cell_projection(x, mesh)) / dim
    assert result.z.ufl_element().family_name == "RT"
    assert assemble(ufl.jump(formula, normal) ** 2 * dS) < 1e-24
    assert assemble((result.z - formula) ** 2 * dx) < 1e-24
    assert assemble((div(result.z) + f) ** 2 * dx) < 1e-22
    on_neumann = ufl.conditional(x[0] > 1e-9, 1, 0)
    assert assemble(on_neumann * (dot(result.z, normal) - 0.5) ** 2 * ds) < 1e-22
    public = toolbox.marini(grad(result.u_cr), -f, mesh)
    np.testing.assert_allclose(owned(public), owned(result.z), atol=1e-12)


@seeds
def test_strong_duality_and_the_sum_of_the_indicators(dim, seed):
    domain = random_cube(dim, seed)
    A = (np.eye(dim) + 0.3).tolist()
    problem = JumpingCoefficients(
        A=A, f=2, g=-1, u_D=lambda x: x[0] - 2 * x[1], dirichlet=["left", "top"]
    )
    result = solve(problem, domain, max_levels=1)
    primal, dual = toolbox.discrete_energies(problem, result.u_cr, result.z, domain)
    assert primal == pytest.approx(dual, rel=1e-12)
    upper, lower = toolbox.energies(problem, result.u, result.z, domain)
    assert (result.lower, result.upper) == pytest.approx((lower, upper), rel=1e-12)
    assert owned(result.indicators).min() >= 0
    assert owned(result.indicators).sum() == pytest.approx(upper - lower, rel=1e-9)


def test_strong_duality_of_a_nonlinear_vector_energy(dim):
    problem = ConvexEnergy(
        phi=lambda x, r: inner(r, r) ** 1.5 / 3,
        phi_star=lambda x, s: inner(s, s) ** 0.75 / 1.5,
        psi=lambda x, v: inner(v, v),
        psi_star=lambda x, t: inner(t, t) / 4,
        shape=(2,),
        f=(1, -2),
    )
    result = solve(problem, domain := random_cube(dim, 3), max_levels=1)
    primal, dual = toolbox.discrete_energies(problem, result.u_cr, result.z, domain)
    assert primal == pytest.approx(dual, rel=1e-10)


@seeds
def test_prager_synge(dim, seed):
    problem = Poisson(f=2, g={"right": 1}, dirichlet="left")
    result = solve(problem, domain := random_cube(dim, seed), max_levels=1)
    x = ufl.SpatialCoordinate(domain.mesh)
    u = 3 * x[0] - x[0] ** 2
    error = assemble(((grad(result.u) - grad(u)) ** 2 + (result.z - grad(u)) ** 2) / 2 * dx)
    assert result.gap == pytest.approx(error, rel=1e-11)
    assert toolbox.total_error(problem, result, u) == pytest.approx(error, rel=1e-11)
    assert toolbox.natural_error(result, u) == pytest.approx(2 * error, rel=1e-11)


def test_the_gap_is_the_total_error_of_a_nonlinear_problem(dim):
    problem = PDirichlet(p=3, f=1, dirichlet="left")
    result = solve(problem, random_cube(dim, 4), max_levels=1)
    error = toolbox.total_error(problem, result, lambda x: (1 - (1 - x[0]) ** 1.5) / 1.5)
    assert error <= result.gap <= 1.03 * error  # The gap includes its quadrature error.


def test_quasi_interpolants_commute(dim):
    mesh = random_cube(dim, 5).mesh
    x = ufl.SpatialCoordinate(mesh)
    v, y = smooth(x), smooth(x) * x
    for interpolant, operator, field in (
        (toolbox.cr_interpolant, grad, v),
        (toolbox.rt_interpolant, div, y),
        (toolbox.rt_interpolant, div, ufl.outer(x, y)),
    ):
        miss = operator(interpolant(field, mesh)) - toolbox.cell_projection(operator(field), mesh)
        assert assemble(inner(miss, miss) * dx) < 1e-20


def test_facet_projection_and_node_average_keep_affine_functions(dim):

    mesh = random_cube(dim, 6).mesh
    x = ufl.SpatialCoordinate(mesh)
    means = toolbox.facet_projection(1 + 2 * x[1], mesh)
    mesh.topology.create_connectivity(dim - 1, dim)
    midpoints = compute_midpoints(mesh, dim - 1, np.arange(len(means), dtype=np.int32))
    np.testing.assert_allclose(means, 1 + 2 * midpoints[:, 1], rtol=1e-13)
    average = toolbox.node_average(toolbox.cr_interpolant(x, mesh), weights=1 + x[0])
    assert assemble((average - x) ** 2 * dx) < 1e-26


@pytest.mark.parametrize("problem", [Poisson, lambda **data: PDirichlet(p=2, **data)])
def test_a_priori_identity(dim, problem):
    def u(x):
        return x[0] ** 3 * x[1] - x[len(x) - 1] ** 2

    problem = problem(f=lambda x: -div(grad(u(x))), u_D=u)
    sides = toolbox.a_priori_identity(problem, solve(problem, random_cube(dim, 7), max_levels=1), u)
    assert sides.discrete_error > 1e-6
    assert sides.discrete_error == pytest.approx(sides.interpolation_gap, rel=1e-8)


def test_inverse_marini_of_a_mixed_solve(dim):
    mesh = random_cube(dim, 8).mesh
    f, cell = random_function(mesh, ("DG", 0), 8), mesh.basix_cell()
    pair = [basix.ufl.element("RT", cell, 1), basix.ufl.element("DG", cell, 0)]
    space = fem.functionspace(mesh, basix.ufl.mixed_element(pair))
    (z, mean), (y, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    z_h, mean_h = (
        LinearProblem(
            (dot(z, y) + mean * div(y) + div(z) * q) * dx(degree=1),
            -f * q * dx,
            petsc_options_prefix="mixed_",
            petsc_options={"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        )
        .solve()
        .split()
    )
    u_cr = toolbox.inverse_marini(z_h.collapse(), mean_h.collapse(), mesh)
    expected = solve(Poisson(f=f), mesh, max_levels=1).u_cr
    np.testing.assert_allclose(owned(u_cr), owned(expected), atol=1e-12)


def test_marini_refuses_what_solves_no_discrete_problem(dim):
    mesh = random_cube(dim, 9).mesh
    with pytest.raises(InputError, match="normal components jump"):
        toolbox.marini(grad(random_function(mesh, ("CR", 1), 9)), 1, mesh)


def test_energies_take_a_coefficient_that_reaches_zero():
    problem = JumpingCoefficients(A=lambda x: x[0] ** 2, f=1)
    domain = domains.box([0, 0], [1, 1], 4)
    found = toolbox.energies(problem, lambda x: x[0], lambda x: (x[0], 0), domain)
    assert found == pytest.approx((-1 / 3, -1 / 2))
