"""Attempts to break the guarantee: any lower bound of a problem lies below any upper bound."""

import numpy as np
import pytest
import ufl
from cases import cube, slabs
from helpers import assert_brackets, random_cube
from random_profiles import check_problem

from cr_rt_duality import solve
from cr_rt_duality.mesh.grid import Grid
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
from cr_rt_duality.quadrature import Pieces, integrate
from cr_rt_duality.support.parallel import total

NAMES = [*slabs(2), "convex"]


def random_problem(name, dim, generator, lengths):
    """Data of a random size, with waves, a kink and a jump that no mesh knows of."""
    scale = 10 ** generator.uniform(-8, 8)
    sides = generator.permutation(list(cube(dim, 1).boundaries)).tolist()
    parts = {"dirichlet": sides[: generator.integers(1, len(sides) - 1)]}

    def wave(size):
        k, phase = generator.normal(0, 3, dim) / lengths, generator.uniform(0, 6)
        return lambda x: size * ufl.sin(ufl.dot(ufl.as_vector(k.tolist()), x) + phase)

    def rough(size):
        smooth, place = wave(size), generator.uniform(0.2, 0.8)
        return lambda x: smooth(x) + size * ufl.conditional(x[0] / lengths[0] > place, 0.7, -0.3)

    f, g, u_D, other = rough(5 * scale), wave(scale), wave(scale / 20), rough(1)
    load = {"f": f, "g": g, **parts}
    p = generator.uniform(1.4, 4)
    return {
        "poisson": lambda: Poisson(u_D=u_D, **load),
        "jumping": lambda: JumpingCoefficients(A=lambda x: 10 ** other(x), u_D=u_D, **load),
        "p-dirichlet": lambda: PDirichlet(p=p, u_D=wave(scale ** (1 / (p - 1)) / 20), **load),
        "obstacle": lambda: Obstacle(chi=lambda x: -abs(u_D(x)), **load),
        "signorini": lambda: Signorini(contact=sides[-1], chi=-scale / 20, u_D=u_D, **load),
        "torsion": lambda: Torsion(yield_stress=scale, **load),
        "rof": lambda: ROF(image=f, alpha=10 / scale, u_D=scale, **parts),
        "stokes": lambda: Stokes(
            f=lambda x: (f(x), g(x), 0)[:dim], g=(scale,) * dim, viscosity=p, **parts
        ),
        "convex": lambda: ConvexEnergy(
            phi=lambda x, r: p * r**2 / 2,
            phi_star=lambda x, s: s**2 / (2 * p),
            psi=lambda x, v: v**2,
            psi_star=lambda x, t: t**2 / 4,
            **load,
        ),
    }[name]()


def attack(name, dim, seed):
    generator = np.random.default_rng([seed, dim, NAMES.index(name)])
    lengths = 10 ** generator.uniform(-1, 0.5, dim)
    problem, records = random_problem(name, dim, generator, lengths), []
    for attempt in range(2):
        counts = generator.integers(1, 4, dim)
        counts[generator.integers(dim)] *= 1 + 4 * attempt
        domain = random_cube(dim, [seed, attempt], counts)
        domain.mesh.geometry.x[:, :dim] *= lengths
        result = solve(problem, domain, max_levels=2, rtol=1e-4)
        assert result.guaranteed, result.projected
        records += result.history
    lower, upper = max(r.lower for r in records), min(r.upper for r in records)
    assert lower <= upper + 1e-12 * abs(upper)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("dim", "seed"),
    [(2, 0), pytest.param(2, 1, marks=pytest.mark.two_ranks), (3, 0)],
)
@pytest.mark.slow
def test_bounds_from_different_meshes_overlap(name, dim, seed):
    attack(name, dim, seed)


@pytest.mark.parametrize("seed", range(18, 27))
@pytest.mark.slow
def test_random_data_along_one_axis_have_their_energy_bracketed(dim, seed):
    # The other cases have features so narrow that their quantities take up to minutes.
    assert (
        check_problem(seed, dim, with_quantities=seed != 25 if dim == 2 else seed in (19, 22, 23))
        == []
    )


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("length", [1e-6, 1e4])
@pytest.mark.slow
def test_exact_energies_in_any_units(scale, length):
    force, area = scale / length**2, length**2
    for problem, energy in (
        (Poisson(f=force, dirichlet="left"), -1 / 6),
        (Obstacle(f=-2 * force, chi=0, u_D=0.09 * scale, dirichlet="left"), 0.036),
        (Torsion(f=3 * force, yield_stress=scale / length, dirichlet="left"), -19 / 18),
        (Stokes(f=(0, force), dirichlet="left"), -1 / 6),
        (PDirichlet(p=3, f=force * scale / length, dirichlet="left"), -4 / 15 * scale / length),
        (
            ROF(image=lambda x: scale * x[0] / length, alpha=1 / (scale * length)),
            length / scale / 24,
        ),
    ):
        domain = cube(2, 4, 100 * length, 101 * length)
        result = solve(problem, domain, max_levels=2, rtol=1e-3)
        assert_brackets(result, energy * scale * force * area)
        assert result.gap < 0.1 * abs(result.upper)


