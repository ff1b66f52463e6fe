"""XDMF files. DOLFINx and FEniCS store tags as further grids, which meshio does not read."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..support import InputError
from .apart import read_apart
from .parsing import ElementTypes, numbers, record_starts, rows_at, undeclared, whole
from .raw import RawMesh, Shape, grouped, listing, remark

type Values = Callable[[ET.Element], np.ndarray]

# By the start of a topology's name: the shape, and its codes in a mixed one with their nodes.
_TOPOLOGIES = {
    "polyvertex": (Shape.point, {1: 1}),
    "polyline|edge": (Shape.interval, {2: 2, 34: 3}),
    "tri": (Shape.triangle, {4: 3, 36: 6}),
    "quad": (Shape.quadrilateral, {5: 4, 35: 9, 37: 8}),
    "tet": (Shape.tetrahedron, {6: 4, 38: 10}),
    "pyr": (Shape.pyramid, {7: 5, 39: 13}),
    "wedge|prism": (Shape.prism, {8: 6, 40: 15, 41: 18}),
    "hex": (Shape.hexahedron, {9: 8, 48: 20, 49: 24, 50: 27}),
}
_CODES = ElementTypes(
    dict(_TOPOLOGIES.values()), "XDMF's elements of type {}, such as polygons, are not read"
)
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def read_xdmf(path: Path) -> RawMesh:
    """The mesh of a file, at its first time step. A file of tags alone gives no points."""
    root = ET.fromstring(undeclared(path.read_bytes()))
    grids, folder = list(_grids(root)), path.parent
    found = [geometry for grid in grids for geometry in grid.findall("Geometry[DataItem]")]
    items = [item for geometry in found for item in geometry.findall("DataItem")]
    for grid in grids:
        items += [*grid.findall("Topology/DataItem")[:1], *_cell_items(grid).values()]
    # One process reads all of HDF5's arrays.
    heavy = {_source(item, folder): None for item in items if _storage(item) == "HDF"}
    answers = read_apart("HDF5", [(file, [dataset], None) for file, dataset in heavy])
    datasets = {place: arrays[place[1]] for place, arrays in zip(heavy, answers, strict=True)}
    read = partial(_values, folder, datasets)
    points = [_points(geometry, read) for geometry in found]
    if any(not np.array_equal(points[0], other, equal_nan=True) for other in points[1:]):
        raise InputError(f"the file holds {len(points)} meshes instead of one")
    raw, tagged = RawMesh(points[0] if points else np.empty((0, 3))), list[tuple[str, RawMesh]]()
    for grid in grids:
        part = RawMesh(raw.points, raw.blocks)
        rows = _add_elements(part, grid.findall("Topology")[0], read)
        part.add_tag_array(_cell_arrays(grid, read, sum(map(len, rows.values()))), rows)
        if part.members:
            tagged.append((grid.get("Name", "grid"), part))
    _unite(raw, tagged)
    for entry in root.iterfind(".//Grid/Information[@Name='Information']"):
        for name in ET.fromstring(entry.text or "<none/>").iter("map"):
            raw.names[int(name.attrib["dim"]), int(name.text or "")] = name.attrib["key"]
    return raw


def _grids(parent: ET.Element) -> Iterator[ET.Element]:
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    for child in children[: 1 if parent.get("CollectionType") == "Temporal" else None]:
        yield from [child] if child.find("Topology/DataItem") is not None else _grids(child)


def _unite(raw: RawMesh, tagged: list[tuple[str, RawMesh]]) -> None:
    """Take the groups of all grids. Where two grids use one number, it is that of the first."""
    dims = [max(dim for dim, _ in part.group_dimensions()) for _, part in tagged]
    names, taken, repeated = [name for name, _ in tagged], set(), []
    for index, (name, part) in enumerate(tagged):
        label = f"{name} {index + 1}" if names.count(name) > 1 else name
        for tag, selection in part.members.items():
            if (dims[index], tag) in taken:
                repeated.append(f"{label}:{tag}")
            else:
                raw.members[tag] += selection
            taken.add((dims[index], tag))
            if dims.count(dims[index]) > 1:
                raw.members[f"{label}:{tag}"] += selection
    if repeated:
        remark(
            "several grids use the same tags; a number means the first grid that has it, and the "
            f"others go by the names {listing(repeated)}"
        )


def _points(geometry: ET.Element, read: Values) -> np.ndarray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [read(item) for item in geometry.findall("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("XY", "XYZ"):
        raise InputError(f"XDMF's geometry {kind!r} is not read; save an unstructured mesh")
    return arrays[0].reshape(-1, arrays[0].shape[1] if arrays[0].ndim == 2 else len(kind))


def _add_elements(raw: RawMesh, topology: ET.Element, read: Values) -> dict[int, np.ndarray]:
    """For each new block, where its elements stand in the grid."""
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    values = whole(read(topology.findall("DataItem")[0]))
    offset = int(topology.get("BaseOffset", 0))
    if kind == "mixed":
        return _add_mixed(raw, values.ravel(), offset)
    shape = next((s for name, (s, _) in _TOPOLOGIES.items() if re.match(name, kind)), None)
    if shape is None:
        raise InputError(f"XDMF's topology {kind!r} is not read")
    named = re.sub(r"\D", "", kind) or topology.get("NodesPerElement") or shape.corners
    nodes = values if values.ndim == 2 else values.reshape(-1, int(named))
    return {raw.add(shape, nodes - offset): np.arange(len(nodes))}


def _add_mixed(raw: RawMesh, values: np.ndarray, offset: int) -> dict[int, np.ndarray]:
    """Each element is its code and its nodes; points and lines give their number in between."""
    widths, added = _CODES.node_counts(values), {}
    lengths = (1 + (values <= 2) + widths) * (widths > 0)
    starts = record_starts(lengths, lambda last: _CODES[values[last]])
    for code, rows in grouped(values[starts]):
        (shape, width), firsts = _CODES[code], starts[rows] + 1 + (code <= 2)
        if code <= 2 and (values[firsts - 1] != width).any():
            raise InputError("lines of several segments are not read in a mixed topology")
        added[raw.add(shape, rows_at(values, firsts, width) - offset)] = rows
    return added


def _cell_items(grid: ET.Element) -> dict[ET.Element, ET.Element]:
    """The data item of each attribute that lives on cells."""
    attributes = (a for a in grid.findall("Attribute") if a.get("Center", "").lower() == "cell")
    return {a: item for a in attributes if (item := a.find("DataItem")) is not None}


def _cell_arrays(grid: ET.Element, read: Values, count: int) -> dict[str, np.ndarray]:
    arrays = {}
    for attribute, item in _cell_items(grid).items():
        name = attribute.get("Name", "")
        if (values := read(item)).size == count:
            arrays[name] = values.ravel()
        elif values.size % max(count, 1):
            raise ValueError(f"{name!r} has {values.size} values for {count} cells")
    return arrays


def _storage(item: ET.Element) -> str:
    layout = item.get("ItemType", "Uniform")
    if layout.lower() != "uniform" or "Reference" in item.attrib:
        raise InputError(f"XDMF's references and computed data items ({layout}) are not read")
    return item.get("Format", "XML").upper()


def _source(item: ET.Element, folder: Path) -> tuple[Path, str]:
    """The file of an item's values, and for HDF5 the dataset."""
    text = (item.text or "").strip()
    file, _, dataset = text.rpartition(":") if _storage(item) == "HDF" else (text, "", "")
    # A path from where the file was written is of no use once it has been moved.
    places = folder / file, folder / re.split(r"[/\\]", file)[-1]
    if (source := next((place for place in places if place.is_file()), None)) is None:
        raise InputError(f"its data file {file} is missing")
    return source, dataset


def _values(
    folder: Path, heavy: dict[tuple[Path, str], np.ndarray], item: ET.Element
) -> np.ndarray:
    text, storage = (item.text or "").strip(), _storage(item)
    shape = numbers(item.get("Dimensions", "-1"), np.int64)
    name = item.get("NumberType", item.get("DataType", "Float")).lower()
    kind, size = _KINDS[name], item.get("Precision", "1" if "char" in name else "4")
    if storage == "XML":
        values = numbers(text)
        is_single = kind == "f" and item.get("Precision") == "4"
        if kind != "f" and np.abs(values).max(initial=0) < 2**53:
            values = whole(values)
        return (values.astype(np.float32) if is_single else values).reshape(shape)
    source, dataset = _source(item, folder)
    if storage == "HDF":
        return heavy[source, dataset].reshape(shape)
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    values = np.fromfile(source, f"{order}{kind}{size}", offset=int(item.get("Seek", 0)))
    return values[: shape.prod()].reshape(shape)
