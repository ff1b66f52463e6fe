import math

import numpy as np
import pytest
import ufl
from cases import cube
from helpers import WORLD, assemble, random_cube, random_function
from random_expressions import check_expressions
from scipy.special import sici

from cr_rt_duality import InputError, toolbox
from cr_rt_duality.mesh import lattice
from cr_rt_duality.mesh.grid import Grid
from cr_rt_duality.pixels.raster import Raster
from cr_rt_duality.quadrature import Pieces, evaluate, extremes, fingerprint, integrate
from cr_rt_duality.quadrature.integration.powers import as_power_sum
from cr_rt_duality.quadrature.tapes.translate import translate
from cr_rt_duality.spaces import CellField


def radius(x):
    return ufl.sqrt(ufl.dot(x, x))


HARD = {
    "plane": (lambda x: ufl.conditional(x[0] + x[1] < 0.7, 1, 0), 0.245, 0.245),
    "ball": (lambda x: ufl.conditional(radius(x) < 0.7, 1, 0), 0.1225 * np.pi, 0.343 * np.pi / 6),
    "kink": (lambda x: abs(x[0] - 0.3), 0.29, 0.29),
    "peak": (
        lambda x: ufl.exp(-1e4 * sum((c - 0.37) ** 2 for c in x)),
        np.pi / 1e4,
        (np.pi / 1e4) ** 1.5,
    ),
    "waves": (lambda x: ufl.sin(8 * np.pi * x[0]) ** 2, 0.5, 0.5),
    "root": (lambda x: ufl.sqrt(x[0]), 2 / 3, 2 / 3),
    "erf": (lambda x: ufl.erf(x[0]), *[math.erf(1) + (1 / math.e - 1) / math.sqrt(math.pi)] * 2),
}


@pytest.mark.parametrize("name", HARD)
def test_the_reported_error_covers_the_true_one(dim, name):
    grid, exact = Grid(random_cube(dim, 1, n=2).mesh), HARD[name][dim - 1]
    found = integrate(HARD[name][0](grid.x), Pieces.of(grid), 1e-3, name)
    value, error = (WORLD.allreduce(array.sum()) for array in (found.value, found.error))
    assert abs(value - exact) <= error + 1e-14
    assert error <= 0.1 * exact


def test_expressions_mean_what_they_mean_to_dolfinx(dim):
    mesh = random_cube(dim, 2).mesh
    x, v = ufl.SpatialCoordinate(mesh), random_function(mesh, ("P", 3), 2)
    y = random_function(mesh, ("RT", 2), 2)
    matrix = ufl.outer(x, ufl.grad(v)) + ufl.Identity(dim)
    integrand = ufl.tr(ufl.dev(matrix) * matrix.T) + ufl.div(y) * v + ufl.dot(y, x)
    assert toolbox.integrate(integrand, mesh) == pytest.approx(assemble(integrand * ufl.dx), 1e-11)


@pytest.mark.parametrize("seed", range(25))
def test_enclosures_contain_the_values_of_random_expressions(seed):
    generator, grid = np.random.default_rng(seed), Grid(random_cube(2, seed).mesh)
    unary = [ufl.sin, ufl.cos, ufl.atan, ufl.tanh, abs, lambda a: a**2, lambda a: a**3]
    unary += [lambda a: ufl.sqrt(a * a + 0.1), lambda a: ufl.exp(-a * a), lambda a: 1 / (1 + a * a)]
    binary = [lambda a, b: a * b, lambda a, b: a - b, ufl.max_value, ufl.atan2]

    def expression(depth):
        if depth == 0:
            return generator.normal() + 3 * generator.normal() * grid.x[int(generator.integers(2))]
        if generator.random() < 0.5:
            return generator.choice(unary)(expression(depth - 1))
        return generator.choice(binary)(expression(depth - 1), expression(depth - 1))

    formula, cells = expression(4), Pieces.of(grid)
    found = extremes(formula, cells, lambda found: np.ones(found.low.shape, bool))
    values = evaluate(formula, cells, generator.dirichlet([0.5] * 3, 200))
    rounding = 1e-12 * (1 + np.abs(values))
    assert (found.low <= values + rounding).all()
    assert (values - rounding <= found.high).all()


@pytest.mark.serial
@pytest.mark.parametrize("seed", [0, 1, 2, 19])
def test_random_expressions_at_all_scales_agree_with_dolfinx(seed):
    assert check_expressions(seed, 100) == []


