"""Results outlast MPI's communicators."""

import gc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from cases import cube, slabs, with_regions
from helpers import WORLD, with_ghosts

from cr_rt_duality import CrRtError, certify, domains, load, problems, solve
from cr_rt_duality.adapt.results.keeping import free_communicators


@pytest.fixture
def few_communicators():
    """Leaves as many as some dozen results need."""
    gc.collect()
    spare = int(WORLD.allreduce(free_communicators(100_000), MPI.MIN)) - 400
    taken = [WORLD.Dup() for _ in range(spare)]
    yield
    for comm in taken:
        comm.Free()


def sweep(count):
    return [solve(problems.Poisson(f=1 + k), domains.lshape(1), max_levels=1) for k in range(count)]


def check_sweep(results):
    first = results[0].values_at([(-0.4, 0.3)], "u_cr")
    for k, result in enumerate(results):
        assert result.values_at([(-0.4, 0.3)], "u_cr") == pytest.approx((1 + k) * first)


@pytest.mark.usefixtures("few_communicators")
def test_more_results_than_communicators_allow():
    check_sweep(sweep(50))


@pytest.mark.slow
@pytest.mark.serial
def test_a_sweep_of_a_thousand():
    results = sweep(1000)
    assert results[-1].upper == pytest.approx(1e6 * results[0].upper)
    assert results[0].u.function_space.mesh is results[0].domain.mesh


@pytest.mark.usefixtures("few_communicators")
def test_functions_that_the_user_holds_end_in_advice():
    held, problem = [], problems.Poisson(f=1)
    with pytest.raises(CrRtError, match="Release the meshes"):
        held.extend(solve(problem, domains.lshape(1), max_levels=1).u for _ in range(100))
    assert len(held) > 15


def arrays(result):
    """All that a user could have copied, in DOLFINx's order."""
    domain, names = result.domain, ("u", "u_cr", "z", "indicators", *result.fields)
    parts = [f for n in names for f in ufl.algorithms.extract_coefficients(getattr(result, n))]
    tags = [t for t in (domain.cell_tags, domain.facet_tags) if t is not None]
    found = [domain.mesh.geometry.x, domain.mesh.geometry.dofmaps[0], *(f.x.array for f in parts)]
    found += [a for t in tags for a in (t.indices, t.values)]
    points = np.random.default_rng(0).random((5, domain.mesh.topology.dim))
    return [np.array(a) for a in (*found, *(result.values_at(points, n) for n in names))]


SOLID = problems.Elasticity(young=1, poisson=0.3, f=(0, 1), dirichlet="left", plane="stress")
WAVY = problems.Poisson(f=1, u_D=lambda x: ufl.sin(x[0]))
RUNS = {
    "refined": lambda: solve(WAVY, with_regions(cube(2, 3), lambda x: x[0] > 0.4), max_levels=2),
    "cubic": lambda: solve(problems.Poisson(f=1), cube(3, 2), degree=3, max_levels=1),
    "ghosts": lambda: solve(WAVY, with_ghosts(lambda c: domains.lshape(3, c)), max_levels=1),
    "stokes": lambda: solve(slabs(2)["stokes"].problem, cube(2, 3), max_levels=1),
    "solid": lambda: solve(SOLID, cube(2, 2), degree=2, max_levels=1),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_detached_result_is_restored_as_it_was(name, folder):
    result = RUNS[name]()
    before, names, mesh = arrays(result), result.domain.boundaries, weakref.ref(result.domain.mesh)
    result._detach()
    assert mesh() is None
    assert not hasattr(result, "_repr_png_")
    for old, new in zip(before, arrays(result), strict=True):
        np.testing.assert_allclose(new, old, rtol=1e-13, atol=1e-15)
    assert result.domain.boundaries == names
    if name == "refined":
        assert solve(WAVY, result.domain, max_levels=2).gap < result.gap
    if name == "solid":
        result._detach()
        result.save(folder)
        assert load(folder).values_at([(0.3, 0.4)], "z") == pytest.approx(
            result.values_at([(0.3, 0.4)], "z")
        )


def test_what_the_user_holds_stays_the_results():
    domain, problem = cube(2, 3), problems.Poisson(f=1)
    result = certify(problem, solve(problem, domain, max_levels=1).u, domain=domain)
    u = result.u
    result._detach()
    assert result.u is u
    assert result.domain is domain
    assert result.z.function_space.mesh is domain.mesh
