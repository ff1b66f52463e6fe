"""VTK files in which every cell has points of its own, so that jumps stay visible.

At a higher degree the cells are VTK's Lagrange cells, which hold the polynomials themselves.
"""

import xml.etree.ElementTree as ET
from collections.abc import Iterable
from math import prod
from pathlib import Path

import basix
import meshio
import numpy as np
from dolfinx.io.utils import cell_perm_vtk

from ...mesh import CellData, Grid, degree_of
from ...quadrature import Pieces
from ...spaces import CellField
from ..fields.functions import Outcome, lives_on_facets, sample
from .folders import writing

# By the number of vertices, and by the dimension.
_LINEAR_TYPES = {2: "line", 3: "triangle", 4: "tetra"}
_LAGRANGE_TYPES = {2: "VTK_LAGRANGE_TRIANGLE", 3: "VTK_LAGRANGE_TETRAHEDRON"}


def as_columns(values: np.ndarray) -> np.ndarray:
    """Vertex values (*shape, vertices, cells) as VTK wants them: a row a point, padded to 3D."""
    shape = values.shape[:-2]
    padded = np.pad(values, [(0, 3 - n if 1 < n < 3 else 0) for n in shape] + [(0, 0)] * 2)
    width = prod(padded.shape[:-2])
    columns = padded.reshape(width, *values.shape[-2:]).T.reshape(-1, width)
    return columns if shape else columns[:, 0]


def _vtk_points(grid: Grid, *degrees: int) -> np.ndarray:
    """The barycentric nodes of a Lagrange cell of the highest degree, in VTK's order."""
    family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
    points = basix.create_element(family, grid.mesh.basix_cell(), max(degrees), variant).points
    points = points[np.argsort(cell_perm_vtk(grid.mesh.topology.cell_type, len(points)))]
    return np.column_stack([1 - points.sum(axis=1), points])


def _vertex_numbers(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Which vertex each point is, or −1. They let the file serve as a mesh again, slits and all."""
    numbers = grid.p1.global_numbers()[grid.p1.of_cells][points.argmax(axis=1)]
    return np.where(points.max(axis=1, keepdims=True) > 1 - 1e-9, numbers, -1.0)


def write_fields(folder: Path, outcome: Outcome, grid: Grid, tags: CellData) -> None:
    """Write `solution`, and `boundary` if some fields live on facets."""
    degree, arrays = outcome.degree, sample(outcome, grid, outcome.degree)
    arrays |= {"region": tags.cells["tags"]} if tags.cells else {}
    on_facets = [name for name, field in outcome.fields.items() if lives_on_facets(field)]
    # A flux that certify has computed is of one degree more.
    points = _vtk_points(grid, degree_of(arrays["z"], grid.dim) if degree > 1 else 1, degree)
    on_cells = {name: values for name, values in arrays.items() if values.ndim == 1}
    at_points = {
        name: as_columns(CellField(grid, arrays[name]).at(points))
        for name in arrays.keys() - on_cells.keys() - set(on_facets)
    }
    at_points["GlobalNodeId"] = as_columns(_vertex_numbers(grid, points))
    at_points = dict(sorted(at_points.items()))
    _write(grid, folder, "solution", grid.map.points(points), at_points, on_cells)
    if on_facets:
        corners = Pieces.of(grid, grid.exterior).coordinates()
        values = {name: arrays[name][grid.exterior] for name in on_facets}
        _write(grid, folder, "boundary", corners, {}, values)


def _write(
    grid: Grid, folder: Path, name: str, corners: np.ndarray, at_points: dict, on_cells: dict
) -> None:
    comm, (dim, vertices, cells) = grid.comm, corners.shape
    kind = _LAGRANGE_TYPES[dim] if vertices > dim + 1 else _LINEAR_TYPES[vertices]
    mesh = meshio.Mesh(
        as_columns(corners),
        [(kind, np.arange(vertices * cells).reshape(-1, vertices))],
        point_data=at_points,
        cell_data={key: [values.astype(float)] for key, values in on_cells.items()},
    )
    file = f"{name}.vtu" if comm.size == 1 else f"{name}_{comm.rank}.vtu"
    files = comm.gather(file if cells else None)
    with writing(comm, folder):
        if cells:
            # The default header counts an array's bytes in 32 bits.
            meshio.vtu.write(folder / file, mesh, compression=None, header_type="UInt64")
        if files is not None and comm.size > 1:
            _index(at_points, on_cells, filter(None, files)).write(folder / f"{name}.pvtu")


def _index(at_points: dict, on_cells: dict, files: Iterable[str]) -> ET.ElementTree:
    root = ET.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = ET.SubElement(root, "PUnstructuredGrid")
    groups = {"PPoints": {"Points": np.empty((0, 3))}, "PPointData": at_points}
    for tag, arrays in (groups | {"PCellData": on_cells}).items():
        group = ET.SubElement(grid, tag)
        for name, values in arrays.items():
            components = str(prod(values.shape[1:]))
            ET.SubElement(
                group, "PDataArray", type="Float64", Name=name, NumberOfComponents=components
            )
    for file in files:
        ET.SubElement(grid, "Piece", Source=file)
    return ET.ElementTree(root)
