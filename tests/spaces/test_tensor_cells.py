"""Quadrilaterals and hexahedra of DOLFINx, with the functions on them."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from helpers import WORLD, assemble, assert_brackets, interpolated, random_function

from cr_rt_duality import Domain, InputError, certify, problems, solve, toolbox
from cr_rt_duality.adapt.level.given_error import with_remainder
from cr_rt_duality.bounds import Norm
from cr_rt_duality.mesh import Grid, bernstein, cells_at, unpack
from cr_rt_duality.quantities import Mean
from cr_rt_duality.spaces import differentiate, split_field

CELLS = {2: mesh.CellType.quadrilateral, 3: mesh.CellType.hexahedron}


def box(dim, n, shift=0.0, comm=WORLD, fixed=(0, 1)):
    """With ghost cells. Vertices move at random, but keep the coordinates that are `fixed`."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    made = create(comm, *[n] * dim, CELLS[dim], ghost_mode=mesh.GhostMode.shared_facet)
    x = made.geometry.x[:, :dim]
    shifts = np.random.default_rng(0).uniform(-shift, shift, (*[n + 1] * dim, dim)) / n
    x += shifts[tuple(np.rint(x * n).astype(int).T)] * ~np.isin(x.round(9), fixed)
    return made


def wave(x, m=ufl):
    return m.exp(x[0]) * m.sin(2 * x[1] + x[len(x) - 1])


def waving(cells, element):
    return interpolated(cells, element, lambda x: wave(x[: cells.topology.dim], np))


WAVE = problems.Poisson(f=lambda x: -ufl.div(ufl.grad(wave(x))), u_D=wave)


def error_of(v, degree=10):
    x = ufl.SpatialCoordinate(v.function_space.mesh)
    return assemble(ufl.grad(v - wave(x)) ** 2 * ufl.dx(degree=degree)) ** 0.5


@pytest.mark.parametrize("shift", [0, 0.2])
@pytest.mark.parametrize("element", [("Q", 1), ("Q", 2), ("S", 2)], ids=str)
def test_the_bound_is_sharp(dim, element, shift):
    v = waving(box(dim, 6 if dim == 2 else 3, shift), element)
    result, error = certify(WAVE, v), error_of(v)
    assert result.guaranteed
    assert error <= result.error_bound <= (2 if shift and dim == 3 else 1.3) * error


