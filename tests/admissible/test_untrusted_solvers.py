"""Whatever a solver hands over, the bounds hold, or the run ends with an error.

Most solutions here are polynomials. A fault of the size ε then changes the energy by ±ε, and the
gap by ε² only, so one of the two signs would show it.
"""

from dataclasses import fields, replace

import numpy as np
import pytest
import ufl
from cases import Case, cube, slabs
from helpers import WORLD, assemble, assert_brackets, random_cube, with_ghosts

from cr_rt_duality import SolverError, problems, solve
from cr_rt_duality.admissible import Candidates
from cr_rt_duality.admissible.normal_jumps import without_normal_jumps
from cr_rt_duality.data import Sampler
from cr_rt_duality.mesh import Grid, exponents, on_facets
from cr_rt_duality.quantities import Mean
from cr_rt_duality.spaces import (
    CellField,
    ContinuousField,
    Flux,
    Stress,
    differentiate,
    stress_element,
)


def cases(dim):
    load, plane = {"f": lambda x: x[0] ** 2 - 2, "dirichlet": "left"}, {2: "stress"}.get(dim)
    halves = dict.fromkeys(("phi", "phi_star", "psi", "psi_star"), lambda x, r: ufl.inner(r, r) / 2)
    solid = {"young": 1, "poisson": 0, "plane": plane, "dirichlet": "left", "sliding": "bottom"}
    step = {"image": lambda x: ufl.conditional(x[0] > 0.3, 1, 0), "alpha": 10}
    more = {
        # u = x², and I is minus half the work of the loads.
        "reaction": (problems.Poisson(c=1, robin={"right": 2}, g={"right": 4}, **load), -53 / 30),
        "convex": (problems.ConvexEnergy(**halves, g={"right": 2}, **load), -23 / 30),
        # u′ = 1 − x, and u′ = (1 − x²) / 2.
        "solid": (problems.Elasticity(f=(1, 0, 0)[:dim], **solid), -1 / 6),
        "loaded solid": (problems.Elasticity(f=lambda x: (x[0], 0, 0)[:dim], **solid), -1 / 15),
        # u is 1 / 3 and 6 / 7 on the two sides.
        "regularised": (problems.RegularisedROF(**step), 1 - 1 / 6 - 1 / 14),
    }
    return slabs(dim) | {
        name: Case(problem, None, energy) for name, (problem, energy) in more.items()
    }


class Noise:
    """Random changes that differ between the ranks, also at the nodes that they share."""

    def __init__(self, seed, size):
        self.random, self.size = np.random.default_rng([seed, WORLD.rank]), size

    def __call__(self, value):
        match value:
            case ContinuousField():
                return value.with_nodal(self(value.nodal))
            case CellField():
                return CellField(value.grid, self(value.in_degree(value.degree + 1)))
            case Flux():
                zero = CellField(value.grid, 0 * value.lowest_order.coefficients)
                higher = self(zero if value.higher_order is None else value.higher_order)
                return replace(value, outflow=self(value.outflow), higher_order=higher)
            case Stress():
                return replace(value, coefficients=self(value.coefficients))
            case tuple():
                return tuple(map(self, value))
            case dict():
                return {name: self(entry) for name, entry in value.items()}
            case bool():
                return not value
            case int() | float():
                return value + 1
            case np.ndarray():
                return value + self.size * self.random.normal(size=value.shape)
        return value


class Spoilt:
    """A solver for repairs with noise on all that it gives."""

    def __init__(self, solver, noise):
        self.solver, self.noise, self.extreme_sizes = (
            solver,
            noise,
            noise(np.ones(solver._task.grid.size)),
        )

    def outflow(self, *given):
        return self.noise(self.solver.outflow(*given))

    def unit_outflow(self, *given):
        return self.noise(self.solver.unit_outflow(*given))

    def reacting(self, *given):
        return lambda *loads: self.noise(self.solver.reacting(*given)(*loads))


def spoil(monkeypatch, problem, change):
    honest = type(problem)._solve
    monkeypatch.setattr(
        type(problem), "_solve", lambda self, data, task: change(honest(self, data, task), task)
    )


