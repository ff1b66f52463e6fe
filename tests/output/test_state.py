import json
import shutil
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import ufl
from cases import LSHAPE_ENERGY, SIGNORINI, cube, slabs
from helpers import assert_brackets, interpolated, on_root, owned

from cr_rt_duality import InputError, domains, load, solve, toolbox
from cr_rt_duality.problems import Elasticity, JumpingCoefficients, PDirichlet, Poisson
from cr_rt_duality.quantities import Integral

LOAD = Poisson(f=1)


@pytest.mark.parametrize("name", ["obstacle", "signorini", "stokes"])
def test_a_saved_result_loads_again(dim, name, folder):
    case = slabs(dim)[name]
    result = solve(case.problem, cube(dim, 2), theta=0.7, max_levels=2)
    result.save(folder / "out")
    again = load(folder / "out")
    assert (again.history, again.error_bound) == (result.history, result.error_bound)
    assert set(again.domain.boundaries) == set(result.domain.boundaries)
    for field in ("u_cr", "z", "indicators", *result.fields):
        before, after = (
            toolbox.integrate(getattr(r, field) ** 2, r.domain) for r in (result, again)
        )
        assert after == pytest.approx(before, rel=1e-11)
    assert solve(case.problem, again.domain, max_levels=1).gap == pytest.approx(result.gap, 0.05)


def test_version_1_opens(folder):
    """The stored folder was written on two ranks, and must open in every later release."""
    stored = Path(__file__).parents[1] / "stored" / "version-1"
    result = load(stored)
    assert_brackets(result, LSHAPE_ENERGY)
    assert toolbox.integrate(ufl.grad(result.u) ** 2 / 2 - result.u, result.domain) == (
        pytest.approx(result.upper, rel=1e-12)
    )
    on_root(lambda: shutil.copytree(stored, folder / "run"))
    resumed = solve(LOAD, domains.lshape(1), tol=1e-2, checkpoint=folder / "run")
    assert resumed.history[:2] == result.history
    assert resumed.converged


def test_version_2_opens(folder):
    """The stored folder was written on two ranks, and must open in every later release."""
    stored = Path(__file__).parents[1] / "stored" / "version-2"
    result = load(stored)
    assert_brackets(result, LSHAPE_ENERGY)
    assert result.degree == result.z.ufl_element().degree == 3
    gap = toolbox.integrate((ufl.grad(result.u) - result.z) ** 2 / 2, result.domain)
    assert gap == pytest.approx(result.gap, rel=1e-9)
    on_root(lambda: shutil.copytree(stored, folder / "run"))
    resumed = solve(LOAD, domains.lshape(1), degree=3, tol=1e-6, checkpoint=folder / "run")
    assert resumed.history[:2] == result.history
    assert resumed.converged


def test_a_stored_solid_opens(folder):
    """The stored folder was written on two ranks, and must open in every later release."""
    stored = Path(__file__).parents[1] / "stored" / "version-2-elasticity"
    result = load(stored)
    found = toolbox.integrate(ufl.as_vector([result.z[0, 1], result.z**2 / 2]), result.domain)
    assert found == pytest.approx([0.5, -result.lower], rel=0.1)
    assert result.von_mises.ufl_element().degree == 1
    on_root(lambda: shutil.copytree(stored, folder / "run"))
    problem = Elasticity(young=1, poisson=0, plane="stress", dirichlet="left", f=(0, 1))
    resumed = solve(problem, cube(2, 1), rtol=1e-3, checkpoint=folder / "run")
    assert resumed.history[:2] == result.history
    assert resumed.converged


@pytest.mark.parametrize("degree", [4, "auto"])
def test_version_1_resumes_at_another_degree(folder, degree):
    stored = Path(__file__).parents[1] / "stored" / "version-1"
    on_root(lambda: shutil.copytree(stored, folder / "run"))
    resumed = solve(LOAD, domains.lshape(1), degree=degree, tol=1e-7, checkpoint=folder / "run")
    assert resumed.history[:2] == load(stored).history
    assert resumed.converged
    assert_brackets(resumed, LSHAPE_ENERGY)


def test_the_polynomials_of_a_higher_degree_are_stored(dim, folder):
    domain = domains.lshape(1) if dim == 2 else domains.fichera(1)
    result = solve(LOAD, domain, degree=4, max_levels=2, tol=1e-3 / 2, checkpoint=folder / "run")
    result.save(folder / "out")
    for again in (load(folder / "out"), load(folder / "run")):
        assert (again.history, again.z.ufl_element()) == (result.history, result.z.ufl_element())
        terms = [ufl.grad(again.u) ** 2 / 2 - again.u, (ufl.grad(again.u) - again.z) ** 2 / 2]
        found = toolbox.integrate(ufl.as_vector(terms), again.domain)
        assert found == pytest.approx([result.upper, result.gap], rel=1e-6)
    same = solve(LOAD, domain, degree=4, tol=2 * result.gap, checkpoint=folder / "run")
    assert (same.degree, same.dofs) == (4, result.dofs)


def test_resuming_with_a_tighter_tolerance(dim, folder):
    case = slabs(dim)["p-dirichlet"]
    first = solve(case.problem, case.domain(), tol=2e-3, checkpoint=folder)
    same = solve(case.problem, case.domain(), tol=2e-3, checkpoint=folder)
    assert (same.dofs, len(same.history)) == (first.dofs, len(first.history))
    tighter = solve(case.problem, case.domain(), tol=first.gap / 2, checkpoint=folder)
    assert tighter.history[: len(same.history)] == same.history
    assert tighter.converged
    assert_brackets(tighter, case.energy)


