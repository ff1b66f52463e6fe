"""The solvers that docs/cluster.md advises, and PETSc without MUMPS."""

import pytest
import ufl
from cases import cube, slabs
from helpers import WORLD, assert_brackets
from petsc4py import PETSc

from cr_rt_duality import InputError, problems, solve
from cr_rt_duality.solvers.petsc import factorisation, handling, linear
from cr_rt_duality.solvers.petsc.limits import LIMITS

PROBLEMS = {name: case.problem for name, case in slabs(2).items()} | {
    "cavity": problems.Stokes(f=lambda x: (x[1], 0)),
    "solid": problems.Elasticity(young=1, poisson=0.3, f=(0, 1), dirichlet="left", plane="strain"),
    "reaction": problems.Poisson(f=1, c=1, robin=1, dirichlet=()),
    "regularised": problems.RegularisedROF(image=lambda x: x[0], alpha=10),
    "convex": problems.ConvexEnergy(
        phi=lambda x, r: ufl.inner(r, r), phi_star=lambda x, s: ufl.inner(s, s) / 4, f=1
    ),
}
ADVISED = [{"pc_type": "gamg"}]
if PETSc.Sys.hasExternalPackage("hypre"):
    ADVISED.append({"pc_type": "hypre", "pc_hypre_type": "boomeramg"})


def gap(name, degree, **arguments):
    return solve(PROBLEMS[name], cube(2, 5), degree=degree, max_levels=1, **arguments).gap


def degrees(name):
    return range(PROBLEMS[name]._LOWEST_DEGREE, min(PROBLEMS[name]._highest_degree(2), 2) + 1)


@pytest.mark.serial
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_advised_preconditioners(name):
    for degree in degrees(name):
        expected = pytest.approx(gap(name, degree), rel=0.05, abs=1e-8)
        for advice in ADVISED:
            assert gap(name, degree, petsc_options=advice) == expected


@pytest.mark.skipif(WORLD.size == 1, reason="one rank can always factorise")
@pytest.mark.parametrize("package", [None, "superlu_dist"])
@pytest.mark.parametrize(("name", "degree"), [("cavity", 1), ("obstacle", 1), ("solid", 2)])
def test_without_mumps_no_rank_factorises_a_large_system(monkeypatch, package, name, degree):
    if package and not PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"this PETSc has no {package}")
    expected, chosen = pytest.approx(gap(name, degree), rel=0.05), set()
    set_options = handling.ScopedOptions.set

    def record(scope, entries):
        chosen.update(entries.values())
        set_options(scope, entries)

    monkeypatch.setattr(handling.ScopedOptions, "set", record)
    for module in (factorisation, linear):
        monkeypatch.setattr(module, "parallel_package", lambda: package)
    monkeypatch.setitem(LIMITS, "on every rank", (0, 0))
    assert gap(name, degree) == expected
    assert not chosen & {"redundant", "mumps"}
    if package is None:
        with pytest.raises(InputError, match="on every rank"):
            gap(name, degree, petsc_options={"pc_type": "cholesky"})
        monkeypatch.setitem(LIMITS, "on every rank", (10_000, 0))
    assert gap(name, degree, petsc_options={"pc_type": "cholesky"}) == expected
    assert (package or "redundant") in chosen


@pytest.mark.parametrize("most", [2, 10])
def test_stokes_that_is_cut_short_has_true_bounds(most):
    problem = problems.Stokes(u_D=lambda x: (x[1] * (1 - x[1]), 0))
    result = solve(problem, cube(2, 4), petsc_options={"ksp_max_it": most}, max_levels=1)
    assert_brackets(result, 1 / 6)
