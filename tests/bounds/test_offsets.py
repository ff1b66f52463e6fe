"""A constant in the data changes the answer alone, and other units and places change nothing."""

import numpy as np
import pytest
import ufl
from helpers import assert_brackets, interpolated, owned
from random_invariances import KINDS, check_invariance

from cr_rt_duality import InputError, certify, domains, load, problems, solve
from cr_rt_duality.quantities import Flux, Integral, Mean

ENDS = ["left", "right"]


def cube(dim, n=2):
    return domains.box([0] * dim, [1] * dim, n)


@pytest.mark.parametrize("seed", [0, 2, 7, 10, 11, 12, 16, 21])
def test_invariances(seed):
    assert not check_invariance(seed, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "dim"), [(seed, 2 + (seed % 3 == 0)) for seed in range(26, 26 + 2 * len(KINDS))]
)
def test_more_invariances(seed, dim):
    assert not check_invariance(seed, dim)


@pytest.mark.parametrize("offset", [0, 293.15, 101325, -1e7])
@pytest.mark.parametrize("degree", [1, "auto"])
def test_a_nonlinear_flux(dim, offset, degree):
    drop = (offset + 1) - offset
    problem = problems.PDirichlet(p=2, dirichlet=ENDS, u_D={"left": offset, "right": offset + 1})
    result = solve(problem, cube(dim, 3), quantities={"q": Flux("right")}, degree=degree, tol=1e-5)
    assert result.quantities["q"].lower <= drop <= result.quantities["q"].upper
    assert (result.converged, result.guaranteed, len(result.history)) == (True, True, 1)


@pytest.mark.parametrize("degree", [1, "auto"])
@pytest.mark.slow
def test_newton_takes_the_same_steps(degree):
    def run(offset):
        problem = problems.PDirichlet(p=1.5, f=0.01, dirichlet="left", u_D=offset)
        result = solve(problem, cube(2), quantities={"q": Mean()}, tol=3e-6, degree=degree)
        assert result.converged
        for record in result.history:
            assert record.quantities["q"].lower <= offset + 2.5e-5 <= record.quantities["q"].upper
        assert_brackets(result, -1e-6 / 12 - 0.01 * offset)
        assert result.values_at([(1, 0.5)])[0] - offset == pytest.approx(1e-4 / 3, rel=0.1)
        return [record.iterations for record in result.history]

    assert run(0) == run(300) == run(1e7)


@pytest.mark.slow
def test_newton_starts_from_the_offset_where_it_cannot_be_taken_off(dim):
    problem = problems.ConvexEnergy(
        phi=lambda x, r: (r**2) ** 0.75 / 1.5,
        phi_star=lambda x, s: (s**2) ** 1.5 / 3,
        psi=lambda x, v: (v - 300) ** 2 / 2,
        psi_star=lambda x, t: t**2 / 2 + 300 * t,
        f=0.1,
        u_D=300,
        dirichlet="left",
    )
    result = solve(problem, cube(dim), max_levels=1)
    assert result.history[0].iterations < 30
    assert -30 - 1e-3 / 12 < result.upper < -30


def test_a_formula_keeps_its_digits():
    def run(offset):
        problem = problems.Poisson(u_D=lambda x: offset + ufl.exp(x[0]) * ufl.sin(x[1]))
        result = solve(problem, cube(2), degree=6, tol=1e-11)
        assert_brackets(result, (np.e**2 - 1) / 4)
        return result

    plain, raised = run(0), run(1e7)
    assert (raised.converged, raised.dofs) == (True, plain.dofs)
    assert raised.values_at([(0.5, 0.5)])[0] == pytest.approx(
        1e7 + np.exp(0.5) * np.sin(0.5), 1e-12
    )


def test_an_integral_and_the_energy_take_the_offset_back(dim):
    problem = problems.Poisson(
        f=lambda x: ufl.exp(x[0]), g={"right": -np.e}, dirichlet="left", u_D=300
    )
    # u = 301 − eˣ
    result = solve(problem, cube(dim), quantities={"q": Integral(lambda x: x[0])}, rtol=1e-9)
    assert result.quantities["q"].lower <= 301 / 2 - 1 <= result.quantities["q"].upper
    assert_brackets(result, 300 - (np.e**2 - 1) / 4)
    assert np.abs(owned(result.u_cr) - 299).max() < 1.001


def test_certify_and_checkpoints_have_the_users_values(dim, folder):
    domain, problem = cube(dim), problems.Poisson(f=2, dirichlet=ENDS, u_D=1e7)
    v = interpolated(domain.mesh, ("Lagrange", 1), lambda x: 1e7 + x[0] * (1 - x[0]))
    result = certify(problem, v, domain=domain, degree=3)
    assert result.error_bound == pytest.approx(np.sqrt(1 / 12), rel=1e-6)
    assert not result.repairs

    solve(problem, domain, max_levels=1, tol=0, checkpoint=folder)
    assert load(folder).values_at([[0] * dim])[0] == 1e7
    assert_brackets(solve(problem, domain, max_levels=2, tol=0, checkpoint=folder), -2e7 - 1 / 6)
    with pytest.raises(InputError, match="differs in: u_D"):
        solve(problems.Poisson(f=2, dirichlet=ENDS, u_D=2e7), domain, checkpoint=folder)


@pytest.mark.parametrize("c", [0, 1e-30])
def test_degree_one_allows_for_rounding(dim, c):
    """No slack is needed where the solution is linear, and so the gap is rounding alone."""
    for slope in (0.1, 1 / 3, 7e5):
        problem = problems.Poisson(u_D=lambda x, slope=slope: slope * x[0], c=c)
        result = solve(problem, cube(dim, 3), max_levels=1)
        assert result.lower < slope**2 / 2 * (1 - 1e-15) < slope**2 / 2 * (1 + 1e-15) < result.upper
        assert result.gap < 1e-12 * result.upper
