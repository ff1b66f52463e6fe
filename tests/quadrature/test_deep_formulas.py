"""Formulas that are deeper than Python's stack, or have hundreds of branches."""

import math
import sys
from functools import reduce

import numpy as np
import pytest
import ufl
from helpers import WORLD, assert_brackets, random_cube

from cr_rt_duality import InputError, domains, problems, solve
from cr_rt_duality.data.user.fields import as_expression
from cr_rt_duality.mesh import Grid
from cr_rt_duality.quadrature import Pieces, evaluate, extremes, integrate

pytestmark = pytest.mark.slow


def square(n=2):
    return domains.box([0, 0], [1, 1], n)


def series(x):
    return sum(x[0] / k for k in range(1, 1201))


def horner(x):
    return reduce(lambda value, k: 1 + x[0] * value / k, range(300, 0, -1), 1)


def product(x):
    return reduce(lambda value, k: value * (1 + k + x[0]) / (k + x[0]), range(1, 300), 1)


def stairs(x, n=64):
    return reduce(lambda value, k: ufl.conditional(x[0] < k / n, k, value), range(n - 1, 0, -1), n)


def tangents(x, n=64):
    return reduce(ufl.max_value, [2 * k / n * x[0] - (k / n) ** 2 for k in range(n + 1)])


def discs(x):
    centres = [((i + 0.5) / 8, (j + 0.5) / 8) for i in range(8) for j in range(8)]
    return sum(ufl.conditional((x[0] - a) ** 2 + (x[1] - b) ** 2 < 0.002, 1, 0) for a, b in centres)


def ramps(x):
    """Before its start, each term is zero times NaN."""
    return sum(ufl.conditional(x[0] > k / 50, 1, 0) * (x[0] - k / 50) ** 1.5 for k in range(50))


def shared(x):
    return reduce(lambda value, _: ufl.sqrt(value * value + 1), range(80), x[0])


INTEGRALS = {
    series: sum(1 / k for k in range(1, 1201)) / 2,
    horner: math.e - 1,
    product: 1 + 299 * math.log(2),
    stairs: 32.5,
    tangents: 1 / 3 - 1 / (12 * 64**2),
    discs: 64 * 0.002 * math.pi,
    ramps: sum((k / 50) ** 2.5 for k in range(1, 51)) / 2.5,
    shared: (9 + 80 * math.asinh(80**-0.5)) / 2,
}


@pytest.mark.parametrize("formula", INTEGRALS)
def test_integrals_and_ranges_of_deep_formulas(formula):
    grid, limit = Grid(random_cube(2, 1, n=3).mesh), sys.getrecursionlimit()
    expression = as_expression(grid, formula, "f")
    found, exact = integrate(expression, Pieces.of(grid), 0.02, "f"), INTEGRALS[formula]
    value, error = (WORLD.allreduce(array.sum()) for array in (found.value, found.error))
    assert abs(value - exact) <= error + 1e-12 * exact
    assert error < 0.1 * exact
    low, high, *_ = extremes(expression, Pieces.of(grid))
    values = evaluate(expression, Pieces.of(grid), np.eye(3))
    assert ((low - 1e-9 <= values) & (values <= high + 1e-9)).all()
    assert sys.getrecursionlimit() == limit


def test_many_interfaces_on_facets_cut_no_cell():
    problem = problems.JumpingCoefficients(
        A=lambda x: stairs(x) * (1 + x[1]), dirichlet=["left", "right"], u_D=lambda x: x[0]
    )
    result = solve(problem, domains.box([0, 0], [1, 1], [64, 1]), degree=2, max_levels=1)
    assert_brackets(result, 0.75 / np.mean(1 / np.arange(1, 65)))
    assert result.gap < 1e-9


def test_a_deep_load_with_a_derivative_resumes_from_its_checkpoint(folder):
    problem = problems.Poisson(f=lambda x: horner(x).dx(0), dirichlet="left")
    first = solve(problem, square(), max_levels=1, checkpoint=folder)
    result = solve(problem, square(), max_levels=2, checkpoint=folder)
    assert result.history[0].gap == first.gap
    assert_brackets(result, -(4 * math.e - math.e**2 - 1) / 4)


def test_deep_boundary_values():
    problem = problems.Poisson(u_D=lambda x: horner(x) * ufl.sin(x[1]))
    assert_brackets(solve(problem, square(), max_levels=1), (math.e**2 - 1) / 4)


def test_a_coefficient_from_the_jacobian_of_a_map():
    def A(x):
        t = 2 * x[0] - 1
        F = ufl.grad((1 - t) * 0.4 * x / x[0] + t * x / ufl.sqrt(x[0] ** 2 + x[1] ** 2))
        return ufl.det(F) * ufl.inv(F) * ufl.inv(F).T

    problem = problems.JumpingCoefficients(A=A, f=1)
    result = solve(problem, domains.box([0.5, -0.5], [1, 0.5], [2, 4]), degree=2, max_levels=1)
    assert result.guaranteed
    assert 2 * result.upper < result.lower < result.upper < 0


def test_dicts_with_many_formulas():
    def exact(k):
        return lambda x: ufl.exp(x[0] + k) / math.exp(k) * ufl.cos(x[1])

    def section(k):
        return lambda x: (x[1] < 1e-9) & (abs(14 * x[0] - k - 0.5) < 0.501)

    u_D = {section(k): exact(k) for k in range(14)} | {("left", "right", "top"): exact(0)}
    result = solve(problems.Poisson(u_D=u_D), square([14, 4]), degree=2, max_levels=1)
    assert_brackets(result, (math.e**2 - 1) / 4)
    assert result.gap < 1e-4


def test_what_ufl_cannot_build_is_named():
    def endless(x):
        return 1 + endless(x)

    with pytest.raises(InputError, match="f is nested too deeply"):
        solve(problems.Poisson(f=endless), square())
