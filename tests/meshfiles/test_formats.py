"""Each format as its programs write it."""

import struct

import meshio
import numpy as np
import pytest
import pyvista as pv
from cases import SLIT_ENERGY, cube, with_regions
from dolfinx import io
from helpers import WORLD, assert_brackets, on_root
from mesh_files import SAMPLES, as_gmsh, check_damaged, measures

from cr_rt_duality import InputError, domains, read_mesh, solve
from cr_rt_duality.problems import Poisson

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
HALVES = np.array([(0, 1, 2), (0, 2, 3)])
FILES = sorted(
    {*SAMPLES.glob("*.*")}
    - {*SAMPLES.glob("own-*"), *SAMPLES.glob("part_*"), *SAMPLES.glob("*.py")}
)
MEDIT = (SAMPLES / "own-keywords.mesh").read_text()


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_what_gmsh_writes(path):
    domain = read_mesh(path)
    keys = (11, 12, 21, 22) if path.suffix == ".vtk" else ("steel", "air", "inlet", "outlet")
    found = measures(domain)
    assert [found[pair] for pair in zip("rrbb", keys, strict=True)] == [1, 2, 1, 1]
    assert found["untagged"] == 6 * (domain.mesh.topology.dim - 1)
    assert not domain.approximate


def test_one_partition_of_two():
    with pytest.warns(UserWarning, match="1 of 2 partitions|skipped") as caught:
        assert measures(read_mesh(SAMPLES / "part_1.msh"))["domain"] < 2
    assert "1 of 2 partitions" in str(caught[0].message)


@pytest.mark.parametrize("first", [0, 1, 10**12])
def test_any_first_node_number(read, first):
    found = measures(read(as_gmsh(SQUARE * 2, (2, 5, HALVES), first=first)))
    assert found == {"domain": 4, "untagged": 8, ("r", 5): 4}


def test_skipped_groups_and_sections_are_named(read):
    text = as_gmsh(SQUARE, (2, 5, HALVES)).replace("$Elements\n2", "$Elements\n3\n9 15 2 8 8 1")
    text += '$PhysicalNames\n1\n0 8 "pin"\n$EndPhysicalNames\n$Periodic\n1\n1 2 4\n0\n$EndPeriodic'
    with pytest.warns(UserWarning, match=r"'pin' are skipped|\$Periodic") as caught:
        read(text)
    assert len(caught) == 2


def test_medit_skips_what_it_does_not_need(read):
    expected = {"domain": 2, "untagged": 5, ("r", 1): 0.5, ("r", 2): 1.5, ("b", 7): 1}
    assert measures(read(MEDIT, "a.mesh")) == expected
    with pytest.warns(UserWarning, match="'crackededges' are skipped"):
        read(MEDIT.replace("Required", "Cracked"), "a.mesh")
    second_order = "Dimension 2 Vertices 6  0 0 0 2 0 0 0 2 0 1 0 0 1 1 0 0 1 0"
    second_order += " TrianglesP2 1 1 2 3 4 5 6 8 EdgesP2 1 1 2 4 9"
    found = measures(read(second_order, "b.mesh"))
    assert (found["r", 8], found["b", 9]) == (2, 2)


def binary_medit(order, version):
    place, whole, real = "iiqq"[version - 1], "iiiq"[version - 1], "fddd"[version - 1]
    data = struct.pack(f"{order}2i", 1, version)
    for code, layout, values in [
        (3, "i", [2]),
        (4, whole + f"2{real}{whole}" * 3, [3, 0, 0, 0, 3, 0, 0, 0, 1, 0]),
        (15, 2 * whole, [1, 1]),
        (6, 5 * whole, [1, 1, 2, 3, 4]),
    ]:
        layout = f"{order}i{place}{layout}"
        data += struct.pack(layout, code, len(data) + struct.calcsize(layout), *values)
    return data + struct.pack(f"{order}i{place}", 54, 0)


@pytest.mark.parametrize(("order", "version"), [("<", 1), (">", 2), ("<", 3), ("<", 4)])
def test_binary_medit(read, order, version):
    assert measures(read(binary_medit(order, version), "a.meshb"))["r", 4] == 1.5


