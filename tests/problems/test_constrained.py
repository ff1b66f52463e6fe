import numpy as np
import pytest
import ufl
from cases import OBSTACLE, SIGNORINI, cube, slabs
from helpers import WORLD, assemble, assert_brackets, owned, random_cube, slope
from ufl import div, dot, ds, dx, grad

from cr_rt_duality import InputError, domains, solve, toolbox
from cr_rt_duality.mesh.grid import Grid
from cr_rt_duality.problems import Obstacle, Poisson, Signorini, Torsion
from cr_rt_duality.quadrature import Pieces, evaluate


def least(expression, mesh):
    """The smallest value at many random points of each cell."""
    points = np.random.default_rng(0).dirichlet([0.4] * (mesh.topology.dim + 1), 12)
    values = evaluate(expression, Pieces.of(Grid(mesh)), points)
    return min(WORLD.allgather(values.min(initial=np.inf)))


@pytest.mark.parametrize("case", [OBSTACLE, SIGNORINI], ids=["obstacle", "signorini"])
def test_known_energies_at_the_best_rate(case):
    result = solve(case.problem, case.domain(), theta=0.7, max_dofs=15_000, tol=0)
    assert_brackets(result, case.energy)
    assert slope(result, span=10) == pytest.approx(-1, abs=0.15)
    assert max(record.iterations for record in result.history) <= 30
    assert set(owned(result.contact)) == {0, 1}


@pytest.mark.parametrize(
    "chi",
    [
        lambda x: 0.3 - 2 * sum((c - 0.45) ** 2 for c in x),
        lambda x: 0.3 - abs(x[0] - 0.41) - abs(x[1] - 0.53) - abs(x[len(x) - 1] - 0.5),
    ],
    ids=["curved", "kinked"],
)
@pytest.mark.slow
@pytest.mark.two_ranks
def test_the_solution_lies_above_the_obstacle_everywhere(dim, chi):
    def check(result):
        mesh = result.domain.mesh
        assert least(result.u - chi(ufl.SpatialCoordinate(mesh)), mesh) >= -1e-14

    result = solve(
        Obstacle(chi=chi, f=-1), cube(dim, 3), max_dofs=2000 if dim == 2 else 12_000, callback=check
    )
    assert result.guaranteed
    assert max(r.lower for r in result.history) < min(r.upper for r in result.history)
    assert result.gap < result.history[0].gap / 2


def test_a_curved_obstacle_that_meets_curved_dirichlet_data(dim):
    def u(x):
        """Harmonic, and pressed onto itself as the obstacle at x = 1."""
        return ufl.exp(x[0]) * ufl.cos(x[1])

    result = solve(Signorini(u_D=u, chi=u, contact="right"), cube(dim, 2), max_dofs=1500)
    assert_brackets(result, (np.e**2 - 1) / 4)
    assert result.gap < result.history[0].gap / 2


def test_an_obstacle_that_rises_above_u_d_between_vertices():
    problem = Signorini(chi=lambda x: ufl.sin(2 * np.pi * x[1]) ** 2, contact="right")
    with pytest.raises(InputError, match="chi lies above u_D"):
        solve(problem, cube(3, 2), max_levels=1)


@pytest.mark.slow
@pytest.mark.two_ranks
def test_the_rate_lasts_beside_contact_without_force():
    result = solve(SIGNORINI.problem, SIGNORINI.domain(), theta=0.5, max_dofs=40_000, tol=0)
    assert all(record.gap * record.dofs < 40 for record in result.history[-6:])


def test_full_contact_and_none(dim):
    domain = random_cube(dim, 1)
    full = solve(Obstacle(chi=0, f=-1), domain, tol=1e-8)
    assert full.converged
    assert_brackets(full, 0)
    assert owned(full.contact).all()
    none, free = (solve(p, domain, max_levels=1) for p in (Obstacle(chi=-5, f=1), Poisson(f=1)))
    assert not owned(none.contact).any()
    assert (none.lower, none.upper) == pytest.approx((free.lower, free.upper), rel=1e-6)


