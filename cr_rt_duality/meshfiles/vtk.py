"""VTK files, from the arrays that PyVista finds in them."""

import re
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from ..mesh import ROUND_THE_FACES
from ..support import InputError
from .apart import Arrays, read_apart
from .facets import distinct, linked
from .parsing import rows_at, undeclared
from .raw import Block, RawMesh, Shape, grouped, remark

_POLYLINE, _STRIP, _POLYGON, _PIXEL, _VOXEL = 4, 6, 7, 8, 11
_BY_SHAPE = {
    Shape.point: (1, 2),
    Shape.interval: (3, _POLYLINE, 21, 35, 68, 75),
    Shape.triangle: (5, _STRIP, _POLYGON, 22, 34, 69, 76),
    Shape.quadrilateral: (_PIXEL, 9, 23, 28, 30, 70, 77),
    Shape.tetrahedron: (10, 24, 71, 78),
    Shape.hexahedron: (_VOXEL, 12, 25, 29, 33, 72, 79),
    Shape.prism: (13, 26, 31, 32, 73, 80),
    Shape.pyramid: (14, 27, 37, 74, 81),
}
_SHAPES = {number: shape for shape, numbers in _BY_SHAPE.items() for number in numbers}
# The flags of cells that another piece owns, that finer ones replace, or that are blanked.
_NOT_OWN = 1 | 8 | 32
_NUMBERINGS = ("GlobalNodeId", "GlobalPointIds", "vtkGlobalPointIds", "vtkOriginalPointIds")


def read_vtk(path: Path) -> RawMesh:
    """A legacy or XML file, or the pieces that a parallel one or a series' first step lists."""
    grids, sizes = _read(_files(path, 0))
    raw = RawMesh(np.vstack([np.empty((0, 3)), *(grid["points"] for grid in grids)]))
    rows, points, cells = dict[int, np.ndarray](), 0, 0
    for grid in grids:
        rows |= {block: cells + own for block, own in _add_cells(raw, grid, points).items()}
        points, cells = points + len(grid["points"]), cells + len(grid["types"])
        for name, entry in grid.items():
            if name.startswith("field:") and len(entry) == 2 and entry.dtype.kind in "iu":
                raw.names[int(entry[1]), int(entry[0])] = name.removeprefix("field:")
    raw.add_tag_array(_arrays(grids, "cell:", cells), rows)
    _join_pieces(raw, sizes, _arrays(grids, "point:", points))
    return raw


def _arrays(grids: list[Arrays], prefix: str, count: int) -> Arrays:
    """The arrays of a kind that all pieces have."""
    names = [n for n in (grids[0] if grids else ()) if all(n in grid for grid in grids)]
    arrays = {
        name.removeprefix(prefix): np.concatenate([grid[name] for grid in grids])
        for name in names
        if name.startswith(prefix)
    }
    if short := [name for name, values in arrays.items() if len(values) != count]:
        raise ValueError(f"the array {short[0]!r} has the wrong length")
    return arrays


def _files(path: Path, depth: int) -> list[Path]:
    if not path.is_file():
        raise InputError(f"its piece {path.name} is missing")
    if path.suffix.lower() not in (".pvd", ".pvtu", ".pvtp") or depth > 1:
        return [path]
    root = ET.fromstring(undeclared(path.read_bytes()))
    steps = list(root.iter("DataSet"))
    names = [s.attrib["file"] for s in steps if s.get("timestep") == steps[0].get("timestep")]
    names += [piece.attrib["Source"] for piece in root.iter("Piece")]
    return [file for name in names for file in _files(path.parent / name, depth + 1)]


def _read(paths: list[Path]) -> tuple[list[Arrays], list[int]]:
    """The arrays of each file that has points, and the number of points in each piece."""
    grids, sizes = [], list[int]()
    with tempfile.TemporaryDirectory() as folder:
        copies = [_plain_copy(path, Path(folder, str(i))) for i, path in enumerate(paths)]
        found = read_apart("VTK", [(copy,) for copy in copies])
        for copy, grid in zip(copies, found, strict=True):
            head = copy.read_bytes().partition(b"<AppendedData")[0]
            if copy.suffix == ".vtk":  # The first array may give the tags, and VTK reorders them.
                grid = {n: grid[n] for n in sorted(grid, key=lambda n: _place_of(n, head))}
            counts = re.findall(rb"<Piece\b[^>]*NumberOfPoints\s*=\s*.\s*(\d+)", head)
            if count := len(grid["points"]):
                grids.append(grid)
                sizes += map(int, counts) if sum(map(int, counts)) == count else [count]
    return grids, sizes