SINGULAR = {
    "logarithm": (lambda x: -ufl.ln(x[0]), 1),
    "inverse root": (lambda x: abs(x[0] - 0.3) ** -0.5, 2 * (0.3**0.5 + 0.7**0.5)),
    "removable": (lambda x: ufl.sin(10 * x[0]) / x[0], sici(10)[0]),
    "twice removable": (lambda x: (1 - ufl.cos(x[0])) / x[0] ** 2, sici(1)[0] + np.cos(1) - 1),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_singular_integrands_are_enclosed(dim, name):
    (formula, exact), grid = SINGULAR[name], Grid(random_cube(dim, 1, n=2).mesh)
    found = integrate(formula(grid.x), Pieces.of(grid), 1e-2, name)
    value, error = (WORLD.allreduce(array.sum()) for array in (found.value, found.error))
    assert abs(value - exact) <= error <= 0.02 * exact


def test_a_steep_denominator_hides_no_pole():
    grid = Grid(cube(2, 1).mesh)
    found = extremes(1 + 1 / ufl.sinh(200 * grid.x[0]), Pieces.of(grid))
    assert np.isinf(found.high).all()


def test_an_infinite_integral_gets_no_bound():
    grid = Grid(cube(2, 2).mesh)
    assert not integrate(1 / ufl.dot(grid.x, grid.x), Pieces.of(grid), 1e-2, None).is_bounded


def test_the_fingerprints_of_stored_checkpoints_stay():
    grid = Grid(cube(2, 1).mesh)
    assert fingerprint(grid, every_comparison(grid.x), version=1) == (
        "de149b5640c863781a56430e0f98f6a14b4e9c0ce53e4138f19bc7612022cdcc"
    )


def every_comparison(x):
    relations = (ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne)
    terms = [ufl.conditional(holds(x[0], 0.3), x[1], -0.0) for holds in relations]
    terms += [abs(x[0] - 1), ufl.min_value(x[0], x[1]), ufl.max_value(x[0], 0), ufl.sign(x[1])]
    terms += [ufl.atan2(x[1], x[0]), ufl.tan(x[0]) / x[1], ufl.sqrt(x[0]) - x[0] ** 2 * (1 - x[0])]
    both = ufl.And(x[0] < 0.5, ufl.Or(ufl.Not(x[1] > 0.2), ufl.ln(x[0]) < 1))
    return ufl.as_vector([*terms, ufl.conditional(both, 1, 2), x[0] ** x[1], ufl.erf(-x[0])])


def test_nan_is_reported_with_its_place():
    with pytest.raises(InputError, match=r"NaN or infinite near \("):
        toolbox.integrate(lambda x: ufl.sqrt(x[0] - 0.5), cube(2, 2))


def test_pixels_are_integrated_exactly():
    values, grid = np.random.default_rng(0).random((7, 7)), Grid(random_cube(2, 3).mesh)
    linear, rest = Raster(values, 1 / 7).project(grid)
    centres = (np.arange(7) + 0.5) / 7
    for weight, exact in (
        (1, values),
        (grid.x[0], values * centres),
        (grid.x[1], values.T * centres),
    ):
        assert toolbox.integrate(linear * weight, grid.mesh) == pytest.approx(exact.mean(), 1e-12)
    squares = toolbox.integrate(linear**2, grid.mesh) + WORLD.allreduce(rest.sum())
    assert squares == pytest.approx((values**2).mean(), rel=1e-11)


@pytest.mark.parametrize("exponent", [0.55, 0.75, 1.7, 3.5])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_powers_of_a_field_that_vanishes_are_bracketed_by_their_moments(dim, exponent, shift):
    grid = Grid(random_cube(dim, 1, 2).mesh)
    points = lattice(dim, 2)
    x = np.einsum("qv,vn->qn", points, grid.map.corners[0])
    field = CellField.through(grid, points, (x + shift) ** 2)
    tape = translate(grid, 3 * (field * field) ** exponent / 2 - field)
    exact = (
        1.5 * ((1 + shift) ** (4 * exponent + 1) - shift ** (4 * exponent + 1)) / (4 * exponent + 1)
    )
    exact -= ((1 + shift) ** 3 - shift**3) / 3
    means, errors = as_power_sum(tape).means(Pieces.of(grid), 48)
    value, error = (WORLD.allreduce(a[0] @ grid.map.volumes) for a in (means, errors))
    assert abs(value - exact) <= error < (1e-4 if shift else 3e-3)