@pytest.mark.serial
@pytest.mark.parametrize(
    ("dim", "name", "options"),
    [(2, "a.vtk", {}), (2, "a.vtp", {}), (3, "a.vti", {}), (3, "a.vtu", {"compression": "lz4"})],
)
def test_what_pyvista_writes(dim, folder, name, options):
    grid = pv.ImageData(dimensions=(3, 2, dim - 1))
    grid.cell_data["density"], grid.cell_data["material"] = [0.5, 1.5], [4.0, 9.0]
    if name != "a.vti":
        grid = grid.cast_to_unstructured_grid()
    if name == "a.vtp":
        grid = pv.PolyData.from_regular_faces(grid.points, [(0, 1, 4, 3), (1, 2, 5, 4)])
        grid.cell_data["material"] = [4, 9]
    on_root(lambda: grid.save(folder / name, **options))
    found = measures(read_mesh(folder / name))
    assert (found["domain"], found["r", 4], found["r", 9]) == (2, 1, 1)


@pytest.mark.serial
def test_polygons_and_strips(read):
    text = """# vtk DataFile Version 3.0\nan L and a bar\nASCII\nDATASET POLYDATA\nPOINTS 8 double
    0 0 0  2 0 0  2 1 0  1 1 0  1 2 0  0 2 0  3 0 0  3 1 0
    POLYGONS 1 7\n6 0 1 2 3 4 5\nTRIANGLE_STRIPS 1 5\n4 1 2 6 7
    CELL_DATA 2\nSCALARS part int\nLOOKUP_TABLE default\n1 2\nSCALARS other int
    LOOKUP_TABLE default\n5 6\n"""
    with pytest.warns(UserWarning, match="from the array 'part', not from 'other'"):
        found = measures(read(text, "a.vtk"))
    assert found == {"domain": 4, "untagged": 10, ("r", 1): 3, ("r", 2): 1}


def vtu(*shifts):
    def array(kind, name, values):
        numbers = " ".join(map(str, np.ravel(values)))
        return f'<DataArray type="{kind}" {name} format="ascii">{numbers}</DataArray>\n'

    cells = {"connectivity": HALVES, "offsets": (3, 6), "types": (5, 5)}
    pieces = [
        '<Piece NumberOfPoints="4" NumberOfCells="2">\n<Points>'
        + array("Float64", 'NumberOfComponents="3"', SQUARE + np.eye(3)[0] * shift)
        + "</Points><Cells>"
        + "".join(array("Int32", f'Name="{name}"', values) for name, values in cells.items())
        + "</Cells></Piece>\n"
        for shift in shifts
    ]
    body = f"<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>"
    return f'<VTKFile type="UnstructuredGrid" version="0.1">{body}</VTKFile>'


@pytest.mark.serial
def test_the_pieces_of_one_data_set(read):
    assert measures(read(vtu(0, 2), "a.vtu")) == {"domain": 2, "untagged": 8}
    with pytest.warns(UserWarning, match="pieces were joined"):
        assert measures(read(vtu(0, 1), "b.vtu")) == {"domain": 2, "untagged": 6}


def test_what_dolfinx_writes_for_paraview(folder):
    with io.VTKFile(WORLD, folder / "slit.pvd", "w") as file:
        file.write_mesh(domains.slit().mesh)
    assert measures(read_mesh(folder / "slit.pvd")) == {"domain": 4, "untagged": 10}


def test_own_output_serves_as_a_mesh(folder):
    solve(Poisson(f=1), domains.slit(2), degree=3, max_levels=2).save(folder / "out")
    domain = read_mesh(folder / "out" / ("solution.vtu" if WORLD.size == 1 else "solution.pvtu"))
    assert measures(domain) == {"domain": 4, "untagged": 10}
    assert_brackets(solve(Poisson(f=1), domain, rtol=0.05), SLIT_ENERGY)


