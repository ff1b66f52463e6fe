"""The nonlinear, constrained and Stokes problems at higher degrees, against exact energies."""

import numpy as np
import pytest
import ufl
from cases import COLLIDING_FLOW, OBSTACLE, SIGNORINI, cube, slabs
from dolfinx import fem
from helpers import WORLD, assert_brackets, interpolated, owned, random_cube
from ufl import cos, div, exp, grad, sin

from cr_rt_duality import InputError, certify, domains, solve, toolbox
from cr_rt_duality.problems import ConvexEnergy, Obstacle, PDirichlet, Signorini, Stokes, Torsion

slow = pytest.mark.slow
ENDS = {"dirichlet": ["left", "right"]}


def densely(expression, mesh, on_bottom=False):
    """Values by DOLFINx at 200 random points of each cell, or of its facet on the bottom."""
    dim = mesh.topology.dim
    points = np.random.default_rng(0).dirichlet(np.full(dim + 1, 0.6), 200)
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    if on_bottom:
        points = np.concatenate([points * (np.arange(dim + 1) != i) for i in range(dim + 1)])
        points /= points.sum(axis=1, keepdims=True)
    both = ufl.as_vector([expression, ufl.SpatialCoordinate(mesh)[dim - 1]])
    options = {"cffi_extra_compile_args": ["-O0"]}
    found = fem.Expression(both, points[:, 1:], jit_options=options).eval(mesh, cells)
    values, heights = np.concatenate(WORLD.allgather(found.reshape(-1, 2))).T
    return values[heights < 1e-13] if on_bottom else values


def half_square(x, r):
    return ufl.inner(r, r) / 2


def swirl(x):
    return (-x[1], x[0], x[0] * x[1])[: len(x)]


def potential_flow(x):
    return (exp(x[0]) * sin(x[1]), exp(x[0]) * cos(x[1]), 0)[: len(x)]


@pytest.mark.parametrize("name", ["p-dirichlet", "obstacle", "signorini", "torsion", "stokes"])
@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 2), (2, "auto"), pytest.param(3, "auto", marks=slow)]
)
def test_slabs_are_bracketed_and_close(name, dim, degree):
    case, rtol = slabs(dim)[name], 1e-5 if dim == 2 else 3e-3
    result = solve(case.problem, random_cube(dim, 1, 2), degree=degree, rtol=rtol, max_dofs=60_000)
    assert_brackets(result, case.energy)
    assert result.converged


def polynomial_cases(dim, k):
    across = (0, 1, 0)[:dim]
    return {
        "p": (PDirichlet(p=2, f=lambda x: x[0] ** (k - 2), dirichlet="left"), -1 / k / (2 * k - 1)),
        "affine": (PDirichlet(p=3.3, u_D=lambda x: 2 * x[0]), 2**3.3 / 3.3),
        "reaction": (
            ConvexEnergy(
                phi=half_square,
                phi_star=half_square,
                psi=half_square,
                psi_star=half_square,
                f=lambda x: x[0] ** 2 - 2,
                u_D=lambda x: x[0] ** 2,
            ),
            4 / 3 - 1 / 10,
        ),
        # u = chi = x² everywhere, with the multiplier 1.
        "obstacle": (Obstacle(f=-3, chi=lambda x: x[0] ** 2, u_D=lambda x: x[0] ** 2), 5 / 3),
        "signorini": (slabs(dim)["signorini"].problem, slabs(dim)["signorini"].energy),
        "torsion": (Torsion(f=0.5, dirichlet="left"), -1 / 24),
        "stokes": (
            Stokes(f=lambda x: [c * x[0] ** (k - 2) for c in across], dirichlet="left"),
            -1 / k / (2 * k - 1),
        ),
    }


