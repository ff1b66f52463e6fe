"""Poisson's problem and jumping coefficients at higher degrees, against exact energies."""

import numpy as np
import pytest
import ufl
from cases import KELLOGG, LSHAPE_ENERGY, SLIT_ENERGY, cube, slabs, with_regions
from helpers import assemble, assert_brackets, owned, random_cube, slope, with_ghosts
from ufl import div, dot, dS, dx, exp, grad, sin
from ufl.domain import extract_unique_domain

from cr_rt_duality import InputError, domains, solve, toolbox
from cr_rt_duality.problems import ROF, JumpingCoefficients, Poisson
from cr_rt_duality.solvers.petsc.limits import LIMITS

ENDS = {"dirichlet": ["left", "right"]}
EVERY = [*((2, k) for k in range(2, 9)), *((3, k) for k in range(2, 6))]
WAVE_ENERGY = (np.e**2 - 1) / 4


def wave(x):
    return exp(x[0]) * sin(x[1])


def assert_strictly_brackets(result, energy):
    """With no allowance but for the rounding of the exact energy itself."""
    for record in result.history:
        assert record.guaranteed
        assert record.lower - 5e-16 * abs(energy) <= energy <= record.upper + 5e-16 * abs(energy)


@pytest.mark.parametrize(("dim", "degree"), EVERY)
def test_a_polynomial_of_the_degree_is_found_at_once(dim, degree):
    A = ufl.as_matrix([[3, 1, 0][:dim], [1, 2, 0.5][:dim], [0, 0.5, 1]][:dim])

    def u(x):
        return ((1 + x[0] - 2 * x[1] + x[dim - 1] / 2) / 2) ** degree

    def g(x):
        return dot(A * grad(u(x)), ufl.FacetNormal(extract_unique_domain(x)))

    domain = random_cube(dim, degree, 2)
    problem = JumpingCoefficients(A=A, f=lambda x: -div(A * grad(u(x))), g=g, u_D=u, **ENDS)
    result = solve(problem, domain, degree=degree, rtol=1e-10)
    assert [record.degree for record in result.history] == [result.degree] == [degree]
    assert result.error_bound < 1e-10
    x = ufl.SpatialCoordinate(domain.mesh)
    for miss in (result.u - u(x), result.z - A * grad(u(x))):
        assert toolbox.integrate(miss**2, domain) < 1e-22
    means = toolbox.cr_interpolant(u, domain)
    np.testing.assert_allclose(owned(result.u_cr), owned(means), atol=1e-10)
    on_a_facet = degree if dim == 2 else degree * (degree + 1) // 2
    assert result.dofs == len(owned(means)) * on_a_facet


@pytest.mark.parametrize("is_direct", [True, False])
def test_the_pair_is_admissible_and_the_gap_is_its_error(dim, is_direct, monkeypatch):
    monkeypatch.setitem(LIMITS, "higher order", (10**6 * is_direct,) * 2)
    mesh = with_ghosts(lambda comm: random_cube(dim, 2, 3, comm))
    x, normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    problem = Poisson(f=lambda x: 12 * x[0] ** 2, dirichlet=lambda x: x[0] * (1 - x[0]) < 1e-9)
    result = solve(problem, mesh, degree=3, max_levels=1)
    z, u = result.z, x[0] - x[0] ** 4
    assert (z.ufl_element().family_name, z.ufl_element().degree) == ("RT", 3)
    assert assemble((div(z) + 12 * x[0] ** 2) ** 2 * dx + ufl.jump(z, normal) ** 2 * dS) < 1e-18
    error = assemble((grad(result.u - u) ** 2 + (z - grad(u)) ** 2) / 2 * dx)
    assert result.gap == pytest.approx(error, rel=1e-5)
    assert_strictly_brackets(result, -9 / 14)


