"""A coefficient outside its range is refused with a point at which it is, and its value there."""

import re

import numpy as np
import pytest
import ufl
from cases import cube

from cr_rt_duality import InputError, solve
from cr_rt_duality.problems import JumpingCoefficients, PDirichlet, Poisson, Stokes, Torsion
from cr_rt_duality.quantities import Integral


def spot(x):
    return (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2


def refusal(problem, dim):
    """The value and the point that the message gives."""
    with pytest.raises(InputError) as error:
        solve(problem, cube(dim, 2), max_levels=1)
    found = re.search(r"(?:is|within) (\S+) (?:of that )?at \((.*?)\)", str(error.value))
    return float(found[1]), [float(entry) for entry in found[2].split(",")]


FAILING = {
    "on a face": lambda x: 1 - x[0],
    "as a root": lambda x: x[0] ** 0.1,
    "on an edge": lambda x: (1 - x[0]) ** 2 + x[1] ** 2,
    "inside": spot,
    "in a dip": lambda x: spot(x) - 1e-5,
}


@pytest.mark.parametrize("A", FAILING.values(), ids=FAILING)
def test_a_coefficient_that_vanishes(dim, A):
    value, point = refusal(JumpingCoefficients(A=A), dim)
    assert value < 1e-9
    assert A(point) == pytest.approx(value, abs=1e-8)


def test_a_negative_spot(dim):
    value, point = refusal(Stokes(viscosity=lambda x: ufl.conditional(spot(x) < 1e-5, -2, 1)), dim)
    assert (value, spot(point) < 1e-5) == (-2, True)


def test_a_matrix():
    problem = JumpingCoefficients(A=lambda x: ((1, x[0]), (x[0], 1)))
    value, point = refusal(problem, 2)
    assert (value, point[0]) == (pytest.approx(0, abs=1e-15), 1)


@pytest.mark.parametrize(
    ("kind", "name", "threshold"),
    [(PDirichlet, "p", 1), (Torsion, "yield_stress", 0), (Poisson, "c", 0)],
)
def test_other_data(kind, name, threshold):
    value, point = refusal(kind(**{name: lambda x: threshold + spot(x) - 1e-5}), 2)
    assert value < threshold
    assert threshold + spot(point) - 1e-5 == pytest.approx(value, abs=1e-8)


def test_robin(dim):
    robin = {"right": lambda x: (x[1] - 0.3) ** 2 - 1e-5}
    value, point = refusal(Poisson(dirichlet="left", robin=robin), dim)
    assert (value < 0, point[0]) == (True, 1)
    assert robin["right"](point) == pytest.approx(value, abs=1e-8)


def test_the_advice_for_an_axis_works():
    def wire(core):
        return JumpingCoefficients(A=lambda x: x[0] + core, f=lambda x: x[0], dirichlet="right")

    with pytest.raises(InputError, match=r"is 0 at \(0, .*1e-6 of its size.*thin core"):
        solve(wire(0), cube(2, 2))
    result = solve(wire(1e-6), cube(2, 2), quantities={"mean": Integral(lambda x: 2 * x[0])})
    assert (result.converged, result.guaranteed) == (True, True)
    np.testing.assert_allclose(result.quantities["mean"].upper, 1 / 8, rtol=1e-3)
