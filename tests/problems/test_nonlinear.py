import numpy as np
import pytest
import ufl
from cases import cube
from helpers import assert_brackets, owned, slope
from ufl import dot, inner

from cr_rt_duality import InputError, SolverError, certify, domains, solve, toolbox
from cr_rt_duality.output.pictures.rates import fitted_slope
from cr_rt_duality.problems import ConvexEnergy, PDirichlet


def power(p):
    return lambda x, r: inner(r, r) ** (p / 2) / p


def strip_energy(p, f=1):
    """With v = 0 at both ends, the flux is f (½ − x), which vanishes in the middle."""
    q = p / (p - 1)
    return -((f / 2) ** q) / (q * (q + 1))


ENDS = ["left", "right"]


@pytest.mark.parametrize("p", [1.1, 1.5, 4, 20])
def test_the_whole_range_of_exponents(dim, p):
    result = solve(
        PDirichlet(p=p, f=2, dirichlet=ENDS), cube(dim, 3), max_dofs=2500 * (dim - 1) ** 2
    )
    assert_brackets(result, strip_energy(p, 2))
    assert result.gap < result.history[0].gap / 2


def test_no_load_means_no_gradient(dim):
    result = solve(PDirichlet(p=1.5, u_D=3), cube(dim, 2), tol=1e-12)
    assert result.converged
    assert (result.lower, result.upper) == pytest.approx((0, 0), abs=1e-12)


def corner_example(least):
    def p(x):
        return least + dot(x, x) / 2

    def u(x):
        angle = ufl.atan2(x[1] + x[0], x[1] - x[0])
        radial = dot(x, x) ** ((1.01 - 1 / (least + dot(x, x))) / 2)
        return (1 - x[0] ** 2) * (1 - x[1] ** 2) * radial * ufl.cos(2 * angle / 3)

    def f(x):
        gradient = ufl.grad(u(x))
        return -ufl.div(dot(gradient, gradient) ** (p(x) / 2 - 1) * gradient)

    return PDirichlet(p=p, f=f), u


@pytest.mark.parametrize("least", [1.5, 2])
@pytest.mark.slow
def test_variable_exponent_at_a_corner(least):
    (problem, u), errors = corner_example(least), []
    adaptive = solve(
        problem,
        domains.lshape(),
        theta=0.7,
        max_dofs=12_000,
        tol=0,
        callback=lambda r: errors.append(toolbox.natural_error(r, u, problem.p) / r.gap),
    )
    assert adaptive.projected == ("f",)
    assert slope(adaptive, span=10) == pytest.approx(-1, abs=0.12)
    assert 1.8 < min(errors[-4:]) <= max(errors[-4:]) < 2.4
    assert max(record.iterations for record in adaptive.history) <= 10
    uniform = solve(problem, domains.lshape(), theta=1, max_levels=4)
    assert slope(uniform, span=5) == pytest.approx(-0.55, abs=0.13)


def test_a_load_that_the_mesh_does_not_resolve(dim):
    k = 4 * np.pi  # The flux is sin(kx), and the mean of |sin|³ is 4 / 3π.
    problem = PDirichlet(p=1.5, f=lambda x: -k * ufl.cos(k * x[0]), dirichlet="left")
    assert_brackets(solve(problem, cube(dim, 2), max_dofs=2000), -4 / (9 * np.pi))


@pytest.mark.parametrize("options", [{"snes_max_it": 1}, {"ksp_type": "cg", "pc_type": "jacobi"}])
def test_newton_cut_short_still_brackets(options):
    options = options | {"snes_max_it": options.get("snes_max_it", 3), "ksp_max_it": 3}
    problem = PDirichlet(p=4, f=1, dirichlet=ENDS)
    result = solve(problem, cube(2, 4), max_levels=3, theta=0.7, petsc_options=options)
    assert_brackets(result, strip_energy(4))


