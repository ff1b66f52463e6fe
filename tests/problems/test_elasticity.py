"""Linear elasticity, against closed forms and Cook's membrane."""

import numpy as np
import pytest
import ufl
from helpers import assert_brackets, interpolated, mesh_from, random_cube, slope

from cr_rt_duality import InputError, certify, domains, solve, toolbox
from cr_rt_duality.problems import Elasticity
from cr_rt_duality.quantities import Flux, Integral, Mean

COOK_ENERGY, COOK_DEFLECTION = -12.020803094, 24.04160619


def solid(dim, **data):
    return Elasticity(
        **{"young": 1, "poisson": 0.3, "plane": "stress" if dim == 2 else None} | data
    )


def cube(dim, n=None):
    return domains.box([0] * dim, [1] * dim, n or (2 if dim == 2 else 1))


def cook(poisson=1 / 3, plane="stress"):
    domain = cube(2)
    x = domain.mesh.geometry.x
    x[:, :2] = np.column_stack([48 * x[:, 0], 44 * x[:, 0] + x[:, 1] * (44 - 28 * x[:, 0])])
    return solid(
        2, poisson=poisson, plane=plane, dirichlet="left", g={"right": (0, 1 / 16)}
    ), domain


def turned(domain, seed):
    """Turns the mesh, and returns the images of the axes."""
    dim = domain.mesh.topology.dim
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    x = domain.mesh.geometry.x
    x[:, :dim] = x[:, :dim] @ axes
    return axes


def symmetry_planes(dim):
    return ["left", "bottom", "front"][:dim]


def assert_holds(result, name, value, rtol):
    for record in result.history:
        interval = record.quantities[name]
        assert interval.lower <= value <= interval.upper, (name, record)
    assert result.quantities[name].width <= rtol * abs(value)


@pytest.mark.parametrize("poisson", [-0.9, 0.3, 0.4999])
def test_a_small_steel_bar_on_turned_symmetry_planes(dim, poisson):
    length, area, stress, young = 4e-3, 1e-3 ** (dim - 1), 1e8, 2e11
    domain = domains.box([0] * dim, [length, 1e-3, 1e-3][:dim], 2 if dim == 2 else 1)
    axes = turned(domain, 3)
    problem = solid(
        dim,
        young=young,
        poisson=poisson,
        dirichlet=(),
        sliding=symmetry_planes(dim),
        g={"right": stress * axes[0]},
    )
    wanted = {
        "stretch": Mean(boundary="right", direction=axes[0]),
        "reaction": Flux("left", axes[0]),
        "shrinking": Mean(boundary="left", direction=axes[1]),
    }
    result = solve(problem, domain, quantities=wanted, degree=2, max_levels=1)
    assert_brackets(result, -(stress**2) / (2 * young) * length * area)
    assert_holds(result, "stretch", stress / young * length, 1e-9)
    assert_holds(result, "reaction", -stress * area, 1e-9)
    assert_holds(result, "shrinking", -poisson * stress / young * 1e-3 / 2, 1e-6)
    mises = toolbox.integrate((result.von_mises / stress - 1) ** 2, result.domain)
    assert mises < 1e-16 * length * area


def test_plane_strain_has_a_stress_across():
    problem = solid(
        2, plane="strain", dirichlet=(), sliding=["left", "bottom"], g={"right": (1, 0)}
    )
    result = solve(problem, cube(2))
    assert_brackets(result, -(1 - 0.3**2) / 2)
    assert toolbox.integrate(result.von_mises, result.domain) == pytest.approx(np.sqrt(0.79))


def test_pure_bending_of_a_free_beam(dim):
    def traction(sign):
        return lambda x: [sign * (x[1] - 0.5), 0, 0][:dim]

    problem = solid(dim, dirichlet=(), g={"left": traction(-1), "right": traction(1)})
    result = solve(problem, random_cube(dim, 2, n=2), degree=2, rtol=1e-10)
    assert_brackets(result, -1 / 24)
    assert (result.converged, len(result.history)) == (True, 1)
    assert toolbox.integrate(result.u, result.domain) == pytest.approx(0, abs=1e-6)