def test_discrete_strong_duality(dim):
    domain = random_cube(dim, 2, n=4)
    x, normal = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)

    def energies(problem):
        result = solve(problem, domain, max_levels=1)
        primal = assemble((grad(result.u_cr) ** 2 / 2 - problem.f * result.u_cr) * dx)
        return result, primal, toolbox.cell_projection(result.z, domain)

    result, primal, z_h = energies(Obstacle(f=-3, chi=-0.05))
    assert assemble((div(result.z) - 3 + result.multiplier) ** 2 * dx) < 1e-12
    assert primal == pytest.approx(assemble((-(z_h**2) / 2 - 0.05 * result.multiplier) * dx), 1e-7)

    result, primal, z_h = energies(Signorini(f=-3, chi=-0.05, contact="right"))
    pressed = ufl.conditional(x[0] > 1 - 1e-9, dot(result.z, normal), 0)
    assert assemble((pressed - result.contact_pressure) * ds) == pytest.approx(0, abs=1e-9)
    assert primal == pytest.approx(assemble(-(z_h**2) / 2 * dx - 0.05 * pressed * ds), 1e-7)

    result, primal, z_h = energies(Torsion(f=9))
    size = ufl.sqrt(z_h**2)
    assert primal == pytest.approx(
        -assemble(ufl.conditional(size > 1, size - 0.5, size**2 / 2) * dx), 1e-7
    )
    # The inverse Marini relation: the gradient is the derivative of φ* at the mean flux.
    assert assemble((grad(result.u_cr) - z_h / ufl.max_value(size, 1)) ** 2 * dx) < 1e-8
    assert assemble(((1 + result.multiplier) * grad(result.u_cr) - z_h) ** 2 * dx) < 1e-7


def test_contact_alone_can_hold_the_solution(dim):
    # u = 1 − x² + chi, which rests on chi where the load has pushed it.
    signorini = Signorini(f=-2, chi=1, contact="right", dirichlet=())
    assert_brackets(solve(signorini, cube(dim, 2), max_dofs=1500), 2 - 2 / 3)
    obstacle = Obstacle(f=-2, chi=1, dirichlet=())
    assert_brackets(solve(obstacle, cube(dim, 2), max_levels=2), 2)


def test_torsion_obeys_the_yield_stress_in_every_cell(dim):
    domain = domains.lshape() if dim == 2 else domains.fichera()
    result = solve(Torsion(f=10, yield_stress=2), domain, max_dofs=20_000 if dim == 2 else 6000)
    assert least(4 - grad(result.u) ** 2, result.domain.mesh) >= -1e-11
    assert 0.3 < toolbox.integrate(result.plastic, result.domain) / (4 * dim - 5) < 1
    assert max(record.iterations for record in result.history) <= 30
    if dim == 2:  # Four times the energy for f = 5 and yield stress 1.
        assert result.lower <= -4 * 2.1038
        assert result.upper >= -4 * 2.1051
        assert slope(result, span=10) < -0.75


def test_the_plastic_zone_of_a_slab(dim):
    case = slabs(dim)["torsion"]
    result = solve(case.problem, cube(dim, 6), max_levels=1)
    assert toolbox.integrate(result.plastic, result.domain) == pytest.approx(2 / 3, abs=0.09)


@pytest.mark.slow
@pytest.mark.two_ranks
def test_torsion_of_inscribed_polygons_approaches_the_disc():
    domain = cube(2, 32, -1, 1)
    x = domain.mesh.geometry.x
    x *= (np.abs(x).max(axis=1) / np.maximum(np.linalg.norm(x, axis=1), 1e-9))[:, None]
    result = solve(Torsion(f=4), domain, max_levels=1)
    disc = np.pi / 2 - 4 * np.pi / 3 - np.pi / 48
    assert disc < result.upper < disc + 0.03  # A smaller domain has a larger energy.
    assert result.gap < 0.03


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Obstacle(chi=lambda x: x[0] - 0.5), r"chi lies above u_D .* near \("),
        (Obstacle(chi=lambda x: ufl.conditional(abs(x[0] - 0.5) < 0.2, -1, -2)), "chi jumps"),
        (Obstacle(chi=0, f=1, dirichlet=()), "no minimiser"),
        (Signorini(chi=1, contact="right"), r"chi lies above u_D .* near \("),
        (Signorini(f=1, contact="right", dirichlet=()), "no minimiser"),
        (Signorini(contact="right", dirichlet=["right"]), "overlap"),
        (Signorini(contact=()), "contact is empty"),
        (Torsion(u_D=lambda x: 2 * x[0]), r"steeper than yield_stress .* near \("),
        (Torsion(u_D=lambda x: 2 * x[0], dirichlet=["left", "right"]), r"steeper .* near \("),
    ],
)
def test_infeasible_data(dim, problem, message):
    with pytest.raises(InputError, match=message):
        solve(problem, cube(dim, 3))
