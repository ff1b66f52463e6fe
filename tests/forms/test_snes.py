"""The adaptive loop with SNES, against exact values and against the default solvers."""

import numpy as np
import pytest
import ufl
from cases import LSHAPE_ENERGY, OBSTACLE, SIGNORINI, cube, rof_ball, slabs
from helpers import WORLD, assert_brackets, random_cube, slope

from cr_rt_duality import InputError, domains, problems, solve, toolbox
from cr_rt_duality.cli.main import main
from cr_rt_duality.quantities import Flux, Mean

pytestmark = pytest.mark.filterwarnings("error:SNES stopped early")


def each_slab(quick=(), dims=(2, 3)):
    """Each compiles its own forms, so most are slow."""
    cases = [
        pytest.param(name, dim, marks=[] if dim == 2 and name in quick else pytest.mark.slow)
        for dim in dims
        for name in slabs(dim)
    ]
    return pytest.mark.parametrize(("name", "dim"), cases)


@each_slab(quick=["poisson", "obstacle", "rof"])
def test_every_level_brackets_the_energy(name, dim):
    case = slabs(dim)[name]
    result = solve(case.problem, case.domain(), solver="snes", theta=0.7, tol=0, max_levels=3)
    assert_brackets(result, case.energy)
    assert result.gap < result.history[0].gap


@pytest.mark.slow
@pytest.mark.two_ranks
@each_slab()
def test_both_solvers_find_the_same_discrete_solution(name, dim):
    problem, domain = slabs(dim)[name].problem, random_cube(dim, 2, 12 if dim == 2 else 4)
    ours, default = (solve(problem, domain, solver=s, max_levels=1) for s in ("snes", "auto"))
    # The solvers regularise these three in different ways, or the default not at all.
    allowed = {"p-dirichlet": 1e-4, "torsion": 1e-3, "rof": 0.15}.get(name, 1e-6)
    for field in ("u_cr", "z") if name != "rof" else ("u_cr",):
        a, b = getattr(ours, field), getattr(default, field)
        distance, size = (toolbox.integrate(ufl.inner(e, e), domain) for e in (a - b, b))
        assert distance <= allowed**2 * size, field
    assert ours.fields.keys() == default.fields.keys()
    assert ours.gap == pytest.approx(default.gap, rel=1 if name == "rof" else 0.02)


@each_slab(quick=["obstacle"], dims=[2])
@pytest.mark.parametrize("steps", [0, 1])
def test_the_bounds_hold_when_snes_stops_early(name, dim, steps):
    case, options = slabs(dim)[name], {"snes_max_it": steps}
    if name in ("poisson", "jumping", "stokes"):
        options |= {"snes_type": "newtonls", "snes_linesearch_damping": 0.5}
    result = solve(case.problem, case.domain(), solver="snes", petsc_options=options, max_levels=2)
    assert_brackets(result, case.energy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "domain", "energy", "most"),
    [
        (problems.Poisson(f=1), domains.lshape, LSHAPE_ENERGY, -0.93),
        (problems.PDirichlet(p=1.5, f=1), domains.lshape, None, -0.93),
        (OBSTACLE.problem, OBSTACLE.domain, OBSTACLE.energy, -0.93),
        (SIGNORINI.problem, SIGNORINI.domain, SIGNORINI.energy, -0.93),
        (problems.Torsion(f=5), domains.lshape, None, -0.75),
        (rof_ball(2).problem, rof_ball(2).domain, rof_ball(2).energy, -0.8),
        (problems.Stokes(f=lambda x: (-x[1], x[0])), domains.lshape, None, -0.93),
    ],
    ids=lambda value: type(value).__name__,
)
def test_adaptive_slopes(problem, domain, energy, most):
    result = solve(problem, domain(), solver="snes", theta=0.7, tol=0, max_dofs=6000)
    assert slope(result, 20) < most
    if energy is not None:
        assert_brackets(result, energy)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [problems.Obstacle(f=-2, chi=-0.1), problems.Torsion(f=2)])
def test_a_warm_start_saves_steps(problem):
    warm = solve(problem, domains.lshape(), solver="snes", theta=1, max_levels=3)
    cold = solve(problem, warm.domain, solver="snes", max_levels=1)
    assert warm.history[-1].iterations < cold.history[-1].iterations


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize(
    "scaled",
    [
        lambda s: problems.Obstacle(f=-2 * s, chi=1e3 * s - s / 10, u_D=1e3 * s),
        lambda s: problems.Obstacle(f=-2 * s, chi=lambda x: -s * (5 + x**2), dirichlet=()),
        lambda s: problems.Signorini(f=lambda x: s * (x[0] - 2), contact="bottom", dirichlet=()),
        lambda s: problems.Torsion(f=5 * s, yield_stress=s),
    ],
)
def test_units_do_not_matter(scaled, scale):
    plain, other = (
        solve(scaled(s), random_cube(2, 0, 8), solver="snes", max_levels=1) for s in (1, scale)
    )
    assert other.gap / scale**2 == pytest.approx(plain.gap, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.1, 20])
