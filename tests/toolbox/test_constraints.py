"""The toolbox on problems with constraints or a Robin term, whose solutions are known."""

import numpy as np
import pytest
import ufl
from cases import cube, slabs
from dolfinx import fem

from cr_rt_duality import InputError, problems, solve, toolbox


def known(dim):
    """For some problems: themselves, u, any z that ∇u does not give, and the minimal energy."""
    cases, a = slabs(dim), 0.3

    def along(value):
        return ufl.as_vector([value, 0, 0][:dim])

    def twisted(x):
        return ufl.conditional(x[0] < 2 / 3, x[0], 5 / 6 - 1.5 * (1 - x[0]) ** 2)

    def clamped(x):
        return ufl.max_value(0.25, ufl.min_value(x[0], 0.75))

    solutions = {
        "obstacle": (lambda x: ufl.conditional(x[0] < a, (a - x[0]) ** 2, 0), None),
        "signorini": (lambda x: x[0] ** 2 - 1.5 * x[0], None),
        "torsion": (twisted, lambda x: along(3 * (1 - x[0]))),
        "stokes": (
            lambda x: (0, x[0] - x[0] ** 2 / 2, 0)[:dim],
            lambda x: [along(0), along(2 - 2 * x[0]), along(0)][:dim],
        ),
    }
    found = {n: (cases[n].problem, *pair, cases[n].energy) for n, pair in solutions.items()}
    robin = problems.Poisson(f=2, dirichlet="left", robin={"right": 1}, ambient=1)
    image = problems.ROF(image=lambda x: x[0], alpha=32)
    return found | {
        "robin": (robin, lambda x: 2 * x[0] - x[0] ** 2, None, -2 / 3),
        "rof": (image, clamped, lambda x: along(1 - 16 * (clamped(x) - x[0]) ** 2), 2 / 3),
    }


each = pytest.mark.parametrize("name", known(2))


@each
def test_the_energies_of_the_solution_agree(dim, name):
    problem, u, z, energy = known(dim)[name]
    found = toolbox.energies(problem, u, z or (lambda x: ufl.grad(u(x))), cube(dim, 2))
    assert found == pytest.approx((energy, energy), rel=1e-6)


@each
def test_the_total_error_is_the_gap(dim, name):
    problem, u, _, _ = known(dim)[name]
    result = solve(problem, cube(dim, 2), max_levels=1)
    gap = result.gap
    if name == "robin":  # Its bound splits the residual, and so is not the plain gap.
        gap = np.subtract(*toolbox.energies(problem, result.u, result.z, result.domain))
    # The gap of these two includes a bound of its quadrature error.
    allowed = 0.02 if name in ("torsion", "rof") else 1e-6
    assert toolbox.total_error(problem, result, u) == pytest.approx(gap, rel=allowed)


@pytest.mark.slow
@each
def test_the_a_priori_identity(name):
    problem, u, z, _ = known(2)[name]
    # With robin, only SNES gives the Crouzeix–Raviart solution.
    solver = "snes" if name == "robin" else "auto"
    result = solve(problem, cube(2, 5), solver=solver, max_levels=1)
    error, gap = toolbox.a_priori_identity(problem, result, u, z)
    if name == "rof":  # Its flux has been scaled, and is no longer the discrete one.
        error -= np.subtract(
            *toolbox.discrete_energies(problem, result.u_cr, result.z, result.domain)
        )
    assert error == pytest.approx(gap, rel=1e-4)
    assert gap > 1e-5
    if z is not None:
        with pytest.raises(InputError, match="give it as z"):
            toolbox.a_priori_identity(problem, result, u)


@each
def test_the_conforming_solution_beats_the_interpolant(dim, name):
    (problem, u, _, energy), domain = known(dim)[name], cube(dim, 3)
    if name == "stokes":
        with pytest.raises(InputError, match="lock"):
            toolbox.conforming_solution(problem, domain)
        return
    v = toolbox.conforming_solution(problem, domain)
    x = ufl.SpatialCoordinate(domain.mesh)
    interpolant = v.copy()
    points = v.function_space.element.interpolation_points
    interpolant.interpolate(fem.Expression(u(x), points))
    least, other = (
        toolbox.energies(problem, w, (0, 0, 0)[:dim], domain)[0] for w in (v, interpolant)
    )
    assert energy - 1e-9 <= least <= other + 1e-8