def test_a_column_under_its_own_weight_in_a_smooth_shaft(dim):
    down, walls = -np.eye(dim)[-1], ["left", "right", "front", "back"][: 2 * dim - 2]
    plane = "strain" if dim == 2 else None
    problem = solid(dim, plane=plane, f=2 * down, dirichlet="bottom", sliding=walls)
    wanted = {"top": Mean(boundary="top", direction=down), "floor": Flux("bottom", -down)}
    result = solve(problem, random_cube(dim, 4, n=2), degree=2, quantities=wanted, rtol=1e-9)
    stiffness = 0.7 / (1.3 * 0.4)
    assert_brackets(result, -4 / (6 * stiffness))
    assert_holds(result, "top", 1 / stiffness, 1e-9)
    assert_holds(result, "floor", 2, 1e-9)


def test_a_pressure_on_a_free_body(dim):
    problem = solid(dim, dirichlet=(), g=lambda x: -3 * ufl.FacetNormal(x))
    wanted = {"moment": Integral(lambda x: x - ufl.as_vector([0.5] * dim))}
    result = solve(problem, cube(dim), degree=2, quantities=wanted, rtol=1e-6)
    strain = -3 * (1 - 0.3 * (dim - 1))
    assert_brackets(result, 3 * dim * strain / 2)
    assert_holds(result, "moment", strain * dim / 12, 1e-6)


@pytest.mark.parametrize("place", [0.5, 0.37], ids=["between cells", "inside cells"])
def test_two_materials_in_series(place):
    def young(x):
        return ufl.conditional(x[0] < place, 1, 1e3)

    problem = solid(2, young=young, poisson=0, dirichlet=["left", "right"], u_D=lambda x: (x[0], 0))
    result = solve(problem, cube(2), degree=2, rtol=1e-9, max_levels=3)
    assert_brackets(result, 0.5 / (place + (1 - place) / 1e3))
    assert result.converged if place == 0.5 else result.gap < result.history[0].gap / 2


def manufactured(dim, is_held=False):
    """Varying data of every kind, the mesh, the displacement and its energy."""

    def u(x):
        others = (x[0] * ufl.cos(x[0] + x[i]) for i in range(1, dim))
        return ufl.as_vector([ufl.sin(2 * x[0]) * ufl.exp(x[1]), *others])

    def young(x):
        return 2.5 + 2.5 * x[0] ** 2

    def stress(x):
        strain = ufl.sym(ufl.grad(u(x)))
        return young(x) / 2.5 * (2 * strain + ufl.tr(strain) * ufl.Identity(dim))

    domain = cube(dim)
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
    f, plane = -ufl.div(stress(x)), "strain" if dim == 2 else None
    data = {"u_D": u} if is_held else {"dirichlet": "left", "g": stress(x) * n}
    stored = ufl.inner(stress(x), ufl.grad(u(x))) / 2
    energy = toolbox.integrate(stored - ufl.dot(f, u(x)) if is_held else -stored, domain, 1e-13)
    return solid(dim, young=young, poisson=0.25, plane=plane, f=f, **data), domain, u, energy


@pytest.mark.parametrize(
    ("dim", "degree", "is_held"),
    [
        *((2, degree, False) for degree in (2, 3, 4)),
        pytest.param(2, 3, True, marks=pytest.mark.slow),
        pytest.param(3, 2, False, marks=pytest.mark.slow),
    ],
)
def test_smooth_data_converge_at_the_full_order(dim, degree, is_held):
    problem, domain, _, energy = manufactured(dim, is_held)
    result = solve(problem, domain, degree=degree, theta=1, tol=0, max_levels=3)
    assert_brackets(result, energy)
    assert slope(result, 10) < -0.9 * 2 * degree / dim
    assert result.gap < (50 if dim == 2 else 100) * (result.upper - energy)