def test_extreme_exponents(p):
    problem = problems.PDirichlet(p=p, f=1, dirichlet="left")
    result = solve(problem, cube(2, 4), solver="snes", rtol=2e-3, max_dofs=20_000)
    conjugate = p / (p - 1)
    assert_brackets(result, -1 / (conjugate * (conjugate + 1)))
    assert result.converged


def test_quantities_and_checkpoints(folder):
    # u = 3x − x², whose mean is 7/6.
    problem, wanted = slabs(2)["poisson"].problem, {"mean": Mean(), "in": Flux("left")}
    options = {"quantities": wanted, "rtol": 2e-3, "checkpoint": folder}
    solve(problem, cube(2, 3), solver="snes", max_levels=1, **options)
    result = solve(problem, cube(2, 3), solver="snes", **options)
    assert result.converged
    assert result.degree == 1
    for record in result.history:
        assert record.quantities["mean"].lower <= 7 / 6 <= record.quantities["mean"].upper
        assert record.quantities["in"].lower <= -3 <= record.quantities["in"].upper


@pytest.mark.slow
def test_a_quantity_of_a_nonlinear_problem():
    # u′ = (1 − x)^½, so the mean is ∫ (1 − x)^(3/2).
    case = slabs(2)["p-dirichlet"]
    result = solve(case.problem, case.domain(), solver="snes", quantities={"u": Mean()}, rtol=0.05)
    assert result.converged
    assert result.quantities["u"].lower <= 0.4 <= result.quantities["u"].upper


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("poisson", {"pc_type": "gamg"}),
        ("p-dirichlet", {"snes_linesearch_type": "bt", "snes_rtol": 1e-10}),
        ("p-dirichlet", {"snes_type": "newtontr"}),
        ("p-dirichlet", {"snes_mf_operator": None, "ksp_type": "gmres"}),
        ("p-dirichlet", {"snes_lag_jacobian": 2}),
        ("obstacle", {"snes_type": "vinewtonssls"}),
        ("signorini", {"snes_type": "vinewtonssls"}),
        ("stokes", {"ksp_type": "gmres", "ksp_rtol": 1e-12}),
    ],
)
def test_options_change_the_way_and_not_the_result(name, options):
    case = slabs(2)[name]
    plain, other = (
        solve(case.problem, case.domain(), solver="snes", petsc_options=o, max_levels=1)
        for o in ({}, options)
    )
    assert other.gap == pytest.approx(plain.gap, rel=1e-4)


def test_the_command_line_hands_snes_its_options(capfd):
    words = "solve obstacle --domain square --f=-8 --chi=-0.1 --max-levels 1 --rtol 1 --quiet"
    assert main([*words.split(), "--solver", "snes", "--petsc-options=-snes_view"]) == 0
    assert WORLD.rank > 0 or "vinewtonrsls" in capfd.readouterr().out


def test_a_stop_that_the_user_has_not_asked_for_is_a_warning():
    case, options = slabs(2)["obstacle"], {"snes_max_funcs": 1, "snes_rtol": 1e-9}
    with pytest.warns(UserWarning, match="SNES stopped early"):
        result = solve(
            case.problem, case.domain(), solver="snes", petsc_options=options, max_levels=1
        )
    assert_brackets(result, case.energy)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (problems.Poisson(), {"solver": "newton"}, 'solver must be "auto" or "snes"'),
        (problems.Poisson(), {"degree": 2}, "offers only 1"),
        (problems.Elasticity(young=1, poisson=0, plane="stress"), {}, "unstable"),
        (problems.Obstacle(chi=-1), {"petsc_options": {"snes_type": "newtonls"}}, "ignores the b"),
        (problems.Poisson(f=1), {"petsc_options": {"snes_type": "guess"}}, "PETSc refuses"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(InputError, match=message):
        solve(problem, cube(2, 2), **{"solver": "snes"} | options)


@pytest.mark.slow
def test_denoising_by_snes_takes_triangles():
    image = np.kron(np.eye(2), np.ones((2, 2)))
    ours, default = (
        problems.denoise(image, 30, solver=s, max_levels=2).results[0] for s in ("snes", "auto")
    )
    assert max(ours.lower, default.lower) <= min(ours.upper, default.upper)


@each_slab(quick=["poisson"], dims=[2])
def test_the_bounds_hold_when_the_linear_solver_stops_early(name, dim):
    case, options = slabs(dim)[name], {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2}
    result = solve(case.problem, case.domain(), solver="snes", petsc_options=options, max_levels=1)
    assert_brackets(result, case.energy)


@pytest.mark.serial
@pytest.mark.slow
def test_a_missing_compiler_is_named(launch, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "/no/compiler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    done = launch("cr-rt", "solve", "poisson", "--domain", "square", "--f", 1, "--solver", "snes")
    assert "needs a C compiler" in done.stderr
    assert "Traceback" not in done.stderr
