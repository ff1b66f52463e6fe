"""The textbook's singular solutions as boundary values, against their exact energies."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from helpers import WORLD, assert_brackets, mesh_from, random_cube
from scipy.integrate import quad

from cr_rt_duality import domains, problems, solve
from cr_rt_duality.mesh import Grid
from cr_rt_duality.quadrature import Pieces, evaluate, integrate
from cr_rt_duality.quadrature.integration.shells import shells
from cr_rt_duality.quadrature.tapes.translate import translate
from cr_rt_duality.quantities import Integral

pytestmark = pytest.mark.slow

PI, EXPONENT = math.pi, 0.544483736782464
PLAIN = SimpleNamespace(
    sqrt=math.sqrt, sin=math.sin, cos=math.cos, atan2=math.atan2, as_vector=np.array
)


def radius(x, m=ufl):
    return m.sqrt(x[0] ** 2 + x[1] ** 2)


def from_the_middle(x, m=ufl):
    return m.atan2(-x[0] - x[1], x[1] - x[0])


def with_a_conditional(x):
    angle = ufl.atan2(x[1], x[0])
    return ufl.conditional(angle < 0, angle + 2 * PI, angle)


def by_acos(x):
    angle = ufl.acos(x[0] / ufl.sqrt(ufl.dot(x, x)))
    return ufl.conditional(x[1] < 0, 2 * PI - angle, angle)


def by_asin(x):
    angle = ufl.asin(x[1] / radius(x))
    return ufl.conditional(x[0] > 0, angle, PI - angle)


def by_atan(x):
    turns = ufl.conditional(x[0] < 0, PI, ufl.conditional(x[1] < 0, 2 * PI, 0))
    return ufl.atan(x[1] / x[0]) + turns


ANGLES = {
    "conditional": with_a_conditional,
    "half a turn": lambda x: ufl.atan2(-x[1], -x[0]) + PI,
    "from the middle": lambda x: from_the_middle(x) + 3 * PI / 4,
    "acos": by_acos,
    "asin": by_asin,
    "atan": by_atan,
}


def harmonic(angle):
    return lambda x: radius(x) ** (2 / 3) * ufl.sin(2 / 3 * angle(x))


def displacement(x, m=ufl):
    a, mu, lam, t = EXPONENT, 1 / 2.6, 0.3 / 0.52, from_the_middle(x, m)
    c1 = -math.cos((a + 1) * 3 * PI / 4) / math.cos((a - 1) * 3 * PI / 4)
    c2 = 2 * (lam + 2 * mu) / (lam + mu)
    out = -(a + 1) * m.cos((a + 1) * t) + (c2 - a - 1) * c1 * m.cos((a - 1) * t)
    turn = (a + 1) * m.sin((a + 1) * t) + (c2 + a - 1) * c1 * m.sin((a - 1) * t)
    size = radius(x, m) ** (a - 1) / 2 / mu
    return size * m.as_vector([out * x[0] - turn * x[1], out * x[1] + turn * x[0]])


def velocity(x, m=ufl):
    a, c, t = EXPONENT, math.cos(EXPONENT * 3 * PI / 2), from_the_middle(x, m) + 3 * PI / 4
    waves = [(sign, n, m.sin(n * t), m.cos(n * t)) for sign, n in ((1, 1 + a), (-1, 1 - a))]
    stream = (1 + a) * sum(sign * (c / n * sin - cos) for sign, n, sin, cos in waves)
    slope = sum(sign * (c * cos + n * sin) for sign, n, sin, cos in waves)
    parts = [m.sin(t) * stream + m.cos(t) * slope, m.sin(t) * slope - m.cos(t) * stream]
    return radius(x, m) ** a * m.as_vector(parts)


def over_the_lshape(on_the_circle, power):
    """The integral of a function that is homogeneous of a degree."""

    def ray(t):
        point = np.array([math.cos(t), math.sin(t)])
        return on_the_circle(point) * np.abs(point).max() ** (-power - 2) / (power + 2)

    return sum(quad(ray, k * PI / 4, (k + 1) * PI / 4, epsabs=1e-10)[0] for k in range(6))


def energy_of(solution, density):
    def at(point):
        def step(h):
            rows = [solution(point + e, PLAIN) - solution(point - e, PLAIN) for e in h * np.eye(2)]
            return np.array(rows) / (2 * h)

        return density((4 * step(5e-4) - step(1e-3)) / 3)

    return over_the_lshape(at, 2 * EXPONENT - 2)


LSHAPE = over_the_lshape(lambda _: 2 / 9, -2 / 3)


@pytest.mark.parametrize("name", ANGLES)
def test_each_way_to_write_the_angle_is_bounded(name):
    problem = problems.Poisson(u_D=harmonic(ANGLES[name]))
    result = solve(problem, domains.lshape(2), degree=3, rtol=1e-4)
    assert_brackets(result, LSHAPE)
    assert result.converged


@pytest.mark.parametrize(
    "u_D",
    [
        lambda x: ufl.dot(x, x) ** 0.25 * ufl.sin(with_a_conditional(x) / 2),
        lambda x: ufl.sqrt((radius(x) - x[0]) / 2),
    ],
    ids=["polar", "half angle"],
)
def test_the_slit(u_D):
    result = solve(problems.Poisson(u_D=u_D), domains.slit(2), rtol=1e-2)
    assert_brackets(result, math.asinh(1))
    assert result.converged


def test_the_lshape_of_elasticity():
    def density(slope):
        return ((slope + slope.T) ** 2).sum() / 10.4 + 0.15 / 0.52 * np.trace(slope) ** 2

    problem = problems.Elasticity(young=1, poisson=0.3, plane="strain", u_D=displacement)
    result = solve(problem, domains.lshape(1), rtol=1e-3)
    assert_brackets(result, energy_of(displacement, density))
    assert result.converged


def test_the_lshape_of_stokes():
    result = solve(problems.Stokes(u_D=velocity), domains.lshape(2), degree=3, rtol=1e-3)
    assert_brackets(result, energy_of(velocity, lambda slope: (slope**2).sum() / 2))
    assert result.converged


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_radial_p_harmonic_function(degree):
    problem = problems.PDirichlet(p=4, u_D=lambda x: ufl.dot(x, x) ** (1 / 3))
    result = solve(problem, domains.lshape(1), degree=degree, max_levels=3)
    assert_brackets(result, over_the_lshape(lambda _: (2 / 3) ** 4 / 4, -4 / 3))
    assert result.gap < result.history[0].gap


def test_a_singular_trace_off_the_origin_with_a_quantity():
    domain = domains.lshape(1)
    domain.mesh.geometry.x[:, :2] += 0.7, -3.1

    def u_D(x):
        x = [x[0] - 0.7, x[1] + 3.1]
        return radius(x) ** (2 / 3) * ufl.cos(2 / 3 * from_the_middle(x) + 1)

    def on_the_circle(x):
        return math.cos(2 / 3 * from_the_middle(x, PLAIN) + 1)

    result = solve(problems.Poisson(u_D=u_D), domain, quantities={"q": Integral(1)}, rtol=1e-5)
    assert_brackets(result, LSHAPE)
    assert result.converged
    for level in result.history:
        interval = level.quantities["q"]
        assert interval.lower <= over_the_lshape(on_the_circle, 2 / 3) <= interval.upper


def test_a_singular_edge():
    box = domains.box([-1, -1, 0], [1, 1, 1], [2, 2, 1], WORLD.Split(WORLD.rank)).mesh
    points, cells = box.geometry.x, box.geometry.dofmaps[0]
    centres = points[cells].mean(axis=1)
    used, cells = np.unique(cells[(centres[:, 0] < 0) | (centres[:, 1] > 0)], return_inverse=True)
    problem = problems.Poisson(u_D=harmonic(with_a_conditional))
    result = solve(problem, mesh_from(points[used], cells.reshape(-1, 4)), max_levels=1)
    assert_brackets(result, LSHAPE)
    assert result.gap < LSHAPE / 10


@pytest.mark.parametrize(("dim", "count"), [(2, 2), (3, 2), (3, 3)])
def test_shells_fill_their_pieces_and_bound_the_integral(dim, count):
    grid = Grid(random_cube(dim, 3, n=2).mesh)
    cells, x = Pieces.of(grid), grid.x
    # The divergence theorem turns the integral into a smooth one over the far faces.
    integrand = sum(x[i] ** 2 for i in range(count)) ** -0.6
    found = shells(translate(grid, integrand), cells)
    is_graded, parts = found.depths > 0, found.parts
    centres = parts.barycentric.mean(axis=0) * parts.measures
    for moments in centres:
        sums = np.bincount(parts.owners, moments, grid.size)
        np.testing.assert_allclose(sums[is_graded], grid.map.volumes[is_graded] / (dim + 1), 1e-13)
    t, weights = np.polynomial.legendre.leggauss(30)
    squares = ((t + 1) / 2) ** 2
    face = weights @ (1 + squares) ** -0.6 / 2
    if count == 3:
        face = weights @ (1 + squares + squares[:, None]) ** -0.6 @ weights / 4
    result = integrate(integrand, cells, 1e-4, "f")
    value, error = (WORLD.allreduce(array.sum()) for array in (result.value, result.error))
    assert abs(value - count * face / (count - 1.2)) <= error < 1e-2


def test_shells_hide_neither_a_divergence_nor_a_spike():
    grid = Grid(random_cube(2, 3, n=2).mesh)
    square, cells = ufl.dot(grid.x, grid.x), Pieces.of(grid)
    assert not integrate(1 / square, cells, 0.1, None).is_bounded
    spike = square**-0.5 + 1e16 * ufl.exp(-1e16 * square)
    result = integrate(spike, cells, 1e-3, "f")
    value, error = (WORLD.allreduce(array.sum()) for array in (result.value, result.error))
    assert abs(value - 2 * math.asinh(1) - PI / 4) <= error < 0.1


def test_gradients_are_those_of_ufl(dim):
    grid = Grid(random_cube(dim, 4).mesh)
    x, cells, points = (
        grid.x,
        Pieces.of(grid),
        np.random.default_rng(0).dirichlet([1] * (dim + 1), 5),
    )
    a, b, r = x[0] * x[dim - 1] / 2 + 0.2, x[1] - 0.4, radius(x)
    names = [
        "sqrt",
        "exp",
        "ln",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "atan",
        "erf",
    ]
    formulas = [getattr(ufl, name)(a) for name in names]
    formulas += [
        a**b,
        b**3,
        b / a,
        abs(b),
        ufl.atan2(b, a),
        ufl.max_value(a, b),
        ufl.min_value(a, b),
    ]
    formulas += [ufl.conditional(a < b, a * a, r), ufl.grad(a**1.5)[0], ufl.sqrt(r + x[1])]
    formulas += [ufl.acos(-x[0] / r), ufl.asin(x[1] / r), ufl.atan(b / (x[0] - 0.3))]
    slopes = ufl.grad(ufl.as_vector(formulas))
    theirs = evaluate(ufl.algorithms.expand_derivatives(slopes), cells, points)
    np.testing.assert_allclose(evaluate(slopes, cells, points), theirs, rtol=1e-6, atol=1e-9)