def test_cooks_membrane():
    wanted = {"deflection": Mean(boundary="right", direction=(0, 1))}
    result = solve(*cook(), quantities=wanted, rtol=1e-6)
    assert_brackets(result, COOK_ENERGY)
    assert_holds(result, "deflection", COOK_DEFLECTION, 1e-6)


@pytest.mark.parametrize("degree", [2, 3])
def test_no_locking(degree):
    usual, rubber = (
        solve(*cook(ratio, "strain"), degree=degree, theta=0.8, rtol=1e-3)
        for ratio in (0.3, 0.4999)
    )
    assert (rubber.converged, rubber.guaranteed) == (True, True)
    assert rubber.dofs <= 2 * usual.dofs


@pytest.mark.parametrize(("length", "cells"), [(100, 4), (500, [20, 1]), (1000, [10, 1])])
def test_a_slender_beam_on_stretched_cells(length, cells):
    def moment(x):
        return x[1], 0

    supports = {"dirichlet": (), "sliding": "left", "g": {"right": moment}}
    beam = domains.box([0, -0.5], [length, 0.5], cells)
    result = solve(solid(2, **supports), beam, rtol=1e-4, max_levels=1)
    assert result.converged
    assert_brackets(result, -length / 24)


def test_a_curved_sliding_part_gets_a_warning():
    domain = cube(2, 4)
    x = domain.mesh.geometry.x
    x[:, 1] += 0.2 * x[:, 0] ** 2
    with pytest.warns(UserWarning, match="slight kink"):
        solve(solid(2, dirichlet="top", sliding="bottom"), domain, max_levels=1)


def test_the_stress_is_symmetric_and_in_equilibrium(dim):
    problem = solid(dim, dirichlet="left", f=lambda x: x, g={"right": np.ones(dim)})
    result = solve(problem, random_cube(dim, 5, n=2 if dim == 2 else 1), degree=2, max_levels=1)
    x, z = ufl.SpatialCoordinate(result.domain.mesh), result.z
    w = x[0] * ufl.as_vector([x[dim - 1] ** 2] + [1 + x[0]] * (dim - 1))
    terms = [ufl.inner(z, ufl.grad(w)) - ufl.dot(x, w), (z[0, 1] - z[1, 0]) ** 2]
    found = toolbox.integrate(ufl.as_vector(terms), result.domain)
    assert found == pytest.approx([1 / 3 + 2 * (dim - 1), 0], abs=1e-10)


@pytest.mark.parametrize(
    "options", [{"pc_type": "jacobi", "ksp_max_it": 3}, {"pc_type": "none", "ksp_max_it": 0}]
)
def test_inexact_solves_give_true_bounds(options):
    result = solve(*cook(), degree=3, max_levels=2, petsc_options=options)
    assert_brackets(result, COOK_ENERGY)
    assert result.lower > 1.1 * COOK_ENERGY


@pytest.mark.slow
@pytest.mark.two_ranks
def test_multigrid_gives_the_bounds_of_cholesky():
    problem = solid(3, dirichlet=(), sliding="left", g={"right": lambda x: (x[1] ** 2, 0, 0)})
    cycle, direct = (
        solve(problem, cube(3, 7), degree=2, max_levels=1, petsc_options=options)
        for options in ({}, {"pc_type": "cholesky"})
    )
    assert 5 < cycle.history[0].iterations < 150
    assert cycle.gap == pytest.approx(direct.gap, rel=0.05)