@pytest.mark.parametrize("name", polynomial_cases(2, 2))
@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 2), (2, 4), (3, 2), pytest.param(3, 3, marks=slow)]
)
def test_a_polynomial_solution_ends_on_the_first_level(name, dim, degree):
    problem, energy = polynomial_cases(dim, degree)[name]
    degree = 2 if name == "torsion" else degree
    result = solve(problem, random_cube(dim, 5, 2), degree=degree, rtol=1e-8, max_levels=2)
    assert_brackets(result, energy)
    assert (result.converged, len(result.history)) == (True, 1)


@pytest.mark.parametrize(
    ("problem", "tolerance", "dofs"),
    [
        (PDirichlet(p=4, f=1), {"tol": 1e-6}, 20_000),
        (PDirichlet(p=1.5, f=1), {"tol": 5e-8}, 20_000),
        (Obstacle(f=-8, chi=-0.25), {"tol": 5e-6}, 30_000),
        pytest.param(Torsion(f=5), {"tol": 2e-4}, 40_000, marks=slow),
        (Stokes(f=swirl), {"rtol": 1e-6}, 150_000),
    ],
)
def test_auto_on_the_l_shape(problem, tolerance, dofs):
    result = solve(problem, domains.lshape(), degree="auto", max_dofs=dofs, **tolerance)
    assert (result.converged, result.guaranteed) == (True, True)
    others = [*result.history, *solve(problem, domains.lshape(), rtol=1e-2).history]
    assert max(record.lower for record in others) <= min(record.upper for record in others)


@pytest.mark.parametrize("case", [OBSTACLE, SIGNORINI, COLLIDING_FLOW])
@pytest.mark.slow
def test_auto_on_the_known_solutions(case):
    result = solve(case.problem, case.domain(), degree="auto", rtol=1e-6)
    assert_brackets(result, case.energy)
    assert result.converged
    assert result.dofs < 20_000


@pytest.mark.parametrize("name", ["soap film", "no conjugate", "vector", "varying p"])
def test_energies_that_are_no_polynomials_reach_many_digits(name):
    def cubic(x, r):
        return ufl.inner(r, r) ** 1.5 / 3

    def its_conjugate(x, s):
        return ufl.inner(s, s) ** 0.75 / 1.5

    problem, energy = {
        # The flux is (1 − x) / 2.
        "soap film": (
            ConvexEnergy(
                phi=lambda x, r: ufl.sqrt(1 + r**2),
                phi_star=lambda x, s: -ufl.sqrt(1 - s**2),
                f=0.5,
                dirichlet="left",
            ),
            np.sqrt(3) / 4 + np.pi / 6,
        ),
        "no conjugate": (
            ConvexEnergy(phi=lambda x, r: ufl.sqrt(1 + r**2), f=0.5, dirichlet="left"),
            np.sqrt(3) / 4 + np.pi / 6,
        ),
        "vector": (
            ConvexEnergy(
                phi=cubic, phi_star=its_conjugate, f=(0.6, 0.8), shape=(2,), dirichlet="left"
            ),
            -1 / 3.75,
        ),
        # The flux is 1.
        "varying p": (
            PDirichlet(p=lambda x: 2 + x[0], g={"right": 1}, dirichlet="left"),
            np.log(1.5) - 1,
        ),
    }[name]
    result = solve(problem, random_cube(2, 3, 3), degree=4, rtol=1e-7, max_dofs=30_000)
    assert_brackets(result, energy)
    assert result.converged


def test_a_curved_obstacle_that_meets_the_boundary_values(dim):
    def chi(x):
        return exp(x[0]) * sin(x[1])

    result = solve(Obstacle(f=-3, chi=chi, u_D=chi), cube(dim, 2), degree=6 - dim, rtol=1e-4)
    assert_brackets(result, (np.e**2 - 1) / 4 + 3 * (np.e - 1) * (1 - np.cos(1)))
    assert len(result.history) == 1


OBSTACLES = {
    "curved": lambda x: 0.3 * exp(-9 * sum((c - 0.5) ** 2 for c in x)) - 0.1,
    "kinked": lambda x: 0.25 - abs(x[0] - 0.45) - sum(abs(c - 0.5) for c in list(x)[1:]) * 0.7,
}