def smooth_cases():
    def flow(x):
        return dot(grad(wave(x)), ufl.FacetNormal(extract_unique_domain(x)))

    # Two formulas that meet along a seam, and differ from each other beside it.
    by_parts = {
        "left": wave,
        "right": lambda x: wave(x) * ufl.cos(x[0] - 1) + (x[0] - 1) * exp(x[1]),
    }
    held = {"u_D": lambda x: x[0], **ENDS}
    return {
        "load": (Poisson(f=lambda x: sin(np.pi * x[0]), **ENDS), -1 / (4 * np.pi**2)),
        "curved": (Poisson(u_D=wave), WAVE_ENERGY),
        "offset": (Poisson(u_D=lambda x: 300 + 100 * wave(x)), 1e4 * WAVE_ENERGY),
        "seams": (Poisson(u_D=by_parts | {lambda x: x[1] * (1 - x[1]) < 1e-9: wave}), WAVE_ENERGY),
        "neumann": (Poisson(g=flow, dirichlet=()), -WAVE_ENERGY),
        "varying": (JumpingCoefficients(A=lambda x: 1 + x[0], **held), 0.5 / np.log(2)),
        "matrix": (
            JumpingCoefficients(
                A=lambda x: ufl.diag(ufl.as_vector([exp(x[0]), 1 + x[1], 2][: len(x)])), **held
            ),
            0.5 / (1 - 1 / np.e),
        ),
    }


@pytest.mark.parametrize("name", smooth_cases())
@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 4), (2, "auto"), pytest.param(3, "auto", marks=pytest.mark.slow)]
)
def test_smooth_data_reach_ten_digits(name, dim, degree):
    problem, energy = smooth_cases()[name]
    if name == "seams" and dim == 3:
        sides = [*problem.u_D]
        problem = Poisson(u_D=problem.u_D, dirichlet=sides)
    result = solve(problem, random_cube(dim, 1, 2), degree=degree, rtol=1e-10)
    assert result.converged
    assert result.dofs < (6000 if dim == 2 else 60_000)
    assert_strictly_brackets(result, energy)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("theta", [None, 0.7])
def test_the_slope_at_a_corner_is_the_degree(degree, theta):
    limit = 15_000 if theta is None else 10_000
    result = solve(
        Poisson(f=1), domains.lshape(1), degree=degree, theta=theta, tol=0, max_dofs=limit
    )
    assert_brackets(result, LSHAPE_ENERGY)
    assert limit / 2 < result.dofs <= limit
    # While the layers at the corner are a good part of the mesh, the slope is steeper.
    assert slope(result, span=4) < -0.9 * degree


@pytest.mark.parametrize(
    ("domain", "energy"), [(domains.lshape, LSHAPE_ENERGY), (domains.slit, SLIT_ENERGY)]
)
def test_auto_finds_the_corners(domain, energy):
    result = solve(Poisson(f=1), domain(), degree="auto", tol=1e-11)
    assert_brackets(result, energy)
    assert result.converged
    assert len(result.history) <= 5
    assert result.dofs < 20_000


@pytest.mark.slow
def test_auto_grades_towards_edges():
    result = solve(Poisson(f=1), domains.fichera(), degree="auto", tol=1e-4)
    assert result.converged
    assert result.dofs < 200_000
    # These are the bounds of another program.
    assert result.lower <= -0.1989615
    assert result.upper >= -0.1990004


@pytest.mark.slow
def test_auto_on_the_checkerboard():
    result = solve(KELLOGG.problem, KELLOGG.domain(), degree="auto", rtol=1e-3)
    assert_brackets(result, KELLOGG.energy)
    assert result.converged
    assert len(result.history) <= 8


def strip_energy(length):
    n = np.arange(1, 200_000, 2.0)
    return -length / 24 + 8 / np.pi**5 * (np.tanh(n * np.pi * length / 2) / n**5).sum()


