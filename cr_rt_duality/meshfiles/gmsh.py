"""Gmsh files, as text or binary.

meshio misreads partitions and some node numbers, and drops groups. Gmsh's own library needs OpenGL,
and runs a file that holds a script.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support import InputError
from .parsing import Cursor, ElementTypes, Layouts, decode, numbers, record_starts, rows_at, whole
from .raw import Labels, RawMesh, Shape, grouped, remark

type Sections = dict[str, list[bytes]]

# Each entry is a type and its number of nodes. They go up to order 5, complete or not.
_BY_SHAPE = {
    Shape.point: {15: 1},
    Shape.interval: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    Shape.triangle: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Shape.quadrilateral: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    Shape.tetrahedron: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    Shape.pyramid: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
    Shape.prism: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    Shape.hexahedron: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
}
_TYPES = ElementTypes(_BY_SHAPE, "Gmsh's element type {} is not read; mesh with an order up to 5")
_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+(\d)\s+(\d+)[ \r]*\n(.{0,4})", re.DOTALL)
_OPENING = re.compile(rb"\$(?!End)(\w+)[ \r]*\n")


def read_gmsh(path: Path) -> RawMesh:
    """A file of version 2, 4.0 or 4.1."""
    data = path.read_bytes()
    if not (header := _HEADER.search(data[:100_000])) or header[2] == b"0":
        data = decode(data).encode()
    if not (header := _HEADER.search(data)):
        raise InputError("the file has no $MeshFormat section, so it is not a Gmsh mesh")
    version, layouts = float(header[1]), None
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise InputError(f"Gmsh's version {version:g} is not read; save as version 4.1 or 2.2")
    if header[2] != b"0":
        order = "<" if header[4] == b"\1\0\0\0" else ">"
        layouts = {"i": f"{order}i4", "n": f"{order}i{int(header[3])}", "d": f"{order}f8"}
    sections = _sections(data, header.start())
    nodes = sections["Nodes"] + sections["ParametricNodes"]
    if not nodes or not sections["Elements"]:
        raise InputError(
            "the file has no $Nodes or no $Elements; it is truncated or was not meshed"
        )
    if all(re.fullmatch(rb"[\s0]*", body) for body in nodes):
        raise InputError("the $Nodes section is empty")
    if version < 3:
        raw = _read_version_2(sections, layouts)
    else:
        raw = _read_version_4(sections, layouts, version == 4)
    names = decode(b"".join(sections["PhysicalNames"]))
    for dim, tag, name in re.findall(r'(?m)^ *(\d) +(\d+) +["“”]?(.*?)["“”]? *$', names):
        raw.names[int(dim), int(tag)] = name
    if any(body.strip(b" \n\r0\0") for body in sections["Periodic"]):
        remark("$Periodic is skipped: the linked sides are ordinary, separate boundaries")
    return raw


def _sections(data: bytes, position: int) -> Sections:
    sections = defaultdict(list)
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        if (position := data.find(b"$End" + opening[1], opening.end())) < 0:
            raise InputError(f"the file is truncated: $End{name} is missing")
        sections[name].append(data[opening.end() : position])
    return sections


def _with_nodes(tables: Iterable[list[np.ndarray]]) -> tuple[RawMesh, Labels]:
    """A mesh with no elements yet, from pairs of labels and points."""
    columns = zip([np.empty((0, 1), np.int64), np.empty((0, 3))], *tables, strict=True)
    labels, points = map(np.concatenate, columns)
    return RawMesh(points), Labels(labels.ravel())


def _read_version_2(sections: Sections, layouts: Layouts) -> RawMesh:
    """Each element carries its physical group."""
    tables = [_plain_nodes(body, layouts) for body in sections["Nodes"]]
    tables += [_parametric_nodes(body, layouts) for body in sections["ParametricNodes"]]
    raw, nodes = _with_nodes(tables)
    for body in sections["Elements"]:
        count, rest = _counted(body)
        values = numbers(rest, np.int64) if layouts is None else _integers(rest, layouts)
        types, tag_counts, starts = _elements(values, layouts is not None)
        if len(starts) != count:
            raise ValueError(f"$Elements announces {count} elements and holds {len(starts)}")
        for number, rows in grouped(types):
            shape, width = _TYPES[number]
            listed = rows_at(values, (starts + tag_counts)[rows], width)
            groups = np.abs(values[starts[rows]]) * (tag_counts[rows] > 0)
            raw.add_tags(raw.add(shape, nodes.of_nodes(listed)), groups, none=0)
    return raw


def _counted(body: bytes) -> tuple[int, bytes]:
    """The number on the first line, which is text in binary files too, and the rest."""
    first, _, rest = body.lstrip().partition(b"\n")
    return int(first or 0), rest


def _integers(data: bytes, layouts: dict[str, str]) -> np.ndarray:
    return np.frombuffer(data, layouts["i"], len(data) // 4)


def _plain_nodes(body: bytes, layouts: Layouts) -> list[np.ndarray]:
    count, rest = _counted(body)
    cursor = Cursor(rest, layouts)
    table = cursor.table(count, i=1, d=3)
    cursor.finish()
    return table


def _parametric_nodes(body: bytes, layouts: Layouts) -> list[np.ndarray]:
    """After its coordinates, a node has its entity's dimension and tag, and up to 2 parameters."""
    rest = _counted(body)[1]
    values, real = (numbers(rest), 1) if layouts is None else (_integers(rest, layouts), 2)
    dims = np.roll(values, -1 - 3 * real)
    lengths = 3 + real * (3 + (dims == 1) + 2 * (dims == 2))
    starts = record_starts(lengths)
    points = rows_at(values, starts + 1, 3 * real)
    return [whole(values[starts, None]), points.view(layouts["d"]) if layouts else points]