def spoilt_runs(dim, name, degree, names, seed, size):
    """The results with noise of either sign on some fields, but for runs that end in an error."""
    case, results = cases(dim)[name], []
    for sign in (1, -1):
        noise, changed = Noise(seed, sign * size), []

        def change(found, task, noise=noise, changed=changed):
            new = {name: noise(getattr(found, name)) for name in names}
            if "solver" in names:
                new["solver"] = Spoilt(found.solver, noise)
            changed.append(any(value is not None for value in new.values()))
            return replace(found, **new)

        with pytest.MonkeyPatch.context() as patch:
            spoil(patch, case.problem, change)
            patch.setattr(Sampler, "check", lambda _: None)  # On so few cells it takes seconds.
            try:
                results.append(solve(case.problem, cube(dim, 2), degree=degree, max_levels=1))
            except SolverError:
                continue
        assert_brackets(results[-1], case.energy)
        if not any(changed):
            return results * 2
    return results


def degrees(dim, name):
    problem = cases(dim)[name].problem
    return range(problem._LOWEST_DEGREE, min(problem._highest_degree(dim), 2) + 1)


FIELDS = [field.name for field in fields(Candidates)]


@pytest.mark.parametrize("name", cases(2))
def test_all_fields_at_once(name):
    for seed, degree in enumerate(degrees(2, name)):
        assert len(spoilt_runs(2, name, degree, FIELDS, seed, 1e-7)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(2))
def test_each_field(dim, name):
    # In 3D, the fields that no bound reads go together.
    unread = ["iterations", "fields", "floor", "guesses", "is_given", "u_cr"]
    groups = [[field] for field in FIELDS if dim == 2 or field not in unread] + [unread] * (dim - 2)
    for degree in degrees(dim, name)[2 - dim :]:
        for seed, group in enumerate(groups):
            size = 10 ** np.random.default_rng([seed, degree]).uniform(-6, 0)
            results = spoilt_runs(dim, name, degree, group, seed, size)
            assert len(results) == 2 or group == ["solver"]


@pytest.mark.parametrize("field", ["u_cr", "v", "y", "shifts", "solver"])
def test_what_is_not_finite_ends_the_run(field):
    assert not spoilt_runs(
        2, "reaction", 2, [field, "y"] if field == "solver" else [field], 0, np.nan
    )


class Local:
    """A solver whose fields have the right divergence in each cell, and jump on all facets."""

    extreme_sizes = None

    def __init__(self, honest, grid):
        self.unit_outflow, self.reacting, self.grid = honest.unit_outflow, honest.reacting, grid

    def outflow(self, source, _):
        shares = np.full((self.grid.dim + 1, 1), 1 / (self.grid.dim + 1))
        return -(source * self.grid.map.volumes)[..., None, :] * shares


@pytest.mark.parametrize("name", cases(2))
def test_half_of_the_solution(name, monkeypatch):
    """Its two parts agree with each other, so only the load shows that they are wrong."""

    def halved(found, task):
        v, y, solver = (
            found.v.with_nodal(found.v.nodal / 2),
            found.y,
            Local(found.solver, task.grid),
        )
        y = y.scaled(0.5) if isinstance(y, Flux) else replace(y, coefficients=y.coefficients / 2)
        return replace(found, v=v, y=y, solver=solver, bubbles=None)

    case = cases(2)[name]
    spoil(monkeypatch, case.problem, halved)
    result = solve(case.problem, cube(2, 4), degree=degrees(2, name)[-1], max_levels=1)
    assert_brackets(result, case.energy)


@pytest.mark.parametrize("c", [0, 1])
def test_a_flux_whose_higher_moments_jump(dim, c, monkeypatch):
    """They follow an error of v that is harmonic in each cell, and so hide it."""

    def hiding(found, task):
        grid, nodes = task.grid, found.v.nodes
        zigzags = np.interp(
            grid.map.points(nodes.points), np.linspace(0, 1, 6), [0, 1, -1, 1, -1, 0]
        )
        harmonic = CellField.through(grid, nodes.points, 0.1 * zigzags.prod(axis=0))
        error = found.v.with_nodal(nodes.mean(harmonic.coefficients))
        hidden = Flux.split(CellField(grid, differentiate(grid, error.coefficients)))
        y = found.y.plus(replace(hidden, outflow=0 * hidden.outflow))
        return replace(found, v=found.v.with_nodal(found.v.nodal + error.nodal), y=y)

    problem = problems.Poisson(u_D=lambda x: x[0], c=c, f=lambda x: c * x[0])
    spoil(monkeypatch, problem, hiding)
    assert_brackets(solve(problem, cube(dim, 5), degree=dim, max_levels=1), 1 / 2 - c / 6)


