"""Valid problems whose intervals have to close, each with its right value."""

import numpy as np
import pytest
import ufl
from cases import cube
from helpers import assert_brackets

from cr_rt_duality import domains, solve, toolbox
from cr_rt_duality.problems import (
    ROF,
    ConvexEnergy,
    JumpingCoefficients,
    Obstacle,
    PDirichlet,
    Poisson,
    Signorini,
    Stokes,
    Torsion,
)

ENDS = {"dirichlet": ["left", "right"]}
WALLS = {"dirichlet": ["top", "bottom"]}


def half_square(_, r):
    return ufl.inner(r, r) / 2


def length(r):
    return ufl.sqrt(ufl.inner(r, r))


def reaction(weight, **data):
    return ConvexEnergy(
        phi=half_square,
        phi_star=half_square,
        psi=lambda _, v: weight * v**2 / 2,
        psi_star=lambda _, t: t**2 / (2 * weight),
        **data,
    )


# Between walls a distance 1 apart; the energies are for a unit of their area.
BETWEEN_WALLS = {
    "poisson": (Poisson(f=1, **WALLS), -1 / 24),
    "p": (PDirichlet(p=3, f=1, **WALLS), -(0.5**1.5) / 3.75),
    "obstacle": (Obstacle(f=-8, chi=-0.25, **WALLS), -4 / 3),
    "signorini": (Signorini(f=-2, chi=-0.5, contact="bottom", dirichlet="top"), -13 / 24),
    "torsion": (Torsion(f=1, **WALLS), -1 / 24),
    "convex": (ConvexEnergy(phi=half_square, f=1, **WALLS), -1 / 24),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*BETWEEN_WALLS, "stokes"])
def test_the_upper_bound_is_good_on_stretched_cells(dim, name):
    along = (1, 0, 0)[:dim]
    problem, energy = BETWEEN_WALLS.get(name, (Stokes(f=along, **WALLS), -1 / 24))
    domain = domains.box([0] * dim, [50] * (dim - 1) + [1], [3] * (dim - 1) + [8])
    result, energy = solve(problem, domain, max_levels=2, theta=0.5), energy * 50 ** (dim - 1)
    assert_brackets(result, energy)
    assert max(level.upper for level in result.history) < 0.9 * energy


def test_a_long_strip():
    result = solve(Poisson(f=1), domains.box([0, 0], [100, 1], 16), max_levels=1)
    assert_brackets(result, -4.14041)
    assert result.upper < -0.9 * 4.14041


def test_strong_anisotropy(dim):
    A = np.diag([1] + [1e-3] * (dim - 1))
    own = ConvexEnergy(
        phi=lambda _, r: ufl.inner(ufl.as_matrix(A) * r, r) / 2,
        phi_star=lambda _, s: ufl.inner(ufl.as_matrix(np.linalg.inv(A)) * s, s) / 2,
        f=1,
        **ENDS,
    )
    for problem in (JumpingCoefficients(A=A, f=1, **ENDS), own):
        result = solve(problem, cube(dim, 4), max_levels=1)
        assert_brackets(result, -1 / 24)
        assert result.upper < -0.9 / 24


def test_curved_fibres():
    def A(x):
        fibre = ufl.as_vector([x[1] + 0.2, 1.2 - x[0]])
        return ufl.outer(fibre, fibre) / fibre**2 + ufl.Identity(2) / 1000

    result = solve(JumpingCoefficients(A=A, f=1), cube(2, 4), rtol=0.2, max_dofs=20_000)
    assert result.guaranteed
    assert result.converged


def test_water_under_gravity():
    def flow(f):
        problem = Stokes(viscosity=1e-3, u_D=lambda x: (4 * x[1] - 400 * x[1] ** 2, 0), f=f)
        return solve(problem, cube(2, 4, 0, 0.01), max_levels=2, theta=1)

    heavy = flow((0, -9810))
    assert_brackets(heavy, 8e-7 / 3)
    assert heavy.gap == pytest.approx(flow(0).gap, rel=1e-4)
    moment = toolbox.integrate(lambda x: -ufl.tr(heavy.z) / 2 * (x[1] - 0.005), heavy.domain)
    assert moment == pytest.approx(-9810 * 1e-8 / 12, rel=0.02)