def write_xdmf(path, domain, tags, encoding="HDF5"):
    with io.XDMFFile(domain.mesh.comm, path, "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(domain.mesh)
        for name, one in tags.items():
            one.name = name
            file.write_meshtags(one, domain.mesh.geometry)


@pytest.mark.serial
def test_tags_in_xdmf_as_text(dim, folder):
    domain = with_regions(cube(dim, 2), lambda x: 4 + (x[0] > 0.5))
    write_xdmf(folder / "a.xdmf", domain, {"c": domain.cell_tags, "f": domain.facet_tags}, "ASCII")
    found = measures(read_mesh(folder / "a.xdmf"))
    assert (found["r", 4], found["r", 5], found["b", 2]) == (0.5, 0.5, 1)


def test_two_grids_of_tags_stay_apart(folder):
    domain = with_regions(cube(2, 4), lambda x: 1 + (x[0] > 0.25))
    layers = with_regions(domain, lambda x: 1 + 2 * (x[1] > 0.5)).cell_tags
    write_xdmf(folder / "a.xdmf", domain, {"parts": domain.cell_tags, "layers": layers})
    with pytest.warns(UserWarning, match="'layers:1'"):
        found = measures(read_mesh(folder / "a.xdmf"))
    keys = 1, "parts:1", "layers:1", 2, 3
    assert [found["r", key] for key in keys] == [0.25, 0.25, 0.5, 0.75, 0.5]


@pytest.mark.parametrize("storage", ["XML", "HDF", "Binary"])
def test_mixed_xdmf(folder, monkeypatch, storage):
    monkeypatch.chdir(folder)
    cells = [("triangle", [(1, 4, 2)]), ("line", [(0, 3)]), ("quad", [(0, 1, 2, 3)])]
    mesh = meshio.Mesh([*SQUARE, (3, 0, 0)], cells, cell_data={"tags": [[1], [2], [3]]})
    on_root(lambda: mesh.write("a.xdmf", data_format=storage))
    found = measures(read_mesh(folder / "a.xdmf"))
    assert (found["r", 1], found["b", 2], found["r", 3]) == (1, 1, 1)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_a_separate_file_of_facets(folder, order):
    cells, facets, rows = folder / "cells.xdmf", folder / "facets.xdmf", np.argsort(order)
    lines = [("line", rows[[(0, 3), (1, 2)],])]
    on_root(lambda: meshio.Mesh(SQUARE * 3, [("triangle", HALVES)]).write(cells))
    for size in (3, 4):
        tagged = meshio.Mesh(size * SQUARE[order, :2], lines, cell_data={"name_to_read": [[7, 8]]})
        on_root(lambda tagged=tagged: tagged.write(facets))
        if size == 3:
            for domain in read_mesh(cells, facets=facets), read_mesh(cells, facets):
                result = solve(Poisson(u_D={7: 0, 8: 3}, dirichlet=[7, 8]), domain)
                assert result.upper == pytest.approx(4.5)
    with pytest.raises(InputError, match=r"facets.xdmf.*none of the mesh"):
        read_mesh(cells, facets=facets)
    with pytest.raises(InputError, match="give this one as facets"):
        read_mesh(facets)


@pytest.mark.serial
def test_damaged_files_never_crash():
    assert [fault for seed in range(200) for fault in check_damaged(seed, "*.[imx]*")] == []
    # VTK's reader dies of a segmentation fault on this one.
    assert check_damaged(267, "solid-binary.vtk") == []


@pytest.mark.parametrize(
    ("fault", "message"),
    [("os.kill(os.getpid(), 11)", "HDF5 crashed"), ("while True: pass", "did not come to an end")],
)
def test_hdf5_may_crash_or_hang(folder, monkeypatch, fault, message):
    on_root(lambda: meshio.Mesh(SQUARE, [("triangle", HALVES)]).write(folder / "a.xdmf"))
    stand_in = f"""import os, sys
assert not {{"dolfinx", "mpi4py", "cr_rt_duality"}} & set(sys.modules)
HLObject = object
def File(*_, **__):
    {fault}
"""
    on_root(lambda: (folder / "h5py.py").write_text(stand_in))
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr("cr_rt_duality.meshfiles.apart._LEAST_SECONDS", 1)
    for path in (folder / "a.xdmf", SAMPLES / "solid.med")[: 1 + ("crashed" in message)]:
        with pytest.raises(InputError, match=f"damaged.*{message}"):
            read_mesh(path)
