"""The forms that problems hand out, with DOLFINx's own assembly and solver as the witnesses."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
import ufl
from cases import cube, slabs
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from helpers import assemble, interpolated, owned, random_cube, with_ghosts

from cr_rt_duality import InputError, domains, problems, solve, toolbox

LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def by_hand(forms, **options):
    """The parts of the unknown, solved for as the manual says."""
    kind = "vinewtonrsls" if forms.bounds else "newtonls"
    defaults = {"snes_type": kind, "snes_rtol": 1e-11, "snes_atol": 1e-12, "snes_max_it": 200}
    if kind == options.get("snes_type", kind) == "vinewtonrsls":
        defaults["snes_linesearch_type"] = "basic"
    nonlinear = NonlinearProblem(
        forms.residual,
        forms.unknown,
        bcs=forms.bcs,
        petsc_options_prefix="by_hand_",
        petsc_options=defaults | LU | {"mat_mumps_icntl_14": 200} | options,
    )
    if forms.bounds:
        nonlinear.solver.setVariableBounds(*(bound.x.petsc_vec for bound in forms.bounds))
    nonlinear.solve()
    assert nonlinear.solver.getConvergedReason() > 0
    is_mixed = forms.unknown.ufl_element().is_mixed
    return ufl.split(forms.unknown) if is_mixed else (forms.unknown,)


def constant_data(dim):
    """Data for which the result's pair is admissible as it stands, on every kind of boundary."""
    sides = {"dirichlet": "left", "u_D": lambda x: x[1] / 4, "g": {"top": 0.25, "right": -0.5}}
    return {
        "jumping": problems.JumpingCoefficients(A=np.eye(dim) + 0.25, f=2, **sides),
        "robin": problems.Poisson(c=3, f=2, robin={"bottom": 4}, ambient=5, **sides),
        "p-dirichlet": problems.PDirichlet(p=4, f=2, **sides),
        "obstacle": problems.Obstacle(f=-3, chi=lambda x: -0.1 - x[0] / 4, **sides),
        "signorini": problems.Signorini(f=-3, chi=-0.2, contact="bottom", **sides),
        "torsion": problems.Torsion(f=3, **sides),
        "rof": problems.ROF(image=lambda x: 3 * x[0], alpha=4, dirichlet="left", u_D=0.5),
        "stokes": problems.Stokes(
            viscosity=2,
            f=(1, 2, 3)[:dim],
            dirichlet=["left", "bottom"],
            u_D=lambda x: (x[1], 0, 0)[:dim],
            g={"top": (1, 0, 0)[:dim]},
        ),
    }


def each_case(quick):
    """All problems in 2D and 3D. Each compiles its own forms, so most are slow."""
    cases = [
        pytest.param(name, dim, marks=[] if dim == 2 and name in quick else pytest.mark.slow)
        for dim in (2, 3)
        for name in constant_data(dim)
    ]
    return pytest.mark.parametrize(("name", "dim"), cases)


@each_case(quick=["obstacle", "robin"])
def test_the_energies_of_a_result_are_its_bounds(name, dim):
    problem = constant_data(dim)[name]
    result = solve(problem, cube(dim, 3), max_levels=1)
    forms = problem.energy(result.u, result.domain), problem.dual_energy(result.z, result.domain)
    # A fixed rule misses kinks, and the bounds count their own quadrature error.
    allowed = 1e-9 if name in ("jumping", "robin", "obstacle", "signorini") else 0.03 * result.gap
    primal, dual = toolbox.energies(problem, result.u, result.z, result.domain)
    assert primal == pytest.approx(result.upper, abs=allowed)
    assert assemble(forms[1]) == pytest.approx(dual, abs=allowed)
    if name == "robin":  # The lower bound splits the residual, and so is another than D(z).
        least = solve(problem, result.domain, degree=4, max_levels=1).lower
        assert least - result.gap < dual < least
    else:
        assert dual == pytest.approx(result.lower, abs=allowed)
    if name not in ("stokes", "rof"):  # Their u is a polynomial on parts of a cell only.
        assert assemble(forms[0] - forms[1]) == pytest.approx(primal - dual, abs=allowed)


@each_case(quick=["obstacle"])
def test_discrete_strong_duality(name, dim):
    problem, domain = constant_data(dim)[name], random_cube(dim, 1, 3)
    forms = problem.forms(domain)
    u = by_hand(forms)[0]
    # The discrete energies have no regularisation.
    for _ in range({"torsion": 4, "p-dirichlet": 4}.get(name, 0)):
        forms.regularisation.value /= 10
        by_hand(forms)
    z = toolbox.marini(forms.dphi, forms.dpsi, domain)
    primal, dual = toolbox.discrete_energies(problem, u, z, domain)
    if name == "rof":  # All that is left is what the regularised flux lacks of the length 1.
        r = ufl.grad(u)
        lacking = toolbox.integrate(ufl.sqrt(r**2) - ufl.dot(r, forms.dphi), domain)
        assert primal - dual == pytest.approx(lacking, rel=1e-7)
    else:
        assert primal == pytest.approx(dual, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [problems.Obstacle(f=-2, chi=-0.1), problems.Torsion(f=5)])