@pytest.mark.parametrize("has_outlet", [False, True])
@pytest.mark.parametrize(
    ("potential", "factor"),
    [(lambda x: 1e4 * x[0] * x[1] ** 2, 1.5), (lambda x: 30 * ufl.exp(x[1] / 2), 2)],
    ids=["polynomial", "exponential"],
)
def test_a_gradient_in_the_load_does_not_widen_the_gap(dim, has_outlet, potential, factor):
    domain = cube(dim, 3)
    walls = [name for name in domain.boundaries if name != "right" or not has_outlet]

    def flow(q):
        data = {"g": lambda x: (-q(x), 0, 0)[:dim]} if has_outlet else {}
        problem = Stokes(
            f=lambda x: ufl.as_vector((0.5 - x[1], x[0] - 0.5, 0)[:dim]) + ufl.grad(q(x)),
            dirichlet=walls,
            **data,
        )
        return solve(problem, domain, max_levels=1)

    plain, loaded = flow(lambda x: 1e-30 * x[0]), flow(potential)
    assert loaded.guaranteed
    assert max(plain.lower, loaded.lower) <= min(plain.upper, loaded.upper)
    assert loaded.gap < factor * plain.gap


def layers(x):
    return ufl.conditional(x[0] < 0.5, 100, 1)


CLOSING = {
    "weak reaction": (
        reaction(1e-6, f=lambda x: ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])),
        -1 / (16 * np.pi**2 + 8e-6),
    ),
    "weak reaction alone holds the constant": (
        reaction(1e-8, f=lambda x: ufl.cos(np.pi * x[0]), dirichlet=()),
        -1 / (4 * np.pi**2 + 4e-8),
    ),
    "two materials": (
        ConvexEnergy(phi=lambda x, r: layers(x) * half_square(x, r), f=1, **ENDS),
        -0.005879236,
    ),
    "two materials in one cell": (
        ConvexEnergy(
            phi=lambda x, r: ufl.conditional(x[0] < 0.3, 1000, 1) * half_square(x, r),
            u_D=lambda x: x[0],
            **ENDS,
        ),
        0.5 / 0.7003,
    ),
    "image with an offset": (
        ROF(image=lambda x: ufl.conditional(x[0] < 0.5, 293.15, 293.25), alpha=1000),
        0.098,
    ),
    "resting on the obstacle alone": (Obstacle(f=-1, chi=-1, dirichlet=()), -1),
    "resting on the contact alone": (
        Signorini(f=-1, chi=-0.1, contact="bottom", dirichlet=()),
        -4 / 15,
    ),
    "removable singularity": (Poisson(f=lambda x: ufl.sin(10 * x[0]) / x[0], **ENDS), -0.07151175),
    "logarithm": (Poisson(f=lambda x: -ufl.ln(x[0]), **ENDS), -29 / 864),
    "distant obstacle": (Obstacle(f=1, chi=-1e5, **ENDS), -1 / 24),
    "very distant obstacle": (Obstacle(f=-1, chi=-1e30, **ENDS), -1 / 24),
    "distant contact": (Signorini(f=-1, chi=-1e12, contact="right", dirichlet="left"), -1 / 6),
    "distant yield stress": (Torsion(f=1, yield_stress=1e9, **ENDS), -1 / 24),
    "Bingham flow": (
        ConvexEnergy(
            phi=lambda x, r: half_square(x, r) + length(r) / 5,
            phi_star=lambda _, s: ufl.max_value(length(s) - 0.2, 0) ** 2 / 2,
            f=1,
            **ENDS,
        ),
        -0.009,
    ),
    "soap film": (
        ConvexEnergy(
            phi=lambda _, r: ufl.sqrt(1 + r**2) - 1,
            phi_star=lambda _, s: 1 - ufl.sqrt(1 - s**2),
            f=1e-4,
            **ENDS,
        ),
        -1e-8 / 24,
    ),
}