@pytest.mark.slow
def test_an_element_of_a_high_degree(dim):
    v = waving(box(dim, 1), ("Q", 12 // dim))
    result = certify(WAVE, v)
    assert result.guaranteed
    assert error_of(v, 16) <= result.error_bound <= 3 * error_of(v, 16)


def test_the_ranks_do_not_matter(dim):
    bounds = [
        certify(WAVE, waving(box(dim, 3, 0.3, comm), ("Q", 1))).error_bound
        for comm in (WORLD, MPI.COMM_SELF)
    ]
    assert bounds[0] == pytest.approx(bounds[1], rel=2e-3)


@pytest.mark.serial
@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_remainder_is_enclosed(dim, degree):
    """Against the midpoint rule on many parts of each cell, which also meets the slivers."""
    cells = box(dim, 2, 0.3)
    v, grid = random_function(cells, ("Q", degree), 1), unpack(cells)[1]
    field, count = split_field(grid, "v", v), 40 if dim == 2 else 12
    reference = (np.indices([count] * dim).reshape(dim, -1).T + 0.5) / count
    parts = *ufl.SpatialCoordinate(cells), *ufl.grad(v), v, ufl.JacobianDeterminant(cells)
    compiled = fem.Expression(ufl.as_vector(parts), reference)
    table = compiled.eval(cells, np.arange(2**dim, dtype=np.int32)).reshape(-1, len(parts))
    rows, simplices, places = cells_at(grid, np.ascontiguousarray(table[:, :dim]))
    rows, first = np.unique(rows, return_index=True)
    assert len(rows) == len(table)

    def at(coefficients, degree):
        basis = bernstein(places.T[first], degree)
        return np.einsum("...bn,nb->n...", coefficients[..., simplices[first]], basis)

    slopes = table[:, dim:-2] - at(differentiate(grid, field.coefficients), field.degree - 1)
    values = table[:, -2] - at(field.coefficients, field.degree)
    weights, A = np.abs(table[:, -1]) / count**dim, np.eye(dim) + 0.5
    for density, power, samples, looseness in (
        (lambda w: ufl.grad(w) ** 2, 2, (slopes**2).sum(axis=1), 1.05 if dim == 2 else 2.1),
        (lambda w: (ufl.as_matrix(A) * ufl.grad(w)) ** 2, 2, ((slopes @ A) ** 2).sum(axis=1), 4),
        (lambda w: (ufl.grad(w) ** 2) ** 0.75, 1.5, (slopes**2).sum(axis=1) ** 0.75, 3),
        (lambda w: (ufl.grad(w) ** 2) ** 2, 4, (slopes**2).sum(axis=1) ** 2, 5),
        (lambda w: w**2, 2, values**2, 100),
    ):
        bound = with_remainder(float, field, Norm("", density, max, power))(0)
        measured = (weights @ samples) ** (1 / power)
        assert measured <= bound <= looseness * measured


@pytest.mark.parametrize("shift", [0, 0.25])
def test_tags_and_names(dim, shift):
    cells = box(dim, 4 if dim == 2 else 2, shift, fixed=(0, 0.5, 1))
    index_map = cells.topology.index_map(dim)
    every = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    sides = 1 + (mesh.compute_midpoints(cells, dim, every)[:, 0] > 0.5).astype(np.int32)
    left = np.sort(mesh.locate_entities_boundary(cells, dim - 1, lambda x: x[0] == 0))
    tags = mesh.meshtags(cells, dim, every, sides), mesh.meshtags(cells, dim - 1, left, 1)
    groups = {"near": (dim, 1), "far": (dim, 2), "wall": (dim - 1, 1)}
    data = MeshData(cells, *tags, None, None, {n: PhysicalGroup(*g) for n, g in groups.items()})
    A = interpolated(cells, ("DG", 0), lambda x: np.where(x[0] > 0.5, 4, 1))
    v = interpolated(cells, ("Q", 1), lambda x: np.minimum(x[0], (1.5 + x[0]) / 4))
    for coefficient, domain, wall in (
        ({"near": 1, "far": 4}, data, "wall"),
        (A, Domain(cells, *tags), 1),
    ):
        # The flux is 1 − x.
        problem = problems.JumpingCoefficients(
            A=coefficient, f=fem.Constant(cells, 1.0), dirichlet=wall
        )
        result = certify(problem, v, domain=domain, quantities={"u": Mean(region=2)})
        assert_brackets(result, -(7 / 8 + 1 / 8 / 4) / 6)
        assert result.quantities["u"].lower <= 19 / 48 <= result.quantities["u"].upper
        assert result.error_bound == pytest.approx(np.sqrt((1 / 8 + 7 / 8 / 4) / 3), rel=1e-3)
    assert_brackets(solve(problem, domain, max_levels=3), -(7 / 8 + 1 / 8 / 4) / 6)


@pytest.mark.parametrize(("a", "b"), [(0, 0), (0, 1)])
def test_a_predicate_takes_whole_faces(a, b):
    """Two sides have three corners of a face on top and below."""
    sides = Mean(boundary=lambda x: (x[0] == a) | (x[1] == b))
    problem = problems.Poisson(u_D=lambda x: x[0] + (1 - 2 * b) * (x[1] - b))
    mean = solve(problem, box(3, 2), quantities={"u": sides}, max_levels=1).quantities["u"]
    assert (mean.lower, mean.upper) == pytest.approx((0.5, 0.5), abs=1e-5)


def test_hexahedra_in_any_order():
    """With a nearly flat corner, some need a centre. All are turned and mirrored."""
    whole, generator = box(3, 2, 0.01, MPI.COMM_SELF).geometry, np.random.default_rng(3)
    whole.x[(np.abs(whole.x[:, :2] - 0.5) < 0.1).all(axis=1), :2] -= 0.22
    order = generator.permutation(len(whole.x))
    nodes = np.argsort(order)[whole.dofmaps[0]].reshape(-1, 2, 2, 2)
    turned = [np.flip(c.transpose(generator.permutation(3)), generator.integers(3)) for c in nodes]
    domain = ufl.Mesh(basix.ufl.element("Q", "hexahedron", 1, shape=(3,)))
    mine = slice(0 if WORLD.rank else None)
    cells = mesh.create_mesh(WORLD, np.reshape(turned, (-1, 8))[mine], domain, whole.x[order][mine])
    grid = unpack(cells)[1]
    assert grid.p1.index_map.size_global > len(order)
    surface = WORLD.allreduce(grid.map.facet_measures[grid.exterior].sum())
    assert (grid.measure, surface) == pytest.approx((1, 6))
    result = certify(WAVE, v := waving(cells, ("Q", 1)))
    assert result.guaranteed
    assert error_of(v) <= result.error_bound <= 3 * error_of(v)


@pytest.mark.parametrize(
    ("dim", "shift"), [(2, 0), (2, 0.3), pytest.param(3, 0, marks=pytest.mark.slow)]
)
def test_functions_as_data_are_exact(dim, shift):
    cells = box(dim, 2, shift)
    cell, x = cells.basix_cell(), ufl.SpatialCoordinate(cells)
    parts = [
        basix.ufl.element("Q", cell, 2, shape=(dim,)),
        basix.ufl.element("DPC", cell, 1, dpc_variant=basix.DPCVariant.simplex_equispaced),
        *[basix.ufl.element("RT", cell, 1)] * (not shift),
    ]
    u, p, *others = ufl.split(random_function(cells, basix.ufl.mixed_element(parts), 0))
    datum = (ufl.div(u) + u[1] * x[0] + p + sum(y[0] for y in others)) ** 2
    expected = assemble(datum * ufl.dx(degree=30 if shift else 8))
    assert toolbox.integrate(datum, cells, 1e-9) == pytest.approx(expected, rel=1e-8)


def test_functions_as_data_on_skew_quadrilaterals():
    cells = box(2, 4, 0.3)
    v = random_function(cells, ("Q", 2), 0)
    result = certify(problems.Poisson(f=v, u_D=v), v)
    assert result.guaranteed
    assert result.lower <= assemble((ufl.grad(v) ** 2 / 2 - v**2) * ufl.dx(degree=20))


@pytest.mark.slow
def test_an_obstacle_on_skew_quadrilaterals_is_continuous():
    cells = box(2, 2, 0.1)
    chi = interpolated(cells, ("Q", 1), lambda x: -1 - x[0] ** 2 / 50)
    problem = problems.Obstacle(f=-1, chi=chi, dirichlet=lambda x: x[0] == 0)
    assert_brackets(solve(problem, cells, max_levels=1), -1 / 6)


def test_what_is_not_guaranteed_on_hexahedra():
    cells = box(3, 2, 0.2)
    v, linear = waving(cells, ("Q", 1)), interpolated(cells, ("Q", 1), lambda x: 300 + x[0])
    assert certify(problems.Poisson(f=linear, u_D=linear), v).guaranteed
    for f in v, random_function(cells, ("DG", 0), 0):
        with pytest.warns(UserWarning, match="f holds a Function"):
            assert certify(problems.Poisson(f=f), v).projected == ("f",)
    with pytest.warns(UserWarning, match="not flat"):
        assert certify(WAVE, waving(box(3, 2, 0.2, fixed=()), ("Q", 1))).projected == ("geometry",)


@pytest.mark.parametrize("shift", [0, 0.2])
def test_a_flux_of_ones_own(dim, shift):
    cells = box(dim, 3, shift)
    v = interpolated(cells, ("Q", 1), lambda x: x[0] - x[0] ** 2 / 2)
    y = interpolated(cells, ("RT", 1), lambda x: np.eye(dim, 1) * (1 - x[0]))
    assert_brackets(
        result := certify(problems.Poisson(f=1, dirichlet=lambda x: x[0] == 0), v, y), -1 / 6
    )
    assert result.lower == pytest.approx(-1 / 6, rel=0.1 if shift else 1e-10)


def test_a_solid(dim):
    def u(x, m=ufl):
        return [m.sin(x[1]), m.sin(x[0]), 0 * x[0]][:dim]

    cells, plane = box(dim, 2, 0.2), {"plane": "strain"} if dim == 2 else {}
    v = interpolated(cells, ("Q", 1, (dim,)), lambda x: np.array(u(x, np)))
    result = certify(problems.Elasticity(young=2.5, poisson=0.25, f=u, u_D=u, **plane), v)
    e = ufl.sym(ufl.grad(v - ufl.as_vector(u(ufl.SpatialCoordinate(cells)))))
    error = assemble((2 * e**2 + ufl.tr(e) ** 2) * ufl.dx(degree=8)) ** 0.5
    assert error <= result.error_bound <= 2.5 * error


def test_moved_vertices_and_three_coordinates():
    points, mine = [(0, 0, 2), (1, 0, 2), (0, 1, 2), (1, 1, 2)], slice(0 if WORLD.rank else None)
    domain = ufl.Mesh(basix.ufl.element("Q", "quadrilateral", 1, shape=(3,)))
    cells = mesh.create_mesh(
        WORLD, np.array([[0, 1, 2, 3]])[mine], domain, np.array(points, float)[mine]
    )
    v, z = interpolated(cells, ("Q", 1), lambda x: x[0] * x[1]), ufl.SpatialCoordinate(cells)[2]
    for length in 1, 2:
        assert Grid(Domain(cells).mesh).measure == pytest.approx(length)
        result = certify(problems.Poisson(f=z - 2, u_D=v), v)
        assert result.upper == pytest.approx((length + 1 / length) / 6)
        assert result.error_bound < 1e-6
        cells.geometry.x[:, 0] *= 2


def test_a_cell_that_is_not_convex():
    cells = box(2, 2)
    cells.geometry.x[(cells.geometry.x[:, :2] == 0.5).all(axis=1), :2] = 0.2
    assert_brackets(
        solve(problems.Poisson(f=1, dirichlet=lambda x: x[0] == 0), cells, max_levels=2), -1 / 6
    )
    with pytest.raises(InputError, match=r"v is not defined.*not convex"):
        certify(WAVE, waving(cells, ("Q", 1)))
