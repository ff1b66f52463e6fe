import numpy as np
import pytest
import ufl
from cases import cube, slabs
from dolfinx import fem
from helpers import WORLD, assemble, assert_brackets, interpolated, owned, random_cube, with_ghosts

from cr_rt_duality import InputError, certify, solve, toolbox
from cr_rt_duality.problems import ROF, Obstacle, PDirichlet, Poisson, Stokes

SINE = Poisson(f=lambda x: np.pi**2 * ufl.sin(np.pi * x[0]), dirichlet=lambda x: x[0] % 1 == 0)


def sine(x):
    return np.sin(np.pi * x[0])


def energy_error(v):
    x = ufl.SpatialCoordinate(v.function_space.mesh)
    return assemble(ufl.grad(v - ufl.sin(np.pi * x[0])) ** 2 * ufl.dx(degree=8)) ** 0.5


@pytest.mark.parametrize("element", [("P", 1), ("P", 2), ("P", 4), ("CR", 1)])
def test_the_bound_covers_the_true_error(dim, element):
    mesh = with_ghosts(lambda comm: random_cube(dim, 1, n=4, comm=comm))
    v = interpolated(mesh, element, sine)
    before = owned(v)
    result = certify(SINE, v)
    assert_brackets(result, -(np.pi**2) / 4)
    assert result.domain.mesh is mesh
    assert energy_error(v) <= result.error_bound < 2.5
    assert energy_error(v) / (np.pi / 2**0.5) <= result.relative_error_bound
    assert bool(result.repairs) == (element[0] == "CR")
    np.testing.assert_array_equal(owned(v), before)


def test_a_better_flux_gives_a_sharper_bound(dim):
    mesh = cube(dim, 4).mesh
    v = interpolated(mesh, ("P", 3), sine)
    y = interpolated(mesh, ("RT", 3), lambda x: np.eye(dim)[:, :1] * np.pi * np.cos(np.pi * x[0]))
    default, own = certify(SINE, v, degree=1), certify(SINE, v, y)
    assert_brackets(own, -(np.pi**2) / 4)
    assert energy_error(v) <= own.error_bound < default.error_bound / 20


@pytest.mark.parametrize("name", list(slabs(2)))
@pytest.mark.parametrize("degree", [1, 2])
def test_arbitrary_functions_are_repaired(dim, name, degree):
    case, domain = slabs(dim)[name], cube(dim, 2)
    shape = (dim,) if name == "stokes" else ()
    v = interpolated(
        domain.mesh,
        ("P", degree, shape or None),
        lambda x: np.broadcast_to(np.cos(5 * x[0] + x[1]) - 0.4, (*shape, x.shape[1])),
    )
    rows = [interpolated(domain.mesh, ("RT", degree), lambda x: -np.cos(x[:dim]))] * dim
    for y in (None, rows if shape else rows[0]):
        result = certify(case.problem, v, y, domain)
        assert_brackets(result, case.energy)
        assert [repair[0] for repair in result.repairs] == ["v"] + ["y"] * (y is not None)


def test_an_admissible_function_is_left_alone(dim):
    domain, problem = cube(dim, 3), Obstacle(f=-1, chi=-0.02)
    solved = solve(problem, domain, max_levels=1)
    result = certify(problem, solved.u, solved.z)
    assert result.repairs == ()
    np.testing.assert_allclose(owned(result.indicators), owned(solved.indicators), atol=1e-12)


def test_the_norms_of_other_problems(dim):
    mesh = cube(dim, 4).mesh
    x = ufl.SpatialCoordinate(mesh)
    v = interpolated(mesh, ("P", 1), lambda x: x[0] + 0.2 * np.prod(np.sin(np.pi * x[:dim]), 0))
    for p in (1.5, 4):
        result = certify(PDirichlet(p=p, u_D=lambda x: x[0]), v)
        error = assemble((ufl.grad(v - x[0]) ** 2) ** (p / 2) * ufl.dx) ** (1 / p)
        assert error <= result.error_bound < 4 * error
    result = certify(ROF(image=lambda x: x[0], alpha=1), v)
    assert result.norm == "L2"
    assert assemble((v - 0.5) ** 2 * ufl.dx) ** 0.5 <= result.error_bound


def test_unsuitable_arguments():
    mesh = cube(2, 2).mesh
    v, broken = (fem.Function(fem.functionspace(mesh, ("P", 1))) for _ in range(2))
    broken.x.array[: WORLD.rank == 0] = np.nan
    for arguments, message in (
        ((SINE, 2 * v), "must be a DOLFINx Function"),
        ((SINE, broken), "NaN"),
        ((SINE, fem.Function(fem.functionspace(mesh, ("DG", 1)))), "continuous Lagrange"),
        ((Stokes(), v), r"shape \(2,\)"),
        ((SINE, v, fem.Function(fem.functionspace(mesh, ("DG", 1, (2,))))), r"H\(div\)"),
        ((SINE, v, None, cube(2, 2)), "another mesh"),
        ((Poisson(dirichlet="left"), v), "none is tagged"),
    ):
        with pytest.raises(InputError, match=message):
            certify(*arguments)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_bound_follows_the_degree(dim, degree):
    def u(x):
        return ufl.exp(x[0]) * ufl.sin(2 * x[1] + x[dim - 1])

    mesh = cube(dim, 8 if dim == 2 else 3).mesh
    v = interpolated(mesh, ("P", degree), lambda x: np.exp(x[0]) * np.sin(2 * x[1] + x[dim - 1]))
    result = certify(Poisson(f=lambda x: -ufl.div(ufl.grad(u(x))), u_D=u), v)
    error = np.sqrt(toolbox.integrate(lambda x: ufl.grad(v - u(x)) ** 2, mesh, 1e-4))
    assert error <= result.error_bound <= 1.25 * error
    assert (result.degree, result.dofs) == (degree, len(owned(result.u_cr)))


def test_the_degree_of_the_flux_can_be_chosen():
    v = interpolated(cube(2, 8).mesh, ("P", 1), sine)
    linear, cubic = (certify(SINE, v, degree=degree) for degree in (None, 3))
    assert (linear.degree, cubic.degree, cubic.dofs) == (1, 3, 3 * linear.dofs)
    assert energy_error(v) <= cubic.error_bound < 1.001 * energy_error(v) < linear.error_bound