@pytest.mark.parametrize("degree", [1, 2])
def test_certify_is_close_to_the_true_error(dim, degree):
    domain = cube(dim, 2)
    v = interpolated(domain.mesh, ("P", degree, (dim,)), lambda x: 1.1 * x[0] * np.eye(dim, 1))
    problem = solid(dim, poisson=0, dirichlet="left", g={"right": np.eye(dim)[0]})
    result = certify(problem, v, domain=domain)
    assert 0.1 <= result.error_bound <= 0.10001
    assert (result.repairs, result.degree) == ((), degree)


def test_certify_repairs_what_leaves_the_sliding_part():
    domain = cube(2)
    v = interpolated(domain.mesh, ("P", 2, (2,)), lambda x: np.array([x[0], 0.01 * x[0] ** 2]))
    problem = solid(2, poisson=0, dirichlet="left", sliding="bottom", g={"right": (1, 0)})
    result, error = certify(problem, v, domain=domain), 0.01 * np.sqrt(2 / 3)
    assert_brackets(result, -0.5)
    assert error <= result.error_bound <= 1.1 * error
    assert "obey the supports" in result.repairs[0]


def test_a_sliding_part_that_is_only_nearly_flat_is_not_guaranteed():
    domain = cube(2, 4)
    x = domain.mesh.geometry.x
    x[:, 1] += 1e-4 * x[:, 0] ** 2
    result = solve(solid(2, dirichlet=(), sliding=["left", "bottom"], g={"right": (1, 0)}), domain)
    assert (result.converged, result.projected) == (True, ("sliding",))


@pytest.mark.parametrize(
    ("dim", "data", "message"),
    [
        (2, {"poisson": 0.5}, "poisson must be less than 0.5"),
        (2, {"poisson": -1}, "poisson must be .* -1"),
        (2, {"poisson": lambda x: x[0]}, "1/2 − poisson must be greater than 0"),
        (2, {"young": 0}, "young must be"),
        (2, {"plane": None}, 'give plane="stress"'),
        (2, {"plane": "Strain"}, "not 'Strain'"),
        (3, {"plane": "strain"}, "the mesh is 3D"),
        (2, {"dirichlet": "left", "sliding": "left"}, "dirichlet and sliding overlap"),
        (2, {"dirichlet": "left", "sliding": "top", "u_D": (0, 1)}, "pushes across the sliding"),
        (2, {"dirichlet": (), "sliding": "left", "f": (5, 1)}, r"translate along \(0, 1\)"),
        (2, {"dirichlet": (), "g": {"left": (0, 1), "right": (0, -1)}}, r"rotate about \(0.5, 0.5"),
        (
            3,
            {"dirichlet": (), "sliding": "bottom", "g": {"left": (0, -1, 0), "right": (0, 1, 0)}},
            r"rotate about the axis along \(0, 0, 1\)",
        ),
    ],
)
def test_bad_data_are_refused(dim, data, message):
    with pytest.raises(InputError, match=message):
        solve(solid(dim, **data), cube(dim))


@pytest.mark.parametrize(
    ("data", "quantity", "message"),
    [
        ({"dirichlet": (), "sliding": "left"}, Mean(direction=(0, 1)), "free to translate"),
        ({"dirichlet": "left", "sliding": "top"}, Flux("left", (0, 1)), "touches another support"),
        ({"dirichlet": "left", "sliding": "top"}, Flux("top", (0, 1)), "touches another support"),
    ],
)
def test_quantities_without_a_bound_are_refused(data, quantity, message):
    with pytest.raises(InputError, match=message):
        solve(solid(2, **data), cube(2), quantities={"it": quantity})


def test_a_hinge_and_a_degree_that_is_not_offered_are_refused():
    mesh = mesh_from([[0, 0], [1, 0], [0, 1], [2, 0], [2, 1]], [[0, 1, 2], [1, 3, 4]])
    with pytest.raises(InputError, match="shares no facet with the rest"):
        solve(solid(2, dirichlet=lambda x: x[0] == 0), mesh)
    with pytest.raises(InputError, match='offers 2, 3, 4, 5 and "auto"'):
        solve(solid(2), cube(2), degree=1)
