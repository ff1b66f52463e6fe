"""What counts as no mismatch is measured nearby, and no secant magnifies it."""

from contextlib import suppress

import numpy as np
import pytest
import ufl
from helpers import assert_brackets, interpolated

from cr_rt_duality import InputError, certify, domains, solve
from cr_rt_duality.problems import Elasticity, Obstacle, PDirichlet, Poisson, Signorini, Torsion
from cr_rt_duality.quantities import Flux, Mean

pytestmark = pytest.mark.slow

ENDS = ["left", "right"]


def cube(dim, n=2):
    return domains.box([0] * dim, [1] * dim, n)


def flux(problem, domain, part, value, **options):
    result = solve(problem, domain, quantities={"q": Flux(part)}, **options)
    for record in result.history:
        assert record.quantities["q"].lower <= value <= record.quantities["q"].upper
        assert record.guaranteed
    return result


def pit(x, depth):
    return -depth * ufl.max_value(x[0] - 0.8, 0)


def step(x, height=0.1):
    return ufl.conditional(abs(x[0] - 0.6) < 0.1, height, 0)


@pytest.mark.parametrize("depth", [1e10, 1e16])
@pytest.mark.parametrize("n", [1, 4])
def test_a_deep_obstacle_hides_no_jump(dim, depth, n):
    problem = Obstacle(chi=lambda x: pit(x, depth) + step(x), dirichlet="left")
    with pytest.raises(InputError, match=r"chi jumps near \(0\.[5-7]"):
        solve(problem, cube(dim, n))


def test_a_deep_obstacle_with_a_ridge_is_bounded():
    ridge = Obstacle(chi=lambda x: pit(x, 1e10) + 0.1 - abs(x[0] - 0.5), dirichlet=ENDS)
    assert_brackets(solve(ridge, cube(2, 4), max_levels=2), 0.02)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Obstacle(chi=lambda x: 1e7 + step(x, 1e-4), u_D=1e7, dirichlet="left"), "chi jumps"),
        (Obstacle(chi=lambda x: 0.1 + pit(x, 1e16), dirichlet="left"), "chi lies above"),
        (Obstacle(chi=1e7 + 1e-4, u_D=1e7), "chi lies above"),
        (
            Signorini(chi=lambda x: 0.1 + pit(x, 1e16), contact="bottom", dirichlet="left"),
            "chi lies above",
        ),
        (
            Signorini(chi=lambda x: pit(x, 1e12) + step(x), contact="bottom", dirichlet="left"),
            "jumps",
        ),
        (Poisson(u_D=lambda x: pit(x, 1e11) + step(x)), "u_D jumps"),
        (Poisson(u_D=lambda x: 1e7 + step(x, 1e-4)), "u_D jumps"),
        (Poisson(u_D=lambda x: 1e7 + step(x, 1e-4), c=1), "u_D jumps"),
        (Poisson(u_D={"left": 1e7, "top": 1e7 + 1e-4}, dirichlet=["left", "top"]), "u_D jumps"),
        (
            Poisson(u_D={"left": 0.1, "top": lambda x: pit(x, 1e11)}, dirichlet=["left", "top"]),
            "u_D jumps",
        ),
    ],
)
def test_neither_a_constant_nor_a_large_value_hides_a_mismatch(dim, problem, message):
    with pytest.raises(InputError, match=message):
        solve(problem, cube(dim), max_levels=1)


@pytest.mark.parametrize(
    "top",
    [
        lambda x: ufl.sin(ufl.pi * x[0]),
        lambda x: ufl.exp(-200 * (x[0] - 0.5) ** 2),
        lambda x: ufl.conditional(x[0] < 0.3, x[0], 0.1 + 0.2 - 3 / 7 * (x[0] - 0.3)),
    ],
)
@pytest.mark.parametrize("offset", [0, 1e7])
def test_rounding_is_no_jump(top, offset):
    values = {"top": lambda x: offset + 0.1 + 0.2 + top(x), ("left", "right"): offset + 0.3}
    problem, domain = Poisson(u_D=values, dirichlet=["top", *ENDS]), cube(2, 4)
    domain.mesh.geometry.x[:, 0] *= 1 - 1e-12
    assert solve(problem, domain, max_levels=2).guaranteed


def test_a_jump_names_the_parts_that_meet():
    heated = Poisson(u_D={"top": 20, "left": 0, "right": 0, "bottom": 0})
    corner = r"at \([01], 1\), where 'top' and '(left|right)' meet.*infinite.*leave a gap"
    with pytest.raises(InputError, match=corner) as refusal:
        solve(heated, cube(2))
    assert "lid" not in str(refusal.value)


@pytest.mark.parametrize(
    ("problem", "part"),
    [
        (Obstacle(chi=1, dirichlet=ENDS, u_D={"left": 2, "right": 1}), "right"),
        (Obstacle(f=2, chi=1e5, u_D=1e5, dirichlet=ENDS), "right"),
        (Obstacle(chi=0.3, u_D=0.1 + 0.2, dirichlet=ENDS), "right"),
        (Obstacle(chi=lambda x: -abs(x[1] - 0.3), dirichlet=ENDS), "right"),
        (Signorini(f=1, contact="bottom", dirichlet=ENDS), "bottom"),
        (Signorini(f=1, contact="bottom", chi=1e5, u_D=1e5, dirichlet=ENDS), "left"),
        (Torsion(dirichlet=ENDS, u_D=lambda x: x[0]), "right"),
        (Torsion(dirichlet=ENDS, u_D=lambda x: 1e5 - x[0]), "left"),
    ],
)
@pytest.mark.parametrize("degree", [1, "auto"])
def test_a_flux_without_room_is_refused(dim, problem, part, degree):
    with pytest.raises(InputError, match=r"least change .* leaves no solution"):
        solve(problem, cube(dim), quantities={"q": Flux(part)}, degree=degree)