def test_the_semismooth_solver_takes_the_inequalities_too(problem):
    domain = domains.lshape(8)
    u, multiplier = by_hand(problem.forms(domain), snes_type="vinewtonssls", snes_rtol=1e-9)
    result = solve(problem, domain, max_levels=1)
    for ours, theirs in ((u, result.u_cr), (multiplier, result.multiplier)):
        distance, size = (toolbox.integrate(e**2, domain) for e in (ours - theirs, theirs))
        assert distance < (1e-7 if ours is u else 1e-2) * size


def test_the_derivative_of_the_energy_vanishes_at_the_conforming_solution():
    problem, mesh = problems.Poisson(f=1, c=2, dirichlet=(), robin=3, ambient=4), cube(2, 4).mesh
    v = toolbox.conforming_solution(problem, mesh)
    derivative = fem.form(ufl.derivative(problem.energy(v, mesh), v))

    def largest_force():
        forces = fem.Function(v.function_space, fem.assemble_vector(derivative))
        forces.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.abs(owned(forces)).max()

    assert largest_force() < 1e-12
    v.x.array[:] += 1  # The form holds the function itself, and no copy.
    assert largest_force() > 0.1


@pytest.mark.slow
def test_the_energies_of_a_solid(dim):
    # A bar under the tension 3: u = (x, −y / 4, −z / 4) / 2.
    problem = problems.Elasticity(
        young=6,
        poisson=0.25,
        plane="stress" if dim == 2 else None,
        dirichlet="left",
        u_D=lambda x: (0, -x[1] / 8, -x[dim - 1] / 8)[:dim],
        g={"right": (3, 0, 0)[:dim]},
    )
    mesh, stress = cube(dim, 2), np.diag([3, 0, 0][:dim])
    u = problem.energy(lambda x: (x[0] / 2, -x[1] / 8, -x[dim - 1] / 8)[:dim], mesh)
    assert [assemble(u), assemble(problem.dual_energy(stress, mesh))] == pytest.approx([-0.75] * 2)
    with pytest.raises(InputError, match="Crouzeix–Raviart"):
        problem.forms(mesh)


@pytest.mark.slow
@pytest.mark.two_ranks
@pytest.mark.parametrize("name", ["obstacle", "stokes"])
def test_forms_on_a_mesh_with_ghost_cells(name):
    problem = slabs(2)[name].problem
    problem = replace(problem, dirichlet=lambda x: x[0] < 1e-9)
    mesh = with_ghosts(lambda comm: random_cube(2, 0, 5, comm))
    u = by_hand(problem.forms(mesh))[0]
    miss = u - solve(problem, mesh, max_levels=1, solver="snes").u_cr
    assert toolbox.integrate(ufl.inner(miss, miss), mesh) < 1e-18


def test_wrong_arguments_are_named():
    mesh, poisson = cube(2, 2).mesh, problems.Poisson(f=1)
    other = interpolated(cube(2, 3).mesh, ("P", 1), lambda x: x[0])
    radial = problems.ConvexEnergy(phi=lambda x, r: r**2)
    for call, message in [
        (lambda: poisson.energy(other, mesh), "v is defined on another mesh"),
        (lambda: poisson.energy((1, 2), mesh), r"v must have the shape \(\)"),
        (lambda: poisson.dual_energy(1, mesh), r"y must have the shape \(2,\)"),
        (lambda: poisson.energy(1), "needs mesh"),
        (lambda: radial.dual_energy((1, 0), mesh), "needs phi_star"),
        (lambda: problems.Obstacle(chi=1).forms(mesh), "chi lies above u_D"),
        (lambda: problems.Stokes(u_D=lambda x: x).forms(mesh), "net inflow"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(("u_D", "f"), [(20, 0), (1e5, 1e-3)])
def test_the_marini_formula_takes_a_solution_that_is_nearly_constant(u_D, f):
    domain = cube(2, 8)
    forms = problems.Poisson(u_D=u_D, f=f).forms(domain)
    by_hand(forms, snes_type="ksponly")
    z = toolbox.marini(forms.dphi, forms.dpsi, domain)
    assert toolbox.integrate(ufl.div(z), domain) == pytest.approx(-f, abs=1e-8)