def _elements(values: np.ndarray, is_binary: bool) -> tuple[np.ndarray, ...]:
    """The type of each element, its number of tags, and where those start.

    Three numbers head a run of elements. In binary they are the type, the length of the run and the
    number of tags, and each element starts with its label. In text they are the label, the type and
    the number of tags of a single one.
    """
    second, tag_counts = np.roll(values, -1), np.roll(values, -2)
    types, counts = (values, second) if is_binary else (second, np.broadcast_to(1, values.shape))
    widths = _TYPES.node_counts(types)
    sizes = is_binary + widths + tag_counts
    lengths = (3 + counts * sizes) * (widths > 0) * (tag_counts >= 0)
    heads = record_starts(lengths, lambda last: _TYPES[types[last]])
    runs = counts[heads]
    within = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)
    heads = np.repeat(heads, runs)
    return types[heads], tag_counts[heads], heads + 3 + is_binary + within * sizes[heads]


class _Entity(NamedTuple):
    """Elements count unless they only mark where partitions meet."""

    groups: list[int]
    partitions: list[int]
    counts: bool = True


def _read_version_4(sections: Sections, layouts: Layouts, is_old: bool) -> RawMesh:
    """Physical groups belong to entities. `is_old` means version 4.0."""
    entities, announced, present = dict[tuple[int, int], _Entity](), 0, set[int]()
    for body in sections["Entities"]:
        entities |= _entities(Cursor(body, layouts), is_old, False)
    for body in sections["PartitionedEntities"]:
        (announced,) = (cursor := Cursor(body, layouts)).take("n")
        entities |= _entities(cursor, is_old, True)
    cursors = (Cursor(body, layouts) for body in sections["Nodes"])
    raw, nodes = _with_nodes(table for cursor in cursors for table in _node_blocks(cursor, is_old))
    for body in sections["Elements"]:
        cursor = Cursor(body, layouts, np.int64)
        for dim, tag, number, count in _blocks(cursor, is_old):
            shape, width = _TYPES[number]
            (listed,) = cursor.table(count, **{"i" if is_old else "n": 1 + width})
            if (entity := entities.get((dim, tag), _Entity([], []))).counts:
                block = raw.add(shape, nodes.of_nodes(listed[:, 1:]))
                present.update(entity.partitions if len(entity.partitions) == 1 else ())
                for group in entity.groups:
                    raw.members[group].append((block, np.arange(count)))
    if len(present) < announced:
        remark(
            f"the file holds cells of {len(present)} of {announced} partitions; for the whole "
            "mesh, save it with Mesh.PartitionSplitMeshFiles = 0"
        )
    return raw


def _blocks(cursor: Cursor, is_old: bool) -> Iterator[tuple[int, int, int, int]]:
    """The head of each block: its entity's dimension and tag, a kind, and its length."""
    for _ in range(cursor.take("n", 2 if is_old else 4)[0]):
        first, second, kind = cursor.take("i", 3)
        dim, tag = (second, first) if is_old else (first, second)
        yield dim, tag, kind, cursor.take("n")[0]
    cursor.finish()


def _node_blocks(cursor: Cursor, is_old: bool) -> Iterator[list[np.ndarray]]:
    for dim, _, is_parametric, count in _blocks(cursor, is_old):
        width = 3 + (dim if is_parametric else 0)
        if is_old:
            labels, values = cursor.table(count, i=1, d=width)
        else:
            (labels,), (values,) = cursor.table(count, n=1), cursor.table(count, d=width)
        yield [labels, values[:, :3]]


def _entities(cursor: Cursor, is_old: bool, is_partitioned: bool) -> dict[tuple[int, int], _Entity]:
    """The entities by dimension and tag."""
    ghosts = cursor.take("i", 2 * cursor.take("n")[0])[::2] if is_partitioned else []
    entities = {}
    for dim, count in enumerate(cursor.take("n", 4)):
        for _ in range(count):
            (tag,), parent_dim, partitions = cursor.take("i"), dim, list[int]()
            if is_partitioned:
                parent_dim, partitions = cursor.take("i", 2)[0], cursor.counted()
            cursor.take("d", 6 if dim or is_old else 3)
            groups = [abs(number) for number in cursor.counted()]
            # The borders between partitions inherit the groups of what they cut through.
            entities[dim, tag] = _Entity(groups, partitions, parent_dim == dim)
            if dim:
                cursor.counted()
    top = max((dim for dim, _ in entities), default=0)
    return entities | {(top, tag): _Entity([], [], False) for tag in ghosts}
