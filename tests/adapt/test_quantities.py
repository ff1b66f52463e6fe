"""Intervals of quantities, against closed forms and published values."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import ufl
from helpers import WORLD, interpolated, on_root, random_cube

from cr_rt_duality import InputError, certify, domains, load, problems, solve
from cr_rt_duality.output.text.summary import Interval
from cr_rt_duality.plotting import fitted_slope
from cr_rt_duality.quantities import Flux, Integral, Mean

LSHAPE_INTEGRAL = 0.21407580268653
T4 = problems.JumpingCoefficients(
    A=52, dirichlet="bottom", u_D=100, robin={"right": 750, "top": 750}
)
T4_FLUX = 10287.94916


def cube(dim):
    return domains.box([0] * dim, [1] * dim, 4 if dim == 2 else 2)


def enclosing(problem, mesh, known, slack=1e-14, run=solve, **options):
    """Solve for pairs of quantity and value, and check each level. Values have their own error."""
    wanted = {str(number): quantity for number, (quantity, _) in enumerate(known)}
    result = run(problem, mesh, quantities=wanted, **options)
    for record in result.history:
        assert record.guaranteed
        for (_, value), ends in zip(known, record.quantities.values(), strict=True):
            assert ends.lower - slack * abs(value) <= value <= ends.upper + slack * abs(value), (
                record
            )
    return result


def test_nafems_t4():
    known = [(Flux("bottom"), T4_FLUX), (Flux(["top", "right"]), -T4_FLUX), (Flux("left"), 0)]
    result = enclosing(T4, domains.box([0, 0], [0.6, 1], 4), known, slack=5e-10, rtol=1e-8)
    assert result.converged
    assert result.quantities["0"].width <= 1e-8 * T4_FLUX
    assert result.dofs < 10_000


@pytest.mark.parametrize(("degree", "rtol"), [(1, 0.1), (2, 1e-3), (None, 1e-7)])
def test_a_fin(dim, degree, rtol):
    known = [
        (Flux("left"), 2 * np.tanh(2)),
        (Mean(boundary="right"), 1 / np.cosh(2)),
        (Mean(), np.tanh(2) / 2),
        (Mean(boundary=["left", "right"]), (1 + 1 / np.cosh(2)) / 2),
    ]
    problem = problems.Poisson(c=4, u_D=1, dirichlet="left")
    assert enclosing(problem, random_cube(dim, 3), known, degree=degree, rtol=rtol).converged


@pytest.mark.parametrize("degree", [1, 3])
def test_a_strong_absorber_on_a_part(dim, degree):
    problem = problems.Poisson(
        c=lambda x: ufl.conditional(x[0] > 0.5, 1e8, 0), u_D=1, dirichlet="left"
    )
    known = [(Flux("left"), 1 / 0.5001), (Mean(), (0.25 * 0.5002 + 1e-8) / 0.5001)]
    result = enclosing(problem, cube(dim), known, degree=degree, max_levels=1)
    assert result.quantities["0"].width < 5e-3


@pytest.mark.parametrize("robin", [1e-8, 25, 1e8])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_wall_with_convection_ends_on_its_first_level(dim, robin, degree):
    problem = problems.JumpingCoefficients(
        A=lambda x: ufl.conditional(x[0] < 0.5, 0.5, 50),
        dirichlet=(),
        robin={"left": 8, "right": robin},
        ambient={"left": 293, "right": 263},
    )
    heat = 30 / (1 / 8 + 1 + 0.01 + 1 / robin)
    known = [(Flux("right"), -heat), (Mean(boundary="left"), 293 - heat / 8)]
    result = enclosing(problem, cube(dim), known, degree=degree, rtol=1e-8)
    assert (result.converged, len(result.history)) == (True, 1)


@pytest.mark.parametrize("degree", [1, "auto"])
def test_channel_flow(dim, degree):
    along, down = np.eye(dim)[0], -9.81 * np.eye(dim)[-1]
    problem = problems.Stokes(
        viscosity=0.5,
        f=down,
        g=lambda x: (
            (9.81 * x[dim - 1] + 4 * x[0] - 4)
            * ufl.FacetNormal(ufl.domain.extract_unique_domain(x))
        ),
        dirichlet=["bottom", "top"],
    )
    known = [
        (Flux("bottom", along), -2),
        (Flux("top", -down), 9.81 - 2),
        (Mean(direction=3 * along), 2 / 3),
        (Integral(along, boundary="right"), 2 / 3),
    ]
    result = enclosing(problem, cube(dim), known, degree=degree, rtol=1e-9, max_levels=2)
    assert result.converged == (degree == "auto")


@pytest.mark.parametrize("degree", [1, 3])
def test_stokes_with_a_curved_u_D(dim, degree):
    def u(x):
        return [ufl.exp(x[0]) * ufl.cos(x[1]), -ufl.exp(x[0]) * ufl.sin(x[1]), 0][:dim]

    weight = Integral(lambda x: [x[1], 0, 0][:dim])
    known = [(weight, (np.e - 1) * (np.sin(1) + np.cos(1) - 1))]
    result = enclosing(problems.Stokes(u_D=u), cube(dim), known, degree=degree, tol=0, max_levels=2)
    assert result.quantities["0"].width < {1: 0.3, 3: 1e-3}[degree]


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_width_is_of_the_order_of_the_gap(degree):
    known = [(Integral(), LSHAPE_INTEGRAL)]
    result = enclosing(
        problems.Poisson(f=1),
        domains.lshape(),
        known,
        1e-13,
        degree=degree,
        theta=0.8,
        tol=0,
        max_dofs=5000,
    )
    dofs, widths = zip(*((r.dofs, r.quantities["0"].width) for r in result.history), strict=True)
    assert fitted_slope(dofs, widths, 4) < -0.85 * degree
    # The problem is its own adjoint.
    assert widths == pytest.approx([2 * record.gap for record in result.history], rel=1e-3)


def test_refinement_serves_the_width():
    """The solution is a parabola, and only the adjoint is singular."""
    problem, known = problems.Poisson(f=-2, u_D=lambda x: x[0] ** 2), [(Integral(), 1)]
    options = {"degree": 1, "theta": 0.7, "tol": 0, "max_dofs": 8000}
    for_energy = solve(problem, domains.lshape(), **options).domain
    plain = enclosing(problem, for_energy, known, degree=1, max_levels=1)
    aimed = enclosing(problem, domains.lshape(), known, **options)
    assert (
        aimed.quantities["0"].width * aimed.dofs < 0.85 * plain.quantities["0"].width * plain.dofs
    )


@pytest.mark.parametrize("degree", [1, 3])
def test_inexact_solves(dim, degree):
    problem = problems.Poisson(f=lambda x: ufl.sin(ufl.pi * x[0]), dirichlet=["left", "right"])
    known = [(Flux("left"), -1 / np.pi), (Mean(), 2 / np.pi**3)]
    options = {"pc_type": "jacobi", "ksp_max_it": 2}
    enclosing(problem, cube(dim), known, degree=degree, max_levels=2, petsc_options=options)


CONTACT = np.sqrt(1 / 8)
NONLINEAR = {
    "p": (problems.PDirichlet(p=3, f=1, dirichlet="left"), [(Mean(), 0.4), (Flux("left"), -1)]),
    "own": (
        problems.ConvexEnergy(
            phi=lambda x, r: r**2 / 2,
            phi_star=lambda x, s: s**2 / 2,
            psi=lambda x, v: 2 * v**2,
            psi_star=lambda x, t: t**2 / 8,
            u_D=1,
            dirichlet="left",
        ),
        [(Flux("left"), 2 * np.tanh(2))],
    ),
    "obstacle": (
        problems.Obstacle(f=-4, chi=-0.25, dirichlet=["left", "right"]),
        [(Mean(), 4 * CONTACT**3 / 3 - 0.25), (Flux("left"), 4 * CONTACT)],
    ),
    "hanging": (problems.Obstacle(f=-4, chi=1, dirichlet=()), [(Mean(), 1)]),
    "signorini": (
        problems.Signorini(f=-1, chi=-0.1, contact="right", dirichlet="left"),
        [(Mean(boundary="right"), -0.1), (Flux("right"), 0.4)],
    ),
    "torsion": (problems.Torsion(f=2, dirichlet="left"), [(Mean(boundary="right"), 0.75)]),
    "rof": (problems.ROF(image=lambda x: x[0], alpha=1), [(Integral(lambda x: x[0]), 0.25)]),
}


@pytest.mark.parametrize("name", NONLINEAR)
@pytest.mark.parametrize(
    ("dim", "degree"), [(2, 1), (2, "auto"), pytest.param(3, 2, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_nonlinear_problems_close_like_the_root_of_the_gap(name, dim, degree):
    problem, known = NONLINEAR[name]
    degree = 1 if name == "rof" else degree
    result = enclosing(problem, cube(dim), known, degree=degree, rtol=1e-6, max_levels=4 - dim)
    for record in result.history:
        assert all(
            ends.width < 6 * np.sqrt(record.gap) + 1e-5 for ends in record.quantities.values()
        )


@pytest.mark.parametrize("degree", [1, 2])
def test_certify(dim, degree):
    domain = cube(dim)
    v = interpolated(
        domain.mesh, ("Lagrange", degree), lambda x: np.cosh(2 - 2 * x[0]) / np.cosh(2)
    )
    problem, known = problems.Poisson(c=4, u_D=1, dirichlet="left"), [(Mean(), np.tanh(2) / 2)]
    result = enclosing(problem, v, known, run=certify, domain=domain)
    assert result.quantities["0"].width < {1: 0.1, 2: 5e-4}[degree]


def test_a_difference_of_means_needs_no_dirichlet_part(dim):
    problem = problems.Poisson(g={"left": -1, "right": 1}, dirichlet=())
    drop = Integral({"left": -1, "right": 1}, boundary=["left", "right"])
    assert enclosing(problem, cube(dim), [(drop, 1), (Flux("left"), -1)], rtol=1e-10).converged


def test_a_weight_that_cannot_be_bounded_is_named():
    weight = Integral(lambda x: ufl.dot(x, x) ** -0.6)
    result = solve(problems.Poisson(f=1), cube(2), quantities={"peak": weight}, max_levels=1)
    assert result.projected == ("the weight of peak",)


def test_zero_asks_for_tol():
    known = [(Integral(lambda x: x[0] + x[1]), 0), (Integral(), LSHAPE_INTEGRAL)]
    result = enclosing(problems.Poisson(f=1), domains.lshape(), known, 1e-13, rtol=1e-6)
    assert not result.converged
    assert result.reason.endswith("zero cannot meet rtol: give tol")
    assert result.quantities["1"].width < 1e-6 * LSHAPE_INTEGRAL
    assert enclosing(problems.Poisson(f=1), domains.lshape(), known, 1e-13, tol=1e-8).converged


def test_a_tolerance_below_rounding_ends_the_run():
    result = enclosing(
        problems.Poisson(f=2, dirichlet="left"), cube(2), [(Mean(), 2 / 3)], rtol=1e-17
    )
    assert result.reason == "the width of 0 is down to its rounding error"


@pytest.mark.parametrize(
    ("problem", "quantity", "message"),
    [
        (problems.Poisson(f=1), lambda: Mean((0.6, 0.2)), "point has no bound.*small region"),
        (problems.Poisson(f=1), lambda: Mean(lambda x: x[0] < 1), "give Integral a weight"),
        (problems.Poisson(f=1), lambda: Mean(1, "left"), "not both"),
        (problems.Poisson(f=1), lambda: Mean("chip"), "'q': region: the mesh has no region"),
        (problems.Poisson(f=1), lambda: Mean(direction=(1, 0)), "a scalar has no direction"),
        (problems.Poisson(f=1), lambda: "mean", "expected a Mean"),
        (problems.Poisson(f=1), lambda: Flux("left"), "infinite energy.*all parts that touch"),
        (problems.Poisson(dirichlet=()), Mean, "up to a constant.*mean zero"),
        (problems.Poisson(dirichlet=()), Integral, "up to a constant"),
        (problems.Stokes(), Mean, r"give a direction such as \(1, 0\)"),
        (problems.Stokes(), lambda: Mean(direction=(0, 0)), "must not be zero"),
        (problems.Stokes(), lambda: Mean(direction=(1, 0, 0)), "2 entries"),
        (problems.ROF(image=1, alpha=1), lambda: Mean(boundary="left"), "mean over a region"),
        (problems.Obstacle(f=-1, chi=0, dirichlet="left"), lambda: Flux("left"), "no solution"),
    ],
)
def test_what_has_no_bound_is_refused(problem, quantity, message):
    with pytest.raises(InputError, match=message):
        solve(problem, cube(2), quantities={"q": quantity()})


@pytest.mark.parametrize(
    ("lower", "upper", "text"),
    [
        (10287.949164051, 10287.949164241, "[10287.94916405, 10287.94916425]"),
        (-0.51234, 0.001, "[-0.52, 0.01]"),
        (1.23456e-9, 1.23999e-9, "[1.2345e-9, 1.2400e-9]"),
        (0.0, 0.0, "[0, 0]"),
    ],
)
def test_intervals_print_outwards(lower, upper, text):
    assert str(Interval(lower, upper)) == text


def test_quantities_are_shown_saved_and_resumed(folder, capsys):
    mesh, wanted = domains.box([0, 0], [0.6, 1], 4), {"<heat>": Flux("bottom")}
    options = {"quantities": wanted, "degree": 3, "checkpoint": folder / "run"}
    first = solve(T4, mesh, rtol=1e-3, progress=True, **options)
    text = str(first.quantities["<heat>"])
    assert (text in capsys.readouterr().err) == (WORLD.rank == 0)
    assert f"<heat> lies in {text}" in repr(first)
    assert "<th>&lt;heat&gt;</th>" in first._repr_html_()
    assert load(folder / "run").history == first.history

    result = solve(T4, mesh, rtol=1e-6, **options)
    assert result.converged
    assert result.history[: len(first.history) - 1] == first.history[:-1]
    with pytest.raises(InputError, match="differs in: quantities"):
        solve(T4, mesh, **options | {"quantities": {"<heat>": Flux("top")}})

    result.save(folder / "out")
    ends = result.quantities["<heat>"]
    stored = json.loads((folder / "out" / "history.json").read_text())["quantities"]["<heat>"]
    assert stored == {"lower": ends.lower, "upper": ends.upper, "width": ends.width}
    *_, row = csv.DictReader((folder / "out" / "history.csv").read_text().splitlines())
    assert float(row["<heat> upper"]) == ends.upper
    assert (folder / "out" / "quantities.png").stat().st_size > 10_000


def test_a_stored_run_with_quantities_opens_and_resumes(folder):
    stored = Path(__file__).parents[1] / "stored" / "version-2-quantities"
    assert load(stored).quantities["0"].lower < T4_FLUX < load(stored).quantities["0"].upper
    on_root(lambda: shutil.copytree(stored, folder / "run"))
    mesh, known = domains.box([0, 0], [0.6, 1], 2), [(Flux("bottom"), T4_FLUX)]
    result = enclosing(T4, mesh, known, 5e-10, rtol=1e-6, checkpoint=folder / "run")
    assert result.converged
    assert result.history[0] == load(stored).history[0]
