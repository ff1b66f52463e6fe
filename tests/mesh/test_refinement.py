from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import cube, with_regions
from dolfinx.mesh import CellType, create_unit_cube, create_unit_square
from helpers import WORLD, assemble, assert_brackets, interpolated, with_ghosts

from cr_rt_duality import InputError, domains, solve, toolbox
from cr_rt_duality.mesh import CellData, Refinement, Shard, distribute
from cr_rt_duality.mesh.distribute import imbalance, rebalanced
from cr_rt_duality.mesh.grid import Grid
from cr_rt_duality.mesh.refinement.marking import mark_bulk
from cr_rt_duality.problems import JumpingCoefficients, Poisson


@pytest.mark.parametrize("seed", range(10))
def test_marking_finds_a_smallest_set(seed):
    generator = np.random.default_rng(seed)
    values = np.round(generator.lognormal(0, 3, 200), seed % 3)  # Rounding makes ties.
    share, owners = generator.uniform(0.05, 0.95), generator.integers(WORLD.size, size=200)
    mine = values[owners * (seed > 0) == WORLD.rank]
    marked = np.concatenate(WORLD.allgather(mine[mark_bulk(WORLD, mine, share)]))
    assert marked.sum() >= share * values.sum()
    assert np.sort(values)[::-1][: len(marked) - 1].sum() < share * values.sum()


@pytest.mark.parametrize("theta", [0.6, None])
def test_tags_and_data_survive_refinement_and_rebalancing(dim, theta):
    domain = with_regions(cube(dim, 4), lambda x: 1 + (x[0] > 0.25))
    f = interpolated(domain.mesh, ("P", 1), lambda x: 1e3 * (x[:dim] < 0.01).all(axis=0))
    problem, spreads = JumpingCoefficients(A={1: 1, 2: 7}, f=f, dirichlet="left"), []
    result = solve(
        problem,
        domain,
        theta=theta,
        max_dofs=8000,
        callback=lambda r: spreads.append(imbalance(Grid(r.domain.mesh))),
    )
    assert max(spreads[1:]) <= 1.2  # The load and its singularity lie in one corner.
    fine = result.domain
    x = ufl.SpatialCoordinate(fine.mesh)
    dx = ufl.dx(domain=fine.mesh, subdomain_data=fine.cell_tags)
    ds = ufl.ds(domain=fine.mesh, subdomain_data=fine.facet_tags)
    assert assemble(x[0] * dx(1)) == pytest.approx(1 / 32)
    assert assemble(x[0] * ds(fine.boundaries["right"])) == pytest.approx(1)
    assert toolbox.integrate(-ufl.div(result.z), fine) == pytest.approx(assemble(f * ufl.dx))


@pytest.mark.parametrize("degree", [1, 3])
def test_no_pass_starts_from_uneven_ranks(dim, degree, monkeypatch):
    spreads, by_edges = [], Refinement.by_edges

    def watched(grid, *flags):
        spreads.append(imbalance(grid))
        return by_edges(grid, *flags)

    monkeypatch.setattr(Refinement, "by_edges", watched)
    domain = with_regions(cube(dim, 4), lambda x: 1 + (x[0] > 0.25))
    f = interpolated(domain.mesh, ("P", 1), lambda x: 1e3 * (x[:dim] < 0.01).all(axis=0))
    problem = JumpingCoefficients(A={1: 1, 2: 7}, f=f)
    result = solve(problem, domain, degree=degree, rtol=1e-9, max_dofs=10_000 * dim)
    assert len(spreads) >= len(result.history) > 1
    assert max(spreads) <= 1.2
    assert max(r.lower for r in result.history) <= min(r.upper for r in result.history)
    load = toolbox.integrate(-ufl.div(result.z), result.domain)
    assert load == pytest.approx(toolbox.integrate(f, domain))


@pytest.mark.skipif(WORLD.size != 2, reason="needs two ranks")
def test_a_partitioners_own_imbalance_is_left_alone():
    whole = Shard.of(Grid(domains.box([0, 0], [1, 1], 10, MPI.COMM_SELF).mesh), CellData())
    for first, stays in (103, True), (110, False):
        cells = np.split(whole.cells, [first])[WORLD.rank]
        shard = Shard(whole.points[: 0 if WORLD.rank else None], cells, CellData())
        grid, cell_data = distribute(WORLD, shard, in_place=True)
        assert (rebalanced(grid, cell_data, is_costly=True)[0] is grid) == stays


def test_a_ghosted_mesh_is_refined(dim):
    mesh = with_ghosts(lambda comm: domains.box([0] * dim, [1] * dim, 3, comm))
    result = solve(Poisson(f=1, dirichlet=lambda x: x[0] < 1e-9), mesh, max_levels=3, theta=0.7)
    assert_brackets(result, -1 / 6)


@pytest.mark.parametrize(
    ("domain", "volume", "surface"),
    [(domains.lshape, 3, 8), (domains.slit, 4, 10), (domains.fichera, 7, 24)],
)
def test_built_in_domains(domain, volume, surface):
    mesh = domain().mesh
    assert assemble(1 * ufl.dx(mesh)) == pytest.approx(volume)
    assert assemble(1 * ufl.ds(mesh)) == pytest.approx(surface)


def test_unsuitable_meshes():

    for mesh, message in (
        (create_unit_cube(WORLD, 2, 2, 2, CellType.prism), "prism"),
        (create_unit_square(WORLD, 4, 4, dtype=np.float32), "single precision"),
        ("part.msh", "read_mesh"),
    ):
        with pytest.raises(InputError, match=message):
            solve(Poisson(), mesh)
    with pytest.raises(InputError, match="limit"):
        domains.box([0, 0], [1, 1], 10**5)
    with pytest.raises(InputError, match="lo < hi"):
        domains.box([0, 0], [1, 0], 2)