@pytest.mark.parametrize("name", ["strip", "plate", "anisotropy", "layers"])
def test_auto_closes_stretched_and_anisotropic_cases(name):
    weak = {"A": ((1, 0), (0, 1e-4)), "f": 1}
    problem, domain, energy = {
        "strip": (Poisson(f=1), domains.box([0, 0], [100, 1], 16), strip_energy(100)),
        "plate": (
            Poisson(f=1, dirichlet=["top", "bottom"]),
            domains.box([0, 0, 0], [1, 1, 0.02], 4),
            -1e-6 / 3,
        ),
        "anisotropy": (JumpingCoefficients(**weak, **ENDS), cube(2, 4), -1 / 24),
        "layers": (JumpingCoefficients(**weak), cube(2, 4), strip_energy(100) / 100),
    }[name]
    result = solve(problem, domain, degree="auto", rtol=1e-5, max_dofs=30_000)
    assert result.converged
    assert_brackets(result, energy)


@pytest.mark.parametrize("degree", [3, "auto"])
def test_an_interface_inside_cells(dim, degree):
    case = slabs(dim)["jumping"]
    result = solve(case.problem, case.domain(), degree=degree, max_dofs=10_000 * (dim - 1))
    assert_brackets(result, case.energy)
    assert result.gap < result.history[0].gap / (10 if dim == 2 else 1.5)


@pytest.mark.parametrize("contrast", [1e-9, 1e9])
def test_a_floating_layer_of_high_contrast(dim, contrast):
    domain = with_regions(cube(dim, 4), lambda x: abs(x[0] - 0.5) < 0.25)
    problem = JumpingCoefficients(A={0: 1, 1: contrast}, u_D=lambda x: x[0], **ENDS)
    result = solve(problem, domain, degree=3, rtol=1e-8)
    assert (result.converged, len(result.history)) == (True, 1)
    assert_strictly_brackets(result, 1 / (1 + 1 / contrast))


@pytest.mark.parametrize("options", [{"pc_type": "jacobi", "ksp_max_it": 2}, {"pc_type": "gamg"}])
def test_inexact_solves_give_true_bounds(dim, options):
    problem = Poisson(u_D=wave)
    result = solve(problem, random_cube(dim, 3, 3), degree=3, max_levels=1, petsc_options=options)
    assert_strictly_brackets(result, WAVE_ENERGY)
    assert (result.gap < 1e-5) == (len(options) == 1)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_rounding_is_inside_the_bounds(dim, scale):
    problem = Poisson(f=3 * scale, u_D=7 * scale, dirichlet="left")
    result = solve(problem, random_cube(dim, 4), degree=2, tol=0, max_levels=5)
    assert_strictly_brackets(result, -22.5 * scale**2)
    assert 0 < result.gap < 1e-11 * abs(result.upper)
    assert (len(result.history), "rounding" in result.reason) == (1, True)


def test_a_tolerance_just_above_rounding_is_met():
    result = solve(Poisson(f=1), domains.lshape(), degree="auto", rtol=3e-13)
    assert result.converged


def test_iterations_do_not_grow_with_the_mesh():
    result = solve(Poisson(f=1), domains.fichera(), degree=2, theta=1, max_levels=3)
    assert 1 < result.history[-1].iterations <= result.history[-2].iterations + 1 < 10


def test_auto_keeps_to_the_limit_on_the_unknowns(dim):
    domain = domains.lshape() if dim == 2 else domains.fichera()
    for limit in (1000, 3000):
        result = solve(Poisson(f=1), domain, degree="auto", tol=1e-13, max_dofs=limit)
        assert max(record.dofs for record in result.history) <= limit
        assert "max_dofs" in result.reason


@pytest.mark.parametrize("degree", [0, 9, 2.5, "2", "fast", True, [2]])
def test_other_degrees_are_refused(degree):
    with pytest.raises(InputError, match='offers 1, 2, 3, 4, 5, 6, 7, 8 and "auto"'):
        solve(Poisson(f=1), cube(2, 2), degree=degree)


def test_the_offered_degrees_depend_on_the_problem_and_the_dimension():
    with pytest.raises(InputError, match='3D Poisson offers 1, 2, 3, 4, 5 and "auto"'):
        solve(Poisson(f=1), cube(3, 1), degree=6)
    problem = ROF(image=lambda x: x[0], alpha=1)
    with pytest.raises(InputError, match='ROF offers 1 and "auto"'):
        solve(problem, cube(2, 2), degree=2)
    assert solve(problem, cube(2, 2), degree="auto", max_levels=1).degree == 1


