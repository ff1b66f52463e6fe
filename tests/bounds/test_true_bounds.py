"""Ordinary data that a sampled check would get wrong, each with its right value."""

import basix.ufl
import numpy as np
import pytest
import ufl
from cases import cube, with_regions
from dolfinx import fem
from helpers import assemble, assert_brackets, interpolated, random_function

from cr_rt_duality import InputError, certify, domains, solve
from cr_rt_duality.problems import (
    ROF,
    JumpingCoefficients,
    Obstacle,
    PDirichlet,
    Poisson,
    Signorini,
)

ENDS = ["left", "right"]


def distance_squared(x, *centre):
    return sum((x[i] - c) ** 2 for i, c in enumerate(centre))


def mollifier(x, radius, *centre):
    share = distance_squared(x, *centre) / radius**2
    return ufl.conditional(share < 1, ufl.exp(1 / (share - 1)), 0)


def test_a_small_smooth_source():
    problem = Poisson(f=lambda x: 2500 * mollifier(x, 0.02, 0.5, 0.5))
    result = solve(problem, cube(2, 4), rtol=0.02)
    assert_brackets(result, -0.0671016)
    assert result.converged


@pytest.mark.slow
def test_small_smooth_dirichlet_values():
    result = solve(Poisson(u_D=lambda x: mollifier(x, 0.02, 0.5, 0)), cube(2, 3), max_levels=3)
    assert_brackets(result, 0.09)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (Poisson(f=lambda x: 1 + 1e-12 / abs(x[0] - 0.31)), "f"),
        (JumpingCoefficients(A=lambda x: abs(x[0] - 0.5), f=1, dirichlet="left"), "A"),
    ],
)
def test_a_pole_at_the_end_of_a_branch_leaves_no_minimum(problem, name):
    assert solve(problem, cube(2, 4), max_levels=1).projected == (name,)


def test_a_comparison_with_a_steep_exponential():
    problem = Poisson(f=lambda x: ufl.min_value(1, ufl.exp(450 - 1000 * x[0])), dirichlet=ENDS)
    result = solve(problem, cube(2, 4), rtol=0.02)
    assert_brackets(result, -0.0101174)
    assert result.converged


def test_an_inclusion_written_with_high_powers():
    def A(x):
        return ufl.conditional(sum((50 * c - 20) ** 20 for c in x) < 1, 1e-3, 1)

    result = solve(JumpingCoefficients(A=A, u_D=lambda x: x[0]), cube(2, 4), max_dofs=2000)
    assert result.guaranteed
    assert max(level.lower for level in result.history) < 0.49845


@pytest.mark.parametrize(
    "g",
    [
        lambda x: np.where(x[0] == 1, 1.0, 0.0),
        lambda x: 1.0 * (x[0] != 0),
        lambda x: 1 if x[0] else 0,
    ],
)
def test_python_may_not_answer_a_question_about_values(g):
    with pytest.raises(InputError, match="does not look at its values"):
        solve(Poisson(f=1, g=g, dirichlet="left"), cube(2, 2))


def test_a_comparison_with_nan_is_false_as_in_dolfinx():
    def strip(x):
        return ufl.conditional(ufl.And(x[0] > 0.5, x[0] < 0.59), 1, 0)

    results = [
        solve(Poisson(f=f), cube(2, 4), rtol=0.01)
        for f in (lambda x: ufl.conditional(ufl.sqrt(x[0] - 0.5) < 0.3, 1, 0), strip)
    ]
    assert results[0].guaranteed
    assert max(r.lower for r in results) <= min(r.upper for r in results) < -4.4e-4


def test_a_macro_element_is_not_one_polynomial():
    domain = cube(2, 4)
    element = basix.ufl.element("iso", "triangle", 1)
    ridge = interpolated(domain.mesh, element, lambda x: np.isclose(x[0], 0.375))
    result = solve(Poisson(f=ridge, dirichlet=ENDS), domain, rtol=0.01)
    assert_brackets(result, -0.00160319)
    assert result.converged


def test_an_element_that_is_not_handled_is_refused():
    domain = cube(2, 2)
    element = basix.ufl.quadrature_element("triangle", degree=2)
    with pytest.raises(InputError, match="not one polynomial on each cell"):
        solve(Poisson(f=fem.Function(fem.functionspace(domain.mesh, element))), domain)


