"""The terms c and robin, against closed forms."""

import numpy as np
import pytest
import ufl
from helpers import assert_brackets, interpolated, mesh_from, random_cube, slope
from random_profiles import check_problem

from cr_rt_duality import InputError, certify, domains, problems, solve, toolbox


def cube(dim, n=None):
    return domains.box([0] * dim, [1] * dim, n or (4 if dim == 2 else 2))


def assert_sharp(result, energy, factor=4):
    """The gap is the error of v plus that of the flux, which is of about the same size."""
    assert_brackets(result, energy)
    for record in result.history:
        assert record.gap <= factor * (record.upper - energy) + 1e-12 * abs(energy), record


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("c", [1e-8, 1, 1e4, 1e8])
def test_a_fin_is_bounded_sharply_at_any_c(dim, c, degree):
    problem = problems.Poisson(c=c, u_D=1, dirichlet="left")
    result = solve(problem, cube(dim), degree=degree, tol=0, max_levels=5 - dim)
    assert_sharp(result, np.sqrt(c) * np.tanh(np.sqrt(c)) / 2)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("robin", [1e-8, 1, 1e8])
def test_robin_alone_holds_the_solution(dim, robin, degree):
    problem = problems.Poisson(f=1, robin={"right": robin}, ambient=20, dirichlet=())
    result = solve(problem, random_cube(dim, 1), degree=degree, tol=0, max_levels=2)
    assert_sharp(result, -1 / 6 - 1 / (2 * robin) - 20)


@pytest.mark.parametrize("c", [1e-8, 1e8])
def test_a_balanced_load_with_c_alone(dim, c):
    problem = problems.Poisson(
        c=c, f=lambda x: (c + ufl.pi**2) * ufl.cos(ufl.pi * x[0]), dirichlet=()
    )
    result = solve(problem, cube(dim), degree=4, rtol=1e-6, max_levels=3)
    assert result.converged
    assert_brackets(result, -(c + np.pi**2) / 4)


@pytest.mark.parametrize("place", [0.5, 0.37], ids=["between cells", "inside cells"])
@pytest.mark.parametrize("c", [1e-8, 100, 1e8])
def test_c_vanishes_on_a_part(dim, c, place):
    problem = problems.Poisson(
        c=lambda x: ufl.conditional(x[0] > place, c, 0), g={"left": 1}, dirichlet=()
    )
    result = solve(problem, cube(dim), degree=2, tol=0, max_levels=5 - dim)
    assert_sharp(result, -(place + 1 / (np.sqrt(c) * np.tanh(np.sqrt(c) * (1 - place)))) / 2, 20)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_layer_of_the_flux_costs_no_more_than_its_energy(dim, degree):
    result = solve(
        problems.Poisson(c=1e8, g={"left": 1}, dirichlet=()), cube(dim), degree=degree, max_levels=1
    )
    assert_sharp(result, -0.5e-4, 5)


def manufactured(dim):
    """Varying data of every kind, for u = eˣ."""

    def robin(x):
        return 1 + x[1] ** 2

    problem = problems.JumpingCoefficients(
        A=np.diag([2.0, 0.5, 3][:dim]),
        c=lambda x: x[1],
        f=lambda x: (x[1] - 2) * ufl.exp(x[0]),
        dirichlet="left",
        u_D=1,
        robin={"right": robin},
        ambient=lambda x: np.e + 2 * np.e / robin(x),
    )
    squares, mass = (np.e**2 - 1) / 2, 2 * np.e**2 * np.pi / 4
    return problem, squares + squares / 4 - (0.5 - 2) * squares + mass


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_varying_data_converge_at_the_full_order(degree):
    problem, energy = manufactured(2)
    result = solve(problem, cube(2), degree=degree, theta=1, tol=0, max_levels=4 - degree // 3)
    assert_brackets(result, energy)
    assert slope(result) == pytest.approx(-degree, rel=0.1)


@pytest.mark.parametrize("degree", [1, 3])
def test_inexact_solves_give_true_bounds(dim, degree):
    problem, energy = manufactured(dim)
    options = {"pc_type": "jacobi", "ksp_max_it": 3}
    assert_brackets(
        solve(problem, cube(dim), degree=degree, max_levels=2, petsc_options=options), energy
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_certify_measures_the_error_with_both_terms(dim, degree):
    domain = cube(dim)
    v = interpolated(domain.mesh, ("Lagrange", degree), lambda x: 1 + 0.1 * x[0])
    problem = problems.Poisson(c=3, f=3, robin={"right": 5}, ambient=1, dirichlet=())
    error = np.sqrt(0.01 * (1 + 1 + 5))
    assert error <= certify(problem, v, domain=domain).error_bound <= 1.01 * error


@pytest.mark.parametrize(
    ("dim", "seed"),
    [(2, 18), (2, 27), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, 9), (3, 9)])],
)
def test_random_reactions_along_one_axis(dim, seed):
    assert check_problem(seed, dim, kind="reaction") == []


@pytest.mark.parametrize("robin", [lambda x: x[0] * (1 - x[0]), lambda x: ufl.sin(ufl.pi * x[0])])
def test_robin_may_vanish_on_whole_sides(dim, robin):
    problem = problems.Poisson(c=2, f=2, robin=robin, ambient=1, dirichlet=())
    assert_brackets(solve(problem, cube(dim, 3), degree=2, tol=1e-9), -1)


def test_the_toolbox_counts_c_and_robin():
    found = toolbox.energies(
        problems.Poisson(c=2, f=2, dirichlet=()), lambda x: x[0], lambda x: (x[1], 0), cube(2)
    )
    assert found == pytest.approx((1 / 2 + 1 / 3 - 1, -1 / 6 - 1))
    cooled = problems.Poisson(robin=2, ambient=3, dirichlet=())
    assert toolbox.energies(cooled, 1, (1, 0), cube(2)) == pytest.approx((16, -1))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"c": -1e-30}, "c must not be negative"),
        ({"robin": {"top": -1}}, r"robin\['top'\] must not be negative"),
        ({"c": lambda x: ufl.conditional(x[0] < 0.5, 1e8, -1e-6 * x[1])}, "c must not be negative"),
        ({"robin": lambda x: x[0] - 0.01}, "robin must not be negative"),
        ({"robin": 1, "ambient": {"top": 20}}, "ambient has no value"),
        ({"robin": {"top": 1}, "dirichlet": None}, "by default all of the boundary is Dirichlet"),
        ({"c": lambda x: 0 * x[0], "robin": {"top": 0}}, "incompatible"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        solve(problems.Poisson(**{"f": 1, "dirichlet": (), **data}), cube(2))


def test_each_part_of_the_mesh_needs_a_hold():
    mesh = mesh_from([[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [2, 1]], [[0, 1, 2], [3, 4, 5]])
    assert_brackets(solve(problems.Poisson(c=2, f=2, dirichlet=()), mesh), -1)
    with pytest.raises(InputError, match="nothing holds"):
        solve(problems.Poisson(c=lambda x: ufl.conditional(x[0] < 1.5, 1, 0), dirichlet=()), mesh)


def test_ambient_without_robin_gets_a_warning():
    problem = problems.Poisson(f=1, dirichlet="left", ambient=20)
    with pytest.warns(UserWarning, match="ambient has no effect without robin"):
        solve(problem, domains.box([0, 0], [1, 1], 2), max_levels=1)