def _plain_copy(path: Path, stem: Path) -> Path:
    """A copy in the encoding that VTK expects, with the extension that its contents call for."""
    data = path.read_bytes()
    if b"<AppendedData" not in data and not re.search(rb"(?im)^ *binary\s*$", data[:1000]):
        data = undeclared(data).encode() + b"\n"
    if data.startswith(b"#"):
        copy = stem.with_suffix(".vtk")
    elif kind := re.search(rb"<VTKFile[^>]*\btype=.(Uns|Poly|Struc|Rect|Image)", data[:5000]):
        copy = stem.with_suffix(".vt" + kind[1][:1].decode().lower())
    else:
        raise InputError("the file does not start like a VTK file")
    copy.write_bytes(data)
    return copy


def _place_of(name: str, data: bytes) -> int:
    written = name.partition(":")[2].replace(" ", "%20").encode()
    found = re.search(rb"\s%s " % re.escape(written), data)
    return found.start() if found else len(data)


def _add_cells(raw: RawMesh, grid: Arrays, first_point: int) -> dict[int, np.ndarray]:
    """For each new block, the cell of the grid that each of its elements comes from."""
    if not len(grid["types"]):
        return {}
    offsets, listed = grid["offsets"], grid["nodes"]
    if listed.min() < 0 or listed.max() >= len(grid["points"]):
        raise InputError("an element refers to a node that the file does not define")
    ghosts = np.asarray(grid.get("cell:vtkGhostType", 0)).astype(np.uint8)
    types, added = np.where(ghosts & _NOT_OWN, 0, grid["types"]).astype(np.int64), {}
    for kind, cells in grouped((types << 32) + np.diff(offsets)):
        number, width = divmod(kind, 1 << 32)
        if not number:
            continue
        if number not in _SHAPES:
            raise InputError(f"VTK's cells of type {number}, such as polyhedra, are not read")
        shape, nodes = _SHAPES[number], rows_at(listed, offsets[cells], width)
        if number in (_PIXEL, _VOXEL):
            nodes = nodes[:, ROUND_THE_FACES[:width]]
        elif number in (_POLYLINE, _STRIP):
            windows = np.lib.stride_tricks.sliding_window_view(nodes, shape.corners, axis=1)
            nodes, cells = windows.reshape(-1, shape.corners), cells.repeat(windows.shape[1])
        elif number == _POLYGON and width == 4:
            shape = Shape.quadrilateral
        elif number == _POLYGON and width > 4:
            is_here = np.isin(grid["polygons"], cells)
            nodes, cells = grid["triangles"][is_here], grid["polygons"][is_here]
        added[raw.add(shape, first_point + nodes)] = cells
    return added


def _join_pieces(raw: RawMesh, sizes: list[int], arrays: Arrays) -> None:
    """Merge points by the file's own numbers for them, or else where the pieces' facets coincide.

    Args:
        sizes: The number of points in each piece, which has its own copy of those it shares.
        arrays: Those with a value for each point.
    """
    numberings = (_by_number(raw.points, arrays[name]) for name in _NUMBERINGS if name in arrays)
    same = next((found for found in numberings if found is not None), None)
    if same is None and len(sizes) > 1 and raw.dim > 1:
        same = _by_place(raw, np.repeat(np.arange(len(sizes)), sizes))
    if same is not None:
        raw.blocks = [Block(shape, same[nodes]) for shape, nodes in raw.blocks]


def _first_of(classes: np.ndarray) -> np.ndarray:
    _, first, copies = np.unique(classes, return_index=True, return_inverse=True)
    return first[copies]


def _by_number(points: np.ndarray, numbers: np.ndarray) -> np.ndarray | None:
    """The first point with each one's number; None if a number is not that of one place."""
    same = np.where(numbers >= 0, _first_of(numbers), np.arange(len(numbers)))
    return same if np.array_equal(points[same], points) else None


def _by_place(raw: RawMesh, pieces: np.ndarray) -> np.ndarray | None:
    """Only whole faces of different pieces are joined, so a slit inside a piece stays open."""
    places = np.unique(raw.points + 0.0, axis=0, return_inverse=True)[1].ravel()
    links = [np.empty((0, 2), np.int64)]
    for faces in filter(len, map(raw.faces, (2, 3, 4))):
        first, copies = distinct(faces)
        outer = faces[first[np.bincount(copies) == 1]]
        outer = np.take_along_axis(outer, places[outer].argsort(axis=1), axis=1)
        first, copies = distinct(places[outer])
        twins = outer[first[copies]]
        is_joined = pieces[twins[:, 0]] != pieces[outer[:, 0]]
        links.append(np.column_stack([outer[is_joined].ravel(), twins[is_joined].ravel()]))
    if not len(pairs := np.concatenate(links)):
        return None
    remark(
        "the file's pieces were joined where their faces coincide, as it does not number its "
        "points; a slit that runs between two pieces would be closed"
    )
    return _first_of(linked(pairs, len(places)))