WIDTH = 1e-4


def sliver(x, inside, outside, axis=0):
    """A layer from 0.37 on that no vertex and no quadrature point of a coarse mesh meets."""
    return ufl.conditional(abs(x[axis] - 0.37 - WIDTH / 2) < WIDTH / 2, inside, outside)


def tent(x, axis=0):
    return ufl.max_value(0, 1 - abs(x[axis] - 0.37) / WIDTH)


ENDS = ["left", "right"]
HIDDEN = {
    "load": (Poisson(f=lambda x: sliver(x, 1 / WIDTH, 0), dirichlet="left"), -0.185 - WIDTH / 6),
    "p-load": (
        PDirichlet(p=3, f=lambda x: sliver(x, 1 / WIDTH, 0), dirichlet="left"),
        -(0.37 + WIDTH / 2.5) / 1.5,
    ),
    "coefficient": (
        JumpingCoefficients(A=lambda x: sliver(x, WIDTH, 1), u_D=lambda x: x[0], dirichlet=ENDS),
        0.5 / (2 - WIDTH),
    ),
    "obstacle": (
        Obstacle(chi=lambda x: 2 * tent(x) - 1, dirichlet=ENDS),
        (1 / 0.37 + 1 / 0.63) / 2,
    ),
    "yield stress": (
        Torsion(g={"right": 1}, yield_stress=lambda x: sliver(x, 0.5, 2), dirichlet="left"),
        -0.5 + WIDTH / 8,
    ),
    "image": (ROF(image=lambda x: sliver(x, 100, 0), alpha=1), (1 - WIDTH) / 2),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_features_hidden_inside_cells(dim, name):
    problem, energy = HIDDEN[name]
    assert_brackets(solve(problem, cube(dim, 2), max_levels=4 - dim, theta=0.7), energy)


def test_features_hidden_inside_facets(dim):
    # A function with a tent of height 1 for its trace has at least the energy (2 / π) ln 2.
    for problem in (
        Poisson(u_D=lambda x: tent(x, 1), dirichlet="left"),
        Signorini(chi=lambda x: 3 * tent(x, 1), contact="left", dirichlet="right"),
    ):
        result = solve(problem, cube(dim, 2), max_levels=1)
        assert result.guaranteed
        assert result.upper > 2 / np.pi * np.log(2)
    # All of this flux has to cross the domain.
    problem = Poisson(g={"right": lambda x: sliver(x, 1 / WIDTH, 0, 1)}, dirichlet="left")
    assert solve(problem, cube(dim, 2), max_levels=1).lower < -0.5 - np.log(0.1 / WIDTH) / (
        2 * np.pi
    )
    jet = Stokes(u_D=lambda x: (tent(x, 1), 0, 0)[:dim], dirichlet="left")
    result = solve(jet, cube(dim, 2), max_levels=1)
    assert result.guaranteed
    assert result.upper > 2 / np.pi * np.log(2)


@pytest.mark.slow
def test_a_hidden_feature_survives_fading_towards_the_walls(dim):
    def inlet(x):
        """A tent on the inlet, and something smooth beside it that the walls do not share."""
        across = 1 if dim == 2 else 4 * x[2] * (1 - x[2])
        return tent(x, 1) * across + x[0] ** 2

    values = dict.fromkeys(cube(dim, 1).boundaries, 0) | {"left": inlet}
    result = solve(Poisson(u_D=values), cube(dim, 2), max_levels=1)
    assert result.guaranteed
    grid = Grid(result.domain.mesh)
    trace = integrate(result.u, Pieces.of(grid, grid.exterior), 1e-3, "u")
    assert total(grid.comm, trace.value) == pytest.approx(WIDTH * (1 if dim == 2 else 2 / 3), 1e-2)