@pytest.mark.parametrize("size", [1, 1e30])
def test_normal_jumps_are_removed(dim, size):
    grid = Grid(mesh := with_ghosts(lambda comm: random_cube(dim, 4, 2, comm)))
    random, count = np.random.default_rng(WORLD.rank), len(exponents(dim, 3))
    field = CellField(grid, size * random.normal(size=(dim, count, grid.size)))
    y = Flux(grid, np.zeros((dim + 1, grid.size)), field)
    joined = without_normal_jumps(y, grid.exterior).higher_order
    z, normal = joined.function() / size, ufl.FacetNormal(mesh)
    assert assemble(z**2 * ufl.dx) > 0.01
    assert assemble(ufl.jump(z, normal) ** 2 * ufl.dS + ufl.dot(z, normal) ** 2 * ufl.ds) < 1e-27
    flows = (on_facets(joined.coefficients, dim) * grid.map.normals).sum(axis=0)
    assert np.abs(flows).max(initial=0) < 1e-14 * size


def test_a_stress_of_too_poor_an_element(monkeypatch):
    def without_top_load(found, task):
        element = stress_element(2, 1, 1)
        kept = found.y.coefficients[: element.tractions.shape[1]]
        return replace(found, y=Stress(task.grid, element, kept))

    case = cases(2)["loaded solid"]
    honest = solve(case.problem, cube(2, 2), degree=2, max_levels=1)
    spoil(monkeypatch, case.problem, without_top_load)
    assert solve(case.problem, cube(2, 2), degree=2, max_levels=1).gap == pytest.approx(honest.gap)


@pytest.mark.parametrize(
    ("name", "module", "solver"),
    [
        ("stokes", problems.stokes, "nearest_flow"),
        ("torsion", problems.torsion, "conforming_within"),
    ],
)
def test_the_solver_of_a_repair(name, module, solver, monkeypatch):
    case, honest = cases(2)[name], getattr(module, solver)
    problem = (
        replace(case.problem, u_D=lambda x: 0.999 * x[1]) if name == "torsion" else case.problem
    )
    noise, domain = Noise(0, 1e-3), cube(2, 2)
    spoil(monkeypatch, problem, lambda found, _: replace(found, v=Noise(0, 0.1)(found.v)))
    assert solve(problem, domain, max_levels=1).guaranteed
    monkeypatch.setattr(module, solver, lambda *given: noise(honest(*given)))
    with pytest.raises(SolverError, match=r"no (velocity|admissible one near it) was found"):
        solve(problem, domain, max_levels=1)


@pytest.mark.parametrize("degree", [1, 2])
def test_any_potential_of_the_load_will_do(degree, monkeypatch):
    def potential(f, g):
        nodes = g.boundary.grid.lagrange(2)
        return ContinuousField(g.boundary.grid, nodes, Noise(0, 1e-3)(np.zeros(nodes.size)))

    monkeypatch.setattr(problems.stokes, "load_potential", potential)
    case = cases(2)["stokes"]
    assert_brackets(solve(case.problem, cube(2, 2), degree=degree, max_levels=1), case.energy)


@pytest.mark.parametrize(
    ("name", "mean"), [("poisson", 7 / 6), ("reaction", 1 / 3), ("solid", 1 / 3)]
)
def test_quantities(name, mean, monkeypatch):
    problem, noise = cases(2)[name].problem, Noise(0, 1e-4)
    quantity = Mean(direction=(1, 0) if name == "solid" else None)
    names = [field for field in FIELDS if field != "solver"]
    spoil(
        monkeypatch,
        problem,
        lambda found, _: replace(found, **{n: noise(getattr(found, n)) for n in names}),
    )
    interval = solve(
        problem, cube(2, 2), degree=2, max_levels=1, quantities={"mean": quantity}
    ).quantities["mean"]
    assert interval.lower <= mean <= interval.upper
    assert interval.width < 1