@pytest.mark.parametrize(
    ("problem", "n", "difference"),
    [
        (Poisson(f=2), 4, "f"),
        (Poisson(f=1, dirichlet="left"), 4, "boundary parts"),
        (PDirichlet(p=2, f=1), 4, "problem"),
        (LOAD, 5, "mesh"),
    ],
)
def test_a_different_problem_is_refused(problem, n, difference, folder):
    first = solve(LOAD, cube(2, 4), max_levels=1, checkpoint=folder)
    with pytest.raises(InputError, match=f"different problem .*{difference}"):
        solve(problem, cube(2, n), checkpoint=folder)
    assert load(folder).history == first.history


def test_coordinates_functions_and_components_are_told_apart(folder):
    domain = cube(2, 2)
    a, b = (interpolated(domain.mesh, ("P", 1), lambda x, k=k: x[k] + k) for k in (0, 1))
    w = interpolated(domain.mesh, ("P", 2, (2,)), lambda x: x[:2] ** 2)
    pairs = [(lambda x: x[0], lambda x: x[1]), (a - b, b - a), (w[0], w[1]), (a.dx(0), a.dx(1))]
    for number, (one, other) in enumerate(pairs):
        run = partial(solve, mesh=domain, max_levels=1, checkpoint=folder / str(number))
        assert run(Poisson(f=one)).gap == pytest.approx(run(Poisson(f=one)).gap)
        with pytest.raises(InputError, match="differs in: f"):
            run(Poisson(f=other))
    run = partial(solve, LOAD, domain, max_levels=1, checkpoint=folder / "weights")
    run(quantities={"moment": Integral(lambda x: x[0])})
    with pytest.raises(InputError, match="differs in: quantities"):
        run(quantities={"moment": Integral(lambda x: x[1])})


def test_large_values_hide_no_change(dim, folder):
    domain = cube(dim, 2)

    def stack(insulator):
        return JumpingCoefficients(A=lambda x: ufl.conditional(x[0] < 0.5, 6e7, insulator), f=1)

    def ramp(slope):
        return Poisson(u_D=interpolated(domain.mesh, ("P", 1), lambda x: 1e7 + slope * x[0]))

    for name, problem, one, other in [("A", stack, 1e-13, 1e-4), ("u_D", ramp, 2**-14, 2**-13)]:
        run = partial(solve, mesh=domain, max_levels=1, checkpoint=folder / name)
        assert run(problem(one)).upper == pytest.approx(run(problem(one)).upper)
        with pytest.raises(InputError, match=f"differs in: {name}"):
            run(problem(other))


def test_folders_that_hold_something_else(folder):
    on_root(lambda: (folder / "thesis.tex").write_text("mine"))
    result = solve(SIGNORINI.problem, cube(2, 2), max_levels=1)
    for action in (result.save, lambda path: solve(LOAD, cube(2, 2), checkpoint=path)):
        with pytest.raises(InputError, match="not empty"):
            action(folder)
        with pytest.raises(InputError, match="cannot use"):
            action(folder / "thesis.tex" / "out")
    with pytest.raises(InputError, match="no saved result"):
        load(folder)
    assert [(p.name, p.read_text()) for p in folder.iterdir()] == [("thesis.tex", "mine")]


def test_newer_and_damaged_states_are_refused(folder):
    solve(LOAD, cube(2, 2), max_levels=1, checkpoint=folder)
    on_root(lambda: next(folder.glob("parts-*/0.npz")).write_bytes(b"PK"))
    with pytest.raises(InputError, match="damaged"):
        load(folder)
    state = folder / "state.json"
    on_root(lambda: state.write_text(json.dumps(json.loads(state.read_text()) | {"version": 99})))
    with pytest.raises(InputError, match="upgrade"):
        load(folder)


KILLED = """
import os, signal, sys
from cr_rt_duality import domains, solve
from cr_rt_duality.problems import Poisson

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

def arm(result):
    if len(result.history) == 3:
        setattr(os, sys.argv[1], die)

solve(Poisson(f=1), domains.lshape(), theta=0.7, checkpoint="run", callback=arm)
"""


@pytest.mark.serial
@pytest.mark.parametrize(("moment", "before", "after"), [("fsync", 2, 3), ("replace", 1, 2)])
@pytest.mark.slow
def test_a_run_killed_while_saving_resumes_on_other_ranks(launch, tmp_path, moment, before, after):
    status = launch(sys.executable, "-c", KILLED, moment, ranks=before).returncode
    assert abs(status) % 128 == signal.SIGKILL
    saved = load(tmp_path / "run")
    assert len(saved.history) == 3
    words = [
        "solve",
        "poisson",
        "--domain",
        "lshape",
        "--f",
        "1",
        "--tol",
        "3e-3",
        "--checkpoint",
        "run",
        "--json",
    ]
    history = json.loads(launch("cr-rt", *words, ranks=after).stdout)["history"]
    assert [level["gap"] for level in history[:3]] == [record.gap for record in saved.history]
    final = load(tmp_path / "run")
    assert_brackets(final, LSHAPE_ENERGY)
    assert np.sum(owned(final.indicators)) <= 3e-3
    assert len(list((tmp_path / "run").iterdir())) == 2
