"""A metal beside an insulator, against the exact values of layers in series and in parallel."""

import numpy as np
import pytest
import ufl
from cases import cube, with_regions
from dolfinx import fem
from helpers import assert_brackets

from cr_rt_duality import certify, domains, solve
from cr_rt_duality.mesh import Grid
from cr_rt_duality.mesh.components import Clusters
from cr_rt_duality.problems import Elasticity, JumpingCoefficients, Stokes
from cr_rt_duality.quantities import Flux, Mean
from cr_rt_duality.solvers.petsc.limits import LIMITS

METAL = 1e20
DROP = {"dirichlet": ["left", "right"], "u_D": {"left": 1, "right": 0}}
THROUGH = {"dirichlet": (), "g": {"left": 1, "right": -1}}


def layers(values, axis=0):
    """Equally thick ones."""

    def A(x):
        result = values[0]
        for number, value in enumerate(values[1:], 1):
            result = ufl.conditional(x[axis] > number / len(values), value, result)
        return result

    return A


def in_series(values):
    return 1 / np.mean(1 / np.array(values))


def block(inside, outside):
    def A(x):
        is_inside = ufl.And(abs(x[0] - 0.5) < 0.25, abs(x[1] - 0.5) < 0.25)
        return ufl.conditional(is_inside, inside, outside)

    return A


def assert_encloses(result, name, value):
    assert result.converged
    for record in result.history:
        assert record.guaranteed
        assert record.quantities[name].lower <= value <= record.quantities[name].upper