def test_a_given_flux_may_not_leave_through_a_free_boundary():
    domain = domains.box([0, 0], [1, 0.1], 1)
    v = interpolated(domain.mesh, ("P", 1), lambda x: 0 * x[0])
    y = interpolated(
        domain.mesh, ("P", 2, (2,)), lambda x: [0 * x[0], (2 * x[0] - 1) * (10 * x[1] - 0.5)]
    )
    result = certify(ROF(image=lambda x: 1 - 2 * x[0], alpha=10), v, y=y, domain=domain)
    assert_brackets(result, 0.115673)
    assert result.error_bound > 0.101


@pytest.mark.parametrize("element", [("RT", 3), ("BDM", 2)])
def test_any_given_flux_is_closed_at_its_own_degree(dim, element):
    domain = cube(dim, 2)
    v, y = (random_function(domain.mesh, e, 0) for e in (("P", 2), element))
    z = certify(ROF(image=lambda x: x[0], alpha=10), v, y=y, domain=domain).z
    assert assemble(ufl.dot(z, ufl.FacetNormal(domain.mesh)) ** 2 * ufl.ds) < 1e-26
    assert assemble(z**2 * ufl.dx) > 1e-4


def ball_in_a_sink(dim, share):
    volume = np.pi * 0.09 if dim == 2 else np.pi * 0.036

    def f(x):
        return ufl.conditional(distance_squared(x, *[0.5] * dim) < 0.09, 1, 0) - share * volume

    return Poisson(f=f, dirichlet=())


@pytest.mark.slow
def test_a_load_out_of_balance_has_no_minimum(dim):
    with pytest.raises(InputError, match="incompatible"):
        solve(ball_in_a_sink(dim, 1.01), cube(dim, 2), max_levels=1)


@pytest.mark.slow
def test_a_balance_that_cannot_be_checked_is_not_guaranteed():
    assert solve(ball_in_a_sink(3, 1.00001), cube(3, 2), max_levels=1).projected == ("f",)
    assert solve(ball_in_a_sink(2, 1), cube(2, 2), max_levels=2).guaranteed


def test_parts_that_disagree_between_the_nodes_of_an_edge():
    def bump(x):
        return ufl.exp(-(((x[1] - 0.37) / 1e-3) ** 2))

    values = dict.fromkeys(cube(3, 1).boundaries, 0) | {"left": bump}
    with pytest.raises(InputError, match="jumps along the boundary"):
        solve(Poisson(u_D=values), cube(3, 2), max_levels=1)


@pytest.mark.parametrize("depth", [1, 1e6])
def test_a_narrow_spike_of_the_obstacle_on_the_boundary(dim, depth):
    def chi(x):
        spike = ufl.exp(-distance_squared(x, 0, *[0.37] * (dim - 1)) / 1e-10)
        return 2e-3 * spike - 1e-3 - depth * x[0]

    with pytest.raises(InputError, match="chi lies above u_D"):
        solve(Obstacle(chi=chi, dirichlet="left"), cube(dim, 2), max_levels=1)


def test_an_order_that_stays_undecided_is_not_guaranteed():
    def chi(x):
        """It is zero, but no enclosure within the budget can tell."""
        return ufl.sin(2e5 * x[1]) - 2 * ufl.sin(1e5 * x[1]) * ufl.cos(1e5 * x[1])

    assert solve(Obstacle(f=1, chi=chi), cube(2, 2), max_levels=1).projected == ("chi",)


def test_an_obstacle_that_jumps_between_the_vertices_of_an_interface():
    domain = with_regions(cube(2, 2), lambda x: 1 + (x[0] > 0.5))
    chi = {1: -2, 2: lambda x: ufl.sin(2 * np.pi * x[1]) - 2}
    with pytest.raises(InputError, match="chi jumps"):
        solve(Obstacle(chi=chi), domain, max_levels=1)


def test_a_step_of_finite_energy_is_not_called_infinite():
    def step(x):
        return ufl.conditional(x[0] > 0.3, -1, 0)

    for problem in (PDirichlet(p=1.5, u_D=step), Signorini(chi=step, contact="bottom")):
        with pytest.raises(InputError, match="jumps along the boundary") as refusal:
            solve(problem, cube(2, 2))
        assert "infinite" not in str(refusal.value)


def test_a_predicate_that_fails_between_the_vertices_is_pointed_out(dim, recwarn):
    def ends(x):
        return np.isclose(x[0], 0) | np.isclose(x[0], 1)

    solve(Poisson(f=1, dirichlet=ends), cube(dim, 2), max_levels=1)
    assert not recwarn.list
    with pytest.warns(UserWarning, match="but not at its midpoint"):
        solve(Poisson(f=1, dirichlet=ends), cube(dim, 1), max_levels=1)