@pytest.mark.parametrize("room", [1e-9, 1e-3])
def test_a_flux_with_little_room_is_enclosed(dim, room):
    problem = Obstacle(chi=1 - room, dirichlet=ENDS, u_D={"left": 2, "right": 1})
    flux(problem, cube(dim), "right", -1, max_levels=2)
    problem = Torsion(dirichlet=ENDS, u_D={"left": 0, "right": 1 - room})
    flux(problem, cube(dim), "right", 1 - room, max_levels=1)


@pytest.mark.parametrize("degree", [1, 2])
def test_torsion_at_the_yield_stress_has_an_energy(dim, degree):
    problem = Torsion(dirichlet=ENDS, u_D=lambda x: x[0])
    result = solve(problem, cube(dim), degree=degree)
    assert_brackets(result, 0.5)
    assert result.converged


def test_the_whole_flux_balances_the_load_even_at_the_yield_stress(dim):
    result = flux(Torsion(f=3, dirichlet=ENDS, u_D=lambda x: x[0]), cube(dim), ENDS, -3, rtol=1e-12)
    assert (result.converged, len(result.history)) == (True, 1)


@pytest.mark.parametrize(
    ("problem", "part"),
    [
        (Signorini(f=-1, contact="right", chi=-1, dirichlet="left"), "right"),
        (Signorini(f=-1, contact="bottom", chi=-1, dirichlet=ENDS), "bottom"),
        (Signorini(contact="right", chi=-1e-6, dirichlet="left"), "right"),
        (Obstacle(chi=299, u_D=300, dirichlet=ENDS), "right"),
        (PDirichlet(p=1.5, u_D=300, dirichlet=ENDS), "right"),
        (PDirichlet(p=4, dirichlet=ENDS), "right"),
    ],
)
@pytest.mark.parametrize(("dim", "degree", "tol"), [(2, 1, 1e-2), (2, None, 1e-6), (3, None, 1e-6)])
def test_a_flux_of_zero_meets_its_tolerance(problem, part, dim, degree, tol):
    assert flux(problem, cube(dim), part, 0, degree=degree, tol=tol, max_dofs=5000).converged


def test_a_reaction_of_zero_is_measured_against_the_others(dim):
    beam = Elasticity(
        young=1, poisson=0.3, plane=(None, "stress")[dim == 2], dirichlet="left", f=-np.eye(dim)[1]
    )
    wanted = {name: Flux("left", axis) for name, axis in zip("xy", np.eye(dim), strict=False)}
    result = solve(beam, cube(dim), quantities=wanted)
    assert result.converged
    assert result.reason.endswith("x may be zero, so rtol measures it against y")
    assert result.quantities["x"].lower <= 0 <= result.quantities["x"].upper < 1e-3
    other_kind = {"x": wanted["x"], "sag": Mean(direction=np.eye(dim)[1])}
    assert not solve(beam, cube(dim), quantities=other_kind, max_levels=1).converged


@pytest.mark.parametrize(
    ("problem", "formula", "error"),
    [
        # The minimisers are x (1 − x) and x.
        (Poisson(f=2, dirichlet=ENDS), lambda x: 0.4 * x[0] * (1 - x[0]), 0.6),
        (Poisson(f=2, dirichlet=ENDS, u_D=5), lambda x: 5 + 0.4 * x[0] * (1 - x[0]), 0.6),
        (Poisson(u_D=lambda x: x[0], dirichlet=ENDS), lambda x: 2 * x[0] ** 2 - x[0], 2 / 3**0.5),
    ],
)
def test_the_energy_bounds_limit_the_relative_error(dim, problem, formula, error):
    domain = cube(dim)
    result = certify(problem, interpolated(domain.mesh, ("Lagrange", 2), formula), domain=domain)
    assert error <= result.relative_error_bound <= (0.751 if error < 1 else 1.001 * error)


STEPS = {
    "atan": lambda t: ufl.atan(1 / t),
    "tanh": lambda t: 293.15 + ufl.tanh(1 / t),
    "sawtooth": lambda t: ufl.atan(ufl.tan(3 * t + ufl.pi / 2)),
    "root": lambda t: t / ufl.sqrt(t**2 + t**4),
    "in a branch": lambda t: ufl.conditional(t < 0.25, ufl.tanh(1 / t), ufl.tanh(4.0)),
}


@pytest.mark.parametrize("name", STEPS)
def test_a_jump_without_a_conditional(dim, name):
    problem = Poisson(u_D=lambda x: STEPS[name](x[0] - 0.5), dirichlet="bottom")
    with pytest.raises(InputError, match=r"u_D jumps along the boundary near \(0.5,"):
        solve(problem, domains.box([0] * dim, [1] * dim, 3), max_levels=1)
    with suppress(InputError):  # Between cells, it may pass for a jump beside the boundary.
        assert not solve(problem, domains.box([0] * dim, [1] * dim, 2), max_levels=1).guaranteed


@pytest.mark.parametrize(
    "formula",
    [
        lambda t: t * ufl.atan(1 / t),
        lambda t: ufl.exp(-1 / t**2),
        lambda t: ufl.conditional(t > 0, ufl.exp(-1 / t), 0),
    ],
)
def test_a_pole_that_makes_no_jump(formula):
    problem = Poisson(u_D=lambda x: formula(x[0] - 0.5), dirichlet="bottom")
    assert solve(problem, domains.box([0, 0], [1, 1], 2), max_levels=1).guaranteed