STACKS = {
    "floating": [1, METAL, METAL, 1],
    "two floating": [1, METAL, 1, METAL / 7, 3, 1],
    "electrodes": [METAL, 1, 1, METAL],
    "nested": [1, 1e10, METAL, 1e10, 1, 1],
    "copper in glass": [1e-13, 6e7, 1e-13, 1e-13],
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("stack", STACKS.values(), ids=STACKS)
def test_layers_in_series(dim, degree, stack):
    problem, domain = JumpingCoefficients(A=layers(stack), **DROP), cube(dim, len(stack))
    result = solve(problem, domain, degree=degree, quantities={"q": Flux("left")}, rtol=1e-6)
    assert_encloses(result, "q", in_series(stack))
    assert_brackets(result, in_series(stack) / 2)
    assert len(result.history) == 1


@pytest.mark.parametrize("iterative", [False, True])
def test_a_heated_metal_by_a_dict(dim, iterative, monkeypatch):
    if iterative:
        for limit in ("lowest order", "higher order"):
            monkeypatch.setitem(LIMITS, limit, (0, 0))
    domain = with_regions(cube(dim, 4), lambda x: abs(x[0] - 0.5) < 0.25)
    problem = JumpingCoefficients(A={0: 1, 1: METAL}, f=1, dirichlet=["left", "right"])
    result = solve(problem, domain, degree=2, quantities={"mean": Mean()}, rtol=1e-9)
    assert_encloses(result, "mean", 7 / 96)  # Twice the integral of (1/2 − x)² up to 1/4.
    assert len(result.history) == 1


def test_a_floating_metal_with_robin(dim):
    given = {"dirichlet": (), "g": {"left": 1}, "robin": {"right": 2}, "ambient": 290}
    problem = JumpingCoefficients(A=layers(STACKS["floating"]), **given)
    quantities = {"left": Mean(boundary="left")}
    result = solve(problem, cube(dim, 4), degree=2, quantities=quantities, rtol=1e-9)
    assert_encloses(result, "left", 291)


def test_a_floating_metal_with_a_reaction():
    # In the insulator u = 1 − cosh x + b sinh x, and its flux feeds what the metal absorbs.
    problem = JumpingCoefficients(A=layers([1, METAL]), c=1, f=1, dirichlet="left")
    cosh, sinh = np.cosh(0.5), np.sinh(0.5)
    b = (sinh + cosh / 2) / (cosh + sinh / 2)
    result = solve(problem, cube(2, 4), degree="auto", rtol=1e-10)
    assert result.converged
    assert_brackets(result, -(1 - b) / 2)


@pytest.mark.parametrize("degree", [1, 2])
def test_pure_neumann_problems(dim, degree):
    across, along = [1, METAL, 1, METAL], [METAL, 1, METAL, METAL]
    problem = JumpingCoefficients(A=layers(across), **THROUGH)
    result = solve(problem, cube(dim, 4), degree=degree, rtol=1e-8)
    assert (result.converged, len(result.history)) == (True, 1)
    assert_brackets(result, -1 / (2 * in_series(across)))
    # The current keeps to the metal, so that the energy is 1e-20 of what the insulator could hold.
    A = layers([1, METAL, METAL, 1], axis=1)
    g = {"left": lambda x: A(x) / METAL, "right": lambda x: -A(x) / METAL}
    result = solve(JumpingCoefficients(A=A, dirichlet=(), g=g), cube(dim, 4), degree=degree)
    assert (result.converged, len(result.history)) == (True, 1)
    assert_brackets(result, -1 / (4 * METAL))
    problem = JumpingCoefficients(A=layers(along, axis=1), **DROP)
    result = solve(problem, cube(dim, 4), degree=degree, rtol=1e-8)
    assert (result.converged, len(result.history)) == (True, 1)
    assert_brackets(result, np.mean(along) / 2)


def test_a_block_and_a_hole_are_reciprocal_and_take_the_levels_of_a_mild_contrast():
    """By Keller's theorem, the product of their conductances is that of the two materials."""

    def run(inside, outside):
        problem = JumpingCoefficients(A=block(inside, outside), **DROP)
        return solve(problem, cube(2, 4), degree="auto", rtol=1e-7)

    mild, metal, hole = run(1e3, 1), run(METAL, 1), run(1, METAL)
    assert metal.lower * hole.lower <= METAL / 4 <= metal.upper * hole.upper
    for result in (metal, hole):
        assert (result.converged, result.guaranteed) == (True, True)
        assert len(result.history) <= len(mild.history) + 1


@pytest.mark.parametrize("degree", [1, 2])
def test_an_interface_inside_cells(degree):
    problem = JumpingCoefficients(A=layers([1, METAL, 1]), **DROP)
    result = solve(problem, cube(2, 4), degree=degree, rtol=0.05)
    assert result.converged
    assert_brackets(result, 0.75)


def test_certify_with_a_floating_metal(dim):
    domain = cube(dim, 4)
    v = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    v.interpolate(lambda x: np.interp(x[0].round(9), [0, 0.25, 0.75, 1], [1, 0.4, 0.4, 0]))
    result = certify(JumpingCoefficients(A=layers(STACKS["floating"]), **DROP), v, domain=domain)
    assert_brackets(result, 1)
    assert np.sqrt(0.08) <= result.error_bound <= 1.001 * np.sqrt(0.08)


@pytest.mark.parametrize("viscosity", [1e12, METAL])
def test_a_rigid_layer_in_a_shear_flow(viscosity):
    def u_D(x):
        return ufl.min_value(x[1], 0.25) + ufl.max_value(x[1] - 0.75, 0), 0

    nu = layers([1, viscosity, viscosity, 1], axis=1)
    result = solve(Stokes(viscosity=nu, u_D=u_D, dirichlet=["bottom", "top"]), cube(2, 4))
    assert (result.converged, len(result.history)) == (True, 1)
    assert_brackets(result, 0.125 / (0.5 + 0.5 / viscosity))


def test_a_contrast_that_is_out_of_reach_is_named():
    given = {"poisson": 0.3, "plane": "strain", "dirichlet": "left", "g": {"right": (1, 1)}}
    result = solve(Elasticity(young=block(1e12, 1), **given), cube(2, 4), rtol=1e-9, max_dofs=100)
    assert "young has a contrast of 1e+12" in result.reason


def test_clusters_reach_across_ranks():
    grid = Grid(cube(2, 8).mesh)
    x, y = grid.map.corners.mean(axis=1)
    stripes = np.floor(4 * y) % 2 == 0
    found = Clusters(grid, grid.cr, stripes).max(np.floor(8 * x) + 10 * np.floor(4 * y))
    np.testing.assert_array_equal(found, np.where(stripes, 7 + 10 * np.floor(4 * y), -np.inf))


def test_electrodes_hold_their_values_to_the_last_bit(dim):
    given = DROP | {"u_D": {"left": 0.7, "right": -0.3}}
    problem = JumpingCoefficients(A=layers(STACKS["electrodes"]), **given)
    result = solve(problem, cube(dim, 4), degree=3, rtol=1e-9)
    assert (result.converged, len(result.history)) == (True, 1)
    assert_brackets(result, 1)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("values", [[1], [1, 1e16, 1e16, 1]])
def test_a_robin_coefficient_as_a_penalty(dim, values, degree):
    sides = {"robin": {"left": 1, "right": 1e16}, "ambient": {"left": 0, "right": 1}}
    problem = JumpingCoefficients(A=layers(values), dirichlet=(), **sides)
    result = solve(problem, cube(dim, 4), degree=degree, max_levels=1)
    assert_brackets(result, 1 / (1 + 1 / in_series(values)) / 2)
    assert result.gap < 1e-10


@pytest.mark.parametrize(
    ("height", "stiff", "degree"),
    [(1 / 128, 1e8, 1), (1 / 128, 1e10, 1), (1, 1e10, 2), (1, 1e12, 3)],
)
def test_a_stiff_fluid_that_floats_on_a_soft_one(height, stiff, degree):
    problem = Stokes(
        viscosity=lambda x: ufl.conditional(x[0] < 0.25, 1, stiff), f=(0, 1), dirichlet="left"
    )
    domain = domains.box([0, 0], [1, height], [4, 2])
    result = solve(problem, domain, degree=degree, rtol=1e-3, max_dofs=1000)
    assert_brackets(result, -height / 2 * (37 + 27 / stiff) / 192)
    assert result.converged


def test_the_force_on_layers_of_fluid():
    def viscosity(x):
        return ufl.conditional(x[0] < 0.5, 0.01, ufl.conditional(x[0] < 0.75, 1e8, 0.01))

    problem = Stokes(viscosity=viscosity, f=(0, 1, 0), dirichlet="left")
    domain, wanted = domains.box([0] * 3, [1] * 3, [4, 2, 2]), {"force": Flux("left", (0, 1, 0))}
    force = solve(problem, domain, degree=1, quantities=wanted, max_levels=1).quantities["force"]
    assert -1 - 1e-7 < force.lower <= -1 <= force.upper < -1 + 1e-7