@pytest.mark.parametrize("name", OBSTACLES)
@pytest.mark.parametrize(("dim", "degree"), [(2, 3), pytest.param(3, 2, marks=slow)])
def test_the_solution_is_above_the_obstacle_everywhere(name, dim, degree):
    chi = OBSTACLES[name]
    result = solve(
        Obstacle(f=-3, chi=chi), random_cube(dim, 2, 3), degree=degree, max_levels=4 - dim
    )
    mesh = result.domain.mesh
    assert result.guaranteed
    assert -1e-14 < densely(result.u - chi(ufl.SpatialCoordinate(mesh)), mesh).min() < 1e-2
    multiplier = densely(3 - div(result.z), mesh)
    assert multiplier.min() > -1e-9
    assert multiplier.max() > 3


@pytest.mark.parametrize(("dim", "degree"), [(2, 3), pytest.param(3, 2, marks=slow)])
def test_contact_holds_everywhere_on_the_boundary(dim, degree):
    def chi(x):
        return 0.1 * cos(7 * x[0] - 3) - 0.2 * abs(x[0] - 0.4) - 0.15

    problem = Signorini(f=-2, chi=chi, contact="bottom", dirichlet="top")
    result = solve(problem, random_cube(dim, 2, 3), degree=degree, max_levels=4 - dim)
    mesh = result.domain.mesh
    assert result.guaranteed
    height = densely(result.u - chi(ufl.SpatialCoordinate(mesh)), mesh, on_bottom=True)
    assert -1e-14 < height.min() < 1e-3
    pressure = densely(-result.z[dim - 1], mesh, on_bottom=True)
    assert pressure.min() > -1e-9
    assert pressure.max() > 1


def test_the_slope_is_within_the_yield_stress_everywhere(dim):
    problem = Torsion(f=9, yield_stress=lambda x: 1 + x[0] / 5)
    result = solve(problem, random_cube(dim, 2, 3), degree=2, max_levels=4 - dim)
    mesh = result.domain.mesh
    share = grad(result.u) ** 2 / problem.yield_stress(ufl.SpatialCoordinate(mesh)) ** 2
    assert 0.9 < densely(share, mesh).max() <= 1


@pytest.mark.parametrize(("dim", "degree"), [(2, 2), (2, 4), pytest.param(3, 3, marks=slow)])
def test_the_velocity_has_no_divergence_anywhere(dim, degree):
    result = solve(Stokes(f=swirl), random_cube(dim, 2, 2), degree=degree, max_levels=1)
    mesh = result.domain.mesh
    assert np.abs(densely(div(result.u), mesh)).max() < 1e-12
    assert np.abs(densely(grad(result.u)[0, 0], mesh)).max() > 1e-3


@pytest.mark.parametrize(
    ("dim", "degree", "rtol"),
    [(2, 1, 1e-2), (2, 2, 1e-5), (2, "auto", 1e-10), pytest.param(3, "auto", 1e-4, marks=slow)],
)
def test_a_curved_inflow_is_guaranteed(dim, degree, rtol):
    result = solve(Stokes(u_D=potential_flow), random_cube(dim, 1, 2), degree=degree, rtol=rtol)
    assert_brackets(result, (np.e**2 - 1) / 2)
    assert result.converged


def test_a_gradient_in_the_load_leaves_the_gap_alone(dim):
    def gap(size):
        problem = Stokes(f=lambda x: ufl.as_vector(swirl(x)) + size * grad(x[0] * x[1] ** 2))
        return solve(problem, cube(dim, 2), degree=2, max_levels=1).gap

    assert gap(1e5) == pytest.approx(gap(1e2), rel=1e-3)
    assert gap(1e5) < 2 * gap(0)


