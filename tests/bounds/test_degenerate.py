"""Data at the edge of what numbers can hold give bounds, or an error that names the cause."""

import pytest
import ufl
from helpers import assert_brackets

from cr_rt_duality import InputError, SolverError, domains, problems, solve
from cr_rt_duality.quantities import Flux, Mean

pytestmark = pytest.mark.slow

ENDS = ["left", "right"]


def cube(dim, size=1.0):
    return domains.box([0] * dim, [size] * dim, 2)


@pytest.mark.parametrize(
    "problem",
    [
        problems.Poisson(f=1e-200),
        problems.Poisson(f=1e200),
        problems.Poisson(u_D=lambda x: 1e-170 * x[0]),
        problems.JumpingCoefficients(A=1e300, f=1),
        problems.PDirichlet(p=20, u_D=lambda x: 1e-10 * x[0]),
    ],
)
def test_squares_beyond_double_precision_are_refused(dim, problem):
    with pytest.raises(InputError, match=r"beyond the range of double precision.*units"):
        solve(problem, cube(dim), quantities={"q": Mean()}, degree=1)


@pytest.mark.parametrize("size", [1e-100, 1e100])
def test_an_own_energy_in_extreme_units(size):
    problem = problems.ConvexEnergy(
        phi=lambda x, r: r**2 / 2,
        phi_star=lambda x, s: s**2 / 2,
        f=lambda x: size * x[0],
        dirichlet="left",
    )
    assert_brackets(solve(problem, domains.box([0, 0], [1, 1], 4), max_levels=1), -(size**2) / 15)


@pytest.mark.parametrize("f", [1e-31, 1e31])
def test_a_power_law_in_extreme_units(dim, f):
    result = solve(problems.PDirichlet(p=4, f=f, dirichlet="left"), cube(dim, 1e-6), max_levels=1)
    assert_brackets(result, energy := -9 / 28 * (1e-6 * f) ** (4 / 3) * 1e-6**dim)
    assert result.gap < abs(energy)


def test_a_tiny_box(dim):
    result = solve(problems.Poisson(f=1, dirichlet="left"), cube(dim, 1e-20), max_levels=1)
    assert_brackets(result, -(1e-20 ** (dim + 2)) / 6)
    with pytest.raises(InputError, match="as small as the rounding"):
        domains.box([1e15] * dim, [1e15 + 1] * dim, 2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "problem",
    [
        problems.Obstacle(f=-1, chi=-1e100, dirichlet="left"),
        problems.Signorini(f=-1, chi=-1e100, contact="right", dirichlet="left"),
        problems.Torsion(f=-1, yield_stress=1e100, dirichlet="left"),
    ],
)
def test_a_constraint_that_is_as_good_as_absent(dim, problem, degree):
    result = solve(problem, cube(dim), degree=degree, max_levels=1)
    assert_brackets(result, -1 / 6)
    assert result.gap < {1: 0.05, 2: 1e-4}[degree]


@pytest.mark.parametrize("level", [0, 300])
def test_a_constant_solution_with_psi(level):
    problem = problems.ConvexEnergy(
        phi=lambda x, r: r**2 / 2,
        phi_star=lambda x, s: s**2 / 2,
        psi=lambda x, v: 2 * (v - level) ** 2,
        psi_star=lambda x, t: t**2 / 8 + level * t,
        dirichlet=(),
    )
    result = solve(problem, domains.box([0, 0], [1, 1], 4), quantities={"q": Mean()}, tol=1e-3)
    assert result.converged
    assert result.quantities["q"].lower <= level <= result.quantities["q"].upper


BINGHAM = problems.ConvexEnergy(
    phi=lambda x, r: r**2 / 2 + ufl.sqrt(r**2),
    phi_star=lambda x, s: ufl.max_value(ufl.sqrt(s**2) - 1, 0) ** 2 / 2,
    f=1,
)
AT_REST = {
    "p = 3": (problems.PDirichlet(p=3), 0),
    "p = 20": (problems.PDirichlet(p=20), 0),
    "p(x)": (problems.PDirichlet(p=lambda x: 1.5 + x[0], u_D=293.15), 293.15),
    "no conjugate": (problems.ConvexEnergy(phi=lambda x, r: r**2, u_D=293.15), 293.15),
    "below its yield stress": (BINGHAM, 0),
}


@pytest.mark.parametrize("degree", [1, "auto"])
@pytest.mark.parametrize("name", AT_REST)
def test_the_mean_of_a_nonlinear_problem_at_rest(name, degree):
    problem, level = AT_REST[name]
    square = domains.box([0, 0], [1, 1], 4)
    result = solve(problem, square, quantities={"q": Mean()}, tol=1e-3, degree=degree, max_levels=8)
    assert_brackets(result, 0)
    assert result.converged
    assert result.quantities["q"].lower <= level <= result.quantities["q"].upper


@pytest.mark.parametrize("place", [0, 300, 1e4])
def test_a_hanging_body_far_from_the_origin(place):
    problem = problems.Elasticity(
        young=2e11, poisson=0, plane="stress", dirichlet=(), f=(0, -8e7), g={"top": (0, 1e7)}
    )
    result = solve(problem, domains.box([place] * 2, [place + 0.125] * 2, 4), degree="auto")
    assert_brackets(result, -1e14 / 64 / 6 / 2e11)
    assert result.converged


def test_loads_that_balance_up_to_rounding():
    pull = {"left": (-1e7 * (1 + 1e-12), 0), "right": (1e7, 0)}
    problem = problems.Elasticity(young=2e11, poisson=0.3, plane="stress", dirichlet=(), g=pull)
    result = solve(problem, domains.box([0, 0], [1, 1], 4), max_levels=1)
    assert result.guaranteed
    assert [result.lower, result.upper] == pytest.approx([-250, -250], rel=1e-9)


def test_torsion_without_a_load(dim):
    problem = problems.Torsion(dirichlet=ENDS)
    result = solve(problem, cube(dim), quantities={"q": Flux("left")}, tol=1e-4)
    assert result.converged
    assert result.quantities["q"].lower <= 0 <= result.quantities["q"].upper


def test_a_load_that_is_all_rounding():
    result = solve(problems.Poisson(f=lambda x: ufl.sin(1e18 * x[0])), cube(2), max_levels=1)
    assert result.lower <= 0 <= result.upper < 1


def test_overflow_is_a_failed_level(dim):
    with pytest.raises(SolverError, match="orders of magnitude"):
        solve(problems.Torsion(f=1, yield_stress=1e300), cube(dim))


def test_an_obstacle_that_touches_the_zero_solution_at_nodes(dim):
    problem = problems.Obstacle(chi=lambda x: -((x[0] - 0.5) ** 2), dirichlet=ENDS)
    result = solve(problem, cube(dim), quantities={"q": Flux("left")}, degree=1, max_levels=2)
    assert "rounding" not in result.reason
    for record in result.history:
        assert -1 < record.quantities["q"].lower <= 0 <= record.quantities["q"].upper < 1