def test_a_failure_carries_the_last_valid_result(monkeypatch):
    def starve(result):
        if len(result.history) == 2:
            monkeypatch.setattr("cr_rt_duality.solvers.newton.iteration._MOST_STEPS", 0)

    with pytest.raises(SolverError, match="level 2: Newton") as caught:
        solve(PDirichlet(p=3, f=1, dirichlet=ENDS), cube(2, 4), rtol=1e-6, callback=starve)
    assert caught.value.level == len(caught.value.result.history) == 2
    assert_brackets(caught.value.result, strip_energy(3))


@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_residual_estimator_and_gap_stay_comparable(p):
    problem, ratios, dofs = PDirichlet(p=p, f=1), [], []

    def compare(result):
        v = toolbox.conforming_solution(problem, result.domain)
        residual = owned(toolbox.residual_estimator(v, p, 1)).sum()
        ratios.append(residual / certify(problem, v).gap)
        dofs.append(result.dofs)

    solve(problem, domains.lshape(), theta=0.8, max_dofs=6000, callback=compare)
    assert 1 < min(ratios) <= max(ratios) < 2 * min(ratios)
    assert abs(fitted_slope(dofs, ratios)) < 0.1


@pytest.mark.parametrize("dirichlet", ["left", ()])
@pytest.mark.slow
def test_reaction_diffusion(dim, dirichlet):
    # u = sinh x with a Dirichlet end, and cosh x without.
    problem = ConvexEnergy(
        phi=power(2),
        phi_star=power(2),
        psi=power(2),
        psi_star=power(2),
        g={"right": np.cosh(1) if dirichlet else np.sinh(1)},
        dirichlet=dirichlet,
    )
    result = solve(problem, cube(dim, 2), max_dofs=3000, rtol=1e-6)
    assert_brackets(result, -np.sinh(2) / 4)
    assert slope(result) == pytest.approx(-2 / dim, abs=0.2)


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.slow
def test_a_radial_density_needs_no_conjugate(dim, shape):
    data = {"phi": power(3), "f": (0.6, 0.8) if shape else 1, "shape": shape, "dirichlet": ENDS}
    results = [
        solve(
            ConvexEnergy(phi_star=phi_star, **data),
            cube(dim, 4 if dim == 2 else 2),
            theta=1,
            max_levels=3,
        )
        for phi_star in (power(1.5), None)
    ]
    for result in results:
        assert_brackets(result, strip_energy(3))
    assert results[1].gap < 2.5 * results[0].gap


@pytest.mark.parametrize(
    ("densities", "message"),
    [
        ({"phi": power(3), "phi_star": power(3)}, "not the conjugate"),
        ({"phi": power(2), "phi_star": lambda x, s: 0.999 * dot(s, s) / 2}, "not the conjugate"),
        ({"phi": power(2), "phi_star": lambda x, s: (1 - x[0] / 9) * dot(s, s) / 2}, "conjugate"),
        ({"phi": lambda x, r: r[0] ** 2 + 2 * r[1] ** 2}, "not radial"),
        ({"phi": lambda x, r: (dot(r, r) - 1) ** 2}, "not convex"),
        ({"phi": lambda x, r: r}, "must return a scalar"),
        ({"phi": lambda x, r: np.sqrt(dot(r, r))}, "must be written in UFL"),
        ({"phi": power(2), "psi": power(2), "psi_star": power(4)}, "psi_star is not"),
        ({"phi": power(2), "psi": power(2)}, "give both"),
    ],
)
def test_wrong_densities_are_refused(densities, message):
    with pytest.raises(InputError, match=message):
        solve(ConvexEnergy(f=1, **densities), cube(2, 3))


def test_the_public_checker(dim):
    toolbox.check_conjugate(power(4), power(4 / 3), shape=(dim,))
    with pytest.raises(InputError, match="Fenchel–Young"):
        toolbox.check_conjugate(power(4), power(1.4), shape=(dim,))


def test_the_natural_distances_match_along_the_flux():
    def miss(x):
        r = x + ufl.as_vector([1, 0])
        return (toolbox.F(r, 3) - toolbox.F_star(ufl.sqrt(dot(r, r)) * r, 3)) ** 2

    assert toolbox.integrate(miss, cube(2, 2)) < 1e-28
    assert toolbox.integrate(lambda x: toolbox.F(x, 4) ** 2, cube(2, 2)) == pytest.approx(28 / 45)