@pytest.mark.parametrize("name", CLOSING)
@pytest.mark.slow
def test_the_interval_closes(name):
    problem, energy = CLOSING[name]
    result = solve(problem, cube(2, 4), rtol=0.01, max_dofs=100_000)
    assert_brackets(result, energy)
    assert result.converged


def test_a_conjugate_that_cancels_its_digits():
    problem = ConvexEnergy(
        phi=half_square,
        phi_star=half_square,
        psi=lambda _, v: ufl.cosh(v),
        psi_star=lambda _, t: t * ufl.ln(t + ufl.sqrt(1 + t**2)) - ufl.sqrt(1 + t**2),
        f=np.sinh(2),
        dirichlet=(),
    )
    result = solve(problem, cube(2, 4), rtol=1e-6)
    assert_brackets(result, np.cosh(2) - 2 * np.sinh(2))
    assert result.converged


def sinc(t):
    return ufl.sin(t) / t


@pytest.mark.parametrize("constant", [0, -0.5, 293.15])
@pytest.mark.slow
def test_a_removable_singularity_beside_a_constant(constant):
    problem = Poisson(u_D=lambda x: sinc(x[0] - 0.4) + constant)
    result = solve(problem, cube(2, 4), max_levels=1)
    assert_brackets(result, 0.00311261205497)  # From the sine series of u_D.
    assert result.gap < 8e-4


CANCELLING = {
    "exp": lambda m, t: (m.exp(t) - 1) / t,
    "inverse": lambda m, t: t / (m.exp(t) - 1),
    "sinh": lambda m, t: m.sinh(t) / (m.exp(t) - 1),
}


@pytest.mark.parametrize("place", [0, 0.5])
@pytest.mark.parametrize("name", CANCELLING)
@pytest.mark.slow
def test_a_limit_that_rounding_hides_at_a_node(name, place):
    problem = Poisson(u_D=lambda x: CANCELLING[name](ufl, x[0] - place), dirichlet="bottom")
    result = solve(problem, cube(2, 2), max_levels=1)
    x, k = (np.arange(2000) + 0.5) / 2000, np.pi * np.arange(1, 500)
    cosines = 2 * np.cos(np.outer(k, x)) @ CANCELLING[name](np, x - place) / len(x)
    assert_brackets(result, energy := np.sum(cosines**2 * k * np.tanh(k)) / 4)
    assert result.upper < 2 * energy
    assert result.values_at([(place, 0)]) == pytest.approx([1], abs=1e-7)


SINGULAR = {
    "hemisphere": Obstacle(chi=lambda x: ufl.sqrt(ufl.max_value(0, 1 - x**2))),
    "sombrero": Obstacle(chi=lambda x: sinc(2 * length(x)) - 0.5),
    "removable in u_D": Poisson(u_D=lambda x: sinc(x[0] - 0.3)),
    "removable in a p-load": PDirichlet(p=3, f=lambda x: sinc(x[0] - 0.3)),
    "weak reaction, unbounded load": reaction(1e-6, f=lambda x: ufl.ln(x**2)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_formulas_are_guaranteed(name):
    result = solve(SINGULAR[name], cube(2, 4, -2, 2), rtol=0.05, max_dofs=30_000)
    assert all(level.guaranteed for level in result.history)
    assert max(level.lower for level in result.history) <= min(r.upper for r in result.history)
    assert result.converged


def test_total_variation_on_stretched_cells():
    problem = ROF(image=lambda x: ufl.conditional(x[1] < 0.3, 0, 1), alpha=100)
    result = solve(problem, domains.box([0, 0], [1000, 1], 4), max_dofs=3000)
    assert_brackets(result, energy := 1000 - 5 / 0.21)
    assert result.upper < 1.1 * energy


@pytest.mark.slow
def test_a_gaussian_written_with_the_radius():
    def solution(x):
        return ufl.exp(-((100 * length(x - ufl.as_vector([0.3, 0.4]))) ** 2))

    result = solve(Poisson(f=lambda x: -ufl.div(ufl.grad(solution(x)))), cube(2, 4), rtol=0.1)
    assert_brackets(result, -np.pi / 2)
    assert result.converged