@pytest.mark.parametrize("degree", [2, 5, 8])
@pytest.mark.parametrize(("origin", "shift"), [(1e3, 0), (1e7, 0), (0, 300), (0, 1e6)])
def test_boundary_values_that_lose_digits(degree, origin, shift):
    def u_D(x):
        a, b = x[0] - origin, x[1] - origin
        return (a + shift) ** 2 - b**2 - shift**2 - 2 * shift * a

    result = solve(Poisson(u_D=u_D), cube(2, 3, origin, origin + 1), degree=degree, max_levels=1)
    assert_strictly_brackets(result, 4 / 3)
    assert result.gap < 1e-13 * (1 + 10 * origin + shift**2)


def test_a_load_in_map_coordinates():
    problem = Poisson(f=lambda x: sin(np.pi * (x[0] - 5e6) / 100), **ENDS)
    result = solve(problem, cube(2, 3, 5e6, 5e6 + 100), degree="auto", rtol=1e-12)
    assert_strictly_brackets(result, -1e8 / (4 * np.pi**2))
    assert "rounding" in result.reason


def test_auto_at_extremes_of_shape_and_contrast():
    thin = solve(Poisson(f=1, **ENDS), domains.box([0, 0], [1, 1e-6], 4), degree="auto")
    assert_brackets(thin, -1e-6 / 24)
    problem = JumpingCoefficients(
        A=lambda x: ufl.conditional(x[0] < 0.5, 1, 1e12), dirichlet="left", g={"right": 1}
    )
    stiff = solve(problem, cube(2, 4), degree="auto", rtol=1e-4)
    assert_brackets(stiff, -(1 + 1e-12) / 4)
    assert thin.converged
    assert stiff.converged


def test_a_run_that_rounding_ruins_ends_with_its_last_good_level(monkeypatch):
    exact, levels = Poisson._solve, []

    def spoilt(problem, data, task):
        """From the third level on, the function is as far off as rounding can leave it."""
        levels.append(found := exact(problem, data, task))
        v = found.v if len(levels) < 3 else found.v.with_nodal(1.5 * found.v.nodal)
        return type(found)(**vars(found) | {"v": v})

    monkeypatch.setattr(Poisson, "_solve", spoilt)
    problem = Poisson(f=lambda x: x[0] ** 2, **ENDS)
    result = solve(problem, cube(2, 4), degree=2, theta=1, rtol=1e-12, max_dofs=30_000)
    assert (len(levels), len(result.history)) == (3, 2)
    assert_brackets(result, -1 / 224)
    assert "thin cells" in result.reason
    assert result.gap <= 30 * min(record.gap for record in result.history)


def test_a_constant_solution_ends_at_rounding(dim):
    exact = solve(Poisson(u_D=3), cube(dim, 2), degree="auto")
    assert (exact.converged, len(exact.history), exact.upper, exact.gap) == (True, 1, 0, 0)
    blurred = Poisson(u_D=lambda x: 0.3 * x[0] + 0.3 * (10 - x[0]))
    result = solve(blurred, cube(dim, 2), degree="auto")
    assert (len(result.history), "rounding" in result.reason) == (1, True)
    assert result.lower <= 0 <= result.upper


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3])
def test_boundary_values_face_by_face(degree):
    faces = {"left": lambda x: sin(x[1]), "right": lambda x: np.e * sin(x[1]), "front": 0}
    faces |= {"back": lambda x: exp(x[0]) * np.sin(1), "top": wave, "bottom": wave}
    by_faces, whole = (
        solve(Poisson(u_D=u_D), cube(3, 2), degree=degree, max_levels=1) for u_D in (faces, wave)
    )
    assert_brackets(by_faces, WAVE_ENERGY)
    assert by_faces.gap < 2 * whole.gap
