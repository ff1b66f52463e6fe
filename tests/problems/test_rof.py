import numpy as np
import pytest
import ufl
from cases import ROF_SQUARE, cube, rof_ball
from helpers import (
    assemble,
    assert_brackets,
    owned,
    random_cube,
    random_function,
    slope,
    with_ghosts,
)

from cr_rt_duality import solve, toolbox
from cr_rt_duality.mesh.grid import Grid
from cr_rt_duality.output.pictures.rates import fitted_slope
from cr_rt_duality.problems import ROF, RegularisedROF
from cr_rt_duality.quadrature import Pieces, evaluate
from cr_rt_duality.spaces.fields import CellField
from cr_rt_duality.spaces.primal.jumps import jump_integrals
from cr_rt_duality.support.parallel import largest, total


@pytest.mark.slow
def test_the_ball(dim):
    case = rof_ball(dim)
    result = solve(case.problem, case.domain(), theta=0.7, max_dofs=6000 if dim == 2 else 3000)
    assert_brackets(result, case.energy)
    assert slope(result, span=10) < (-0.65 if dim == 2 else -0.25)
    grid = Grid(result.domain.mesh)
    squares = evaluate(result.z**2, Pieces.of(grid), np.eye(dim + 1))
    assert largest(grid.comm, squares) <= 1
    exact = (1 - dim / 5) * case.problem.image(grid.x)
    assert result.norm == "L2"
    assert toolbox.integrate((result.u - exact) ** 2, grid.mesh, 1e-2) <= result.error_bound**2


@pytest.mark.slow
@pytest.mark.two_ranks
def test_the_square():
    result = solve(ROF_SQUARE.problem, ROF_SQUARE.domain(), max_dofs=4000)
    assert_brackets(result, ROF_SQUARE.energy)
    assert result.gap < result.history[0].gap / 8


def test_a_weak_data_term_leaves_the_mean(dim):
    result = solve(ROF(image=lambda x: x[0], alpha=1), cube(dim, 3), max_dofs=2000)
    assert_brackets(result, 1 / 24)


def test_discrete_strong_duality(dim):
    # The image is so faint that the flux needs no scaling, and the minimiser is its mean.
    domain = random_cube(dim, 1)
    image = random_function(domain.mesh, ("DG", 0), 1)
    result = solve(ROF(image=image, alpha=0.2), domain, max_levels=1)
    misfit, source = toolbox.cell_projection(result.u_cr, domain) - image, ufl.div(result.z)
    primal = assemble((ufl.sqrt(ufl.grad(result.u_cr) ** 2) + 0.1 * misfit**2) * ufl.dx)
    assert primal == pytest.approx(-assemble((source**2 / 0.4 + source * image) * ufl.dx), 1e-7)


@pytest.mark.parametrize("mark_jumps", [False, True])
def test_the_regularised_scheme_bounds_only_with_its_jumps(mark_jumps):
    case, sums = rof_ball(2, RegularisedROF, mark_jumps=mark_jumps), []
    result = solve(
        case.problem,
        case.domain(),
        theta=0.7,
        max_dofs=1500,
        callback=lambda r: sums.append(owned(r.no_bound_indicators).sum()),
    )
    assert_brackets(result, case.energy)
    assert result.gap > 0.5
    assert fitted_slope([r.dofs for r in result.history], sums, 10) < -0.35


def test_the_regularised_scheme_in_space():
    case = rof_ball(3, RegularisedROF)
    assert_brackets(solve(case.problem, case.domain(), theta=0.5, max_levels=2), case.energy)


def test_jumps_are_integrated_exactly(dim):

    mesh = with_ghosts(lambda comm: random_cube(dim, 2, comm=comm))
    v, grid = random_function(mesh, ("CR", 1), 2), Grid(mesh)
    jumps = total(mesh.comm, jump_integrals(CellField.of(grid, v), ~grid.exterior))
    assert jumps == pytest.approx(
        assemble(abs(ufl.jump(v)) * ufl.dS(degree=200 if dim == 2 else 30)), rel=3e-3
    )