def test_the_pressure_of_a_channel():
    problem = Stokes(u_D=lambda x: (x[1] * (1 - x[1]), 0))
    result = solve(problem, cube(2, 3), degree=2)
    x = ufl.SpatialCoordinate(result.domain.mesh)
    assert toolbox.integrate((ufl.tr(result.z) / 2 + 1 - 2 * x[0]) ** 2, result.domain) < 1e-20
    assert np.abs(owned(result.fields["pressure"])).max() == pytest.approx(7 / 9)


@pytest.mark.parametrize("name", ["p", "obstacle", "stokes"])
def test_certify_is_sharp_for_quadratic_elements(name):
    def u(x):
        return sin(x[0] + 0.3) * exp(x[1] / 2)

    def load(x, p=2):
        return -div((grad(u(x)) ** 2) ** (p // 2 - 1) * grad(u(x)))

    problem, exact, power = {
        "p": (PDirichlet(p=4, f=lambda x: load(x, 4), u_D=u), u, 4),
        "obstacle": (Obstacle(f=lambda x: 0.75 * u(x), chi=-1, u_D=u), u, 2),
        "stokes": (Stokes(u_D=potential_flow), lambda x: ufl.as_vector(potential_flow(x)), 2),
    }[name]
    domain = random_cube(2, 1, 5)
    if name == "stokes":
        v = interpolated(
            domain.mesh, ("P", 2, (2,)), lambda x: np.exp(x[0]) * [np.sin(x[1]), np.cos(x[1])]
        )
    else:
        v = interpolated(domain.mesh, ("P", 2), lambda x: np.sin(x[0] + 0.3) * np.exp(x[1] / 2))
    miss = grad(v - exact(ufl.SpatialCoordinate(domain.mesh)))
    error = toolbox.integrate((miss**2) ** (power // 2), domain) ** (1 / power)
    result = certify(problem, v, domain=domain)
    assert result.guaranteed
    assert error <= result.error_bound < (2 if power == 2 else 100) * error


def test_torsion_offers_two_degrees():
    with pytest.raises(InputError, match='Torsion offers 1, 2 and "auto"'):
        solve(Torsion(f=1), cube(2, 2), degree=3)


@pytest.mark.parametrize(("p", "value"), [(1.3, 0), (1.3, 1), (3, 300)])
def test_a_constant_solution_ends_the_run_at_once(p, value):
    square = domains.box([0, 0], [1, 1], 2)
    result = solve(PDirichlet(p=p, u_D=value), square, degree=3, tol=1e-10)
    assert (result.converged, len(result.history)) == (True, 1)
    assert result.lower <= 0 <= result.upper


@pytest.mark.parametrize("length", [10, 1e4])
def test_water_at_rest_has_its_zero_energy_bracketed(length):
    tank = domains.box([0, 0], [length, length], 4)
    result = solve(Stokes(f=(0, -9810), viscosity=1e-3), tank, degree=4)
    assert result.lower <= 0 <= result.upper


@pytest.mark.parametrize("height", [3e-3, 1e-3])
def test_auto_keeps_to_the_degrees_that_a_thin_channel_bears(height):
    problem = Stokes(f=(1, 0), dirichlet=["top", "bottom"])
    result = solve(problem, domains.box([0, 0], [1, height], 4), degree="auto", rtol=1e-7)
    assert (result.converged, len(result.history)) == (True, 1)
    assert result.lower <= -(height**3) / 24 <= result.upper


@pytest.mark.slow
def test_a_power_with_a_curved_u_D_gains_from_the_degree_in_3d():
    def u(x):
        return ufl.exp(x[0] / 2) * (1 + ufl.sin(x[1]) / 2)

    def f(x):
        return -ufl.div(ufl.sqrt(ufl.grad(u(x)) ** 2) * ufl.grad(u(x)))

    problem, cube = PDirichlet(p=3, f=f, u_D=u), domains.box([0] * 3, [1] * 3, 2)
    result = solve(problem, cube, degree=4, max_levels=1)
    assert result.guaranteed
    assert result.lower <= 1.2049924521 <= result.upper < result.lower + 1e-6
