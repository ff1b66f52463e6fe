"""The sections of Gmsh's versions 4.0 and 4.1, where physical groups belong to entities."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .gmsh_types import TYPES
from .raw import Labels, RawMesh, remark
from .records import Cursor


class _Entity(NamedTuple):
    """Elements count unless they only mark where partitions meet."""

    groups: list[int]
    partitions: list[int]
    counts: bool = True


def read_version_4(
    sections: Mapping[str, list[bytes]], layouts: dict[str, str] | None, is_old: bool
) -> RawMesh:
    """The mesh; `layouts` is that of `Cursor`, and `is_old` means version 4.0."""
    entities, announced, present = dict[tuple[int, int], _Entity](), 0, set[int]()
    for body in sections["Entities"]:
        entities |= _entities(Cursor(body, layouts), is_old, False)
    for body in sections["PartitionedEntities"]:
        (announced,) = (cursor := Cursor(body, layouts)).take("n")
        entities |= _entities(cursor, is_old, True)
    tables = [[np.empty((0, 1), np.int64), np.empty((0, 3))]]
    for body in sections["Nodes"]:
        tables += _nodes(Cursor(body, layouts), is_old)
    labels, points = (np.concatenate(column) for column in zip(*tables, strict=True))
    raw, nodes = RawMesh(points), Labels(labels.ravel())
    for body in sections["Elements"]:
        cursor = Cursor(body, layouts, np.int64)
        for dim, tag, number, count in _blocks(cursor, is_old):
            shape, width = TYPES[number]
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


def _nodes(cursor: Cursor, is_old: bool) -> Iterator[list[np.ndarray]]:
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
