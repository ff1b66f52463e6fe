"""What is straight or flat to a file's digits counts as that, and nothing else does."""

import warnings

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from helpers import assert_brackets, on_root, random_cube

from cr_rt_duality import InputError, read_mesh, solve
from cr_rt_duality.problems import Poisson

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
BRICK = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
STYLES = {
    **{style: f"{{:{style}}}".format for style in (".5e", ".6g", ".4f", ".6f", ".8E", ".11g")},
    "single": lambda x: repr(float(np.float32(x))),
    "nine digits of a single": lambda x: f"{np.float32(x):.9g}",
}
each_style = pytest.mark.parametrize("style", STYLES.values(), ids=STYLES)


def abaqus(points, cells, kind, style=str):
    nodes = [", ".join([str(i), *map(style, p)]) for i, p in enumerate(np.array(points, float), 1)]
    rows = [", ".join(map(str, [i, *np.add(row, 1)])) for i, row in enumerate(cells, 1)]
    return "\n".join(["*NODE", *nodes, f"*ELEMENT, TYPE={kind}", *rows, ""])


def quadratic(dim, seed=0):
    """The unit square or cube, with a node in the middle of each edge."""
    geometry = random_cube(dim, seed, 3, MPI.COMM_SELF).mesh.geometry
    points, cells = geometry.x[:, :dim], geometry.dofmaps[0].astype(int)
    ends = np.sort(cells[:, EDGES[: 3 * dim - 3]], axis=2).reshape(-1, 2)
    edges, numbers = np.unique(ends, axis=0, return_inverse=True)
    cells = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
    return np.vstack([points, points[edges].mean(axis=1)]), cells


@each_style
def test_midside_nodes(read, dim, style):
    (points, cells), kind = quadratic(dim), "CPS6" if dim == 2 else "C3D10"
    for moved in (points, 37.3 * points - 11):
        assert not read(abaqus(moved, cells, kind, style), "a.inp").approximate
    points[-5, 0] += 3e-4
    with pytest.warns(UserWarning, match="straightened"):
        assert read(abaqus(points, cells, kind, style), "a.inp").approximate


@each_style
def test_regular_meshes(read, style):
    """Their numbers are short, or exactly between two that the file can hold."""
    for low, high in [(-3.7, 6.3), (0.0625, 0.125), (1 / 128, 5 / 128), (1, 4 / 3)]:
        middle = (low + high) / 2
        corners = [(low, low), (high, low), (low, high)]
        points = [*corners, (middle, low), (middle, middle), (low, middle)]
        assert not read(abaqus(points, [range(6)], "CPS6", style), "a.inp").approximate


def test_the_bounds_are_guaranteed(read):
    domain = read(abaqus(*quadratic(2), "CPS6", STYLES[".5e"]), "a.inp")
    problem = Poisson(f=1, dirichlet=lambda x: x[0] == 0)
    assert_brackets(solve(problem, domain, max_levels=2), -1 / 6)


def test_a_turned_instance(read):
    part = abaqus(*quadratic(3), "C3D10", STYLES[".6g"])
    place = "*INSTANCE, NAME=A, PART=P\n0.1, 7, 0\n0, 0, 0, 1, 2, 3, 40\n*END INSTANCE\n"
    assert not read(f"*PART, NAME=P\n{part}*END PART\n{place}", "a.inp").approximate


@pytest.mark.parametrize(
    ("name", "options", "digits"),
    [
        ("a.vtu", {}, 9),
        ("a.vtk", {"binary": False}, 6),
        ("a.xdmf", {}, 9),
        ("a.msh", {"file_format": "gmsh22", "binary": False, "float_fmt": ".5e"}, 9),
    ],
)
def test_single_precision_in_other_formats(folder, name, options, digits):
    points, cells = quadratic(2)
    points = np.char.mod(f"%.{digits}g", np.pad(points, [(0, 0), (0, 1)])).astype(np.float32)
    with np.printoptions(legacy="1.25"), warnings.catch_warnings(action="ignore"):
        on_root(lambda: meshio.Mesh(points, [("triangle6", cells)]).write(folder / name, **options))
    assert not read_mesh(folder / name).approximate


@pytest.mark.parametrize("style", [str, STYLES[".5e"], STYLES["single"]])
@pytest.mark.parametrize("height", [1, 0.3, 0.125, 0.123, 12.5])
def test_short_numbers_are_meant(read, style, height):
    for node in [(0.55, 0), (0.501, 0), (0.50001, 0), (0.5, -0.001), (0.5, height / 10)]:
        points = [(0, 0), (1, 0), (0, height), node, (0.5, height / 2), (0, height / 2)]
        with pytest.warns(UserWarning, match="straightened"):
            assert read(abaqus(points, [range(6)], "CPS6", style), "a.inp").approximate


@each_style
def test_faces_of_bricks(read, style):
    assert not read(abaqus(BRICK @ TURN, [range(8)], "C3D8", style), "a.inp").approximate
    lifted = BRICK + 1e-3 * np.outer(np.eye(8)[6], (0, 0, 1))
    for points in (lifted, lifted @ TURN):
        with pytest.warns(UserWarning, match="not flat"):
            assert read(abaqus(points, [range(8)], "C3D8", style), "a.inp").approximate


@each_style
def test_tilted_planes(read, style):
    points, cells = quadratic(2)
    points = np.pad(points, [(0, 0), (0, 1)])
    with pytest.warns(UserWarning, match="tilted") as caught:
        assert not read(abaqus(points @ TURN, cells, "CPS6", style), "a.inp").approximate
    assert len(caught) == 1
    points[cells[4, 0], 2] = 1e-3
    for bent in (points @ TURN, points.round(3) * (1, 1, 2)):
        with pytest.raises(InputError, match="curved surface"):
            read(abaqus(bent, cells, "CPS6", style), "a.inp")
