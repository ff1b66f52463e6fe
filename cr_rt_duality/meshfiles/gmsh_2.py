"""The sections of Gmsh's version 2, where each element carries its physical group."""

from collections.abc import Mapping

import numpy as np

from .gmsh_types import TYPES
from .raw import Labels, RawMesh, grouped
from .records import Cursor, record_starts, rows_at
from .text import numbers, whole


def read_version_2(sections: Mapping[str, list[bytes]], layouts: dict[str, str] | None) -> RawMesh:
    """The mesh; `layouts` is that of `Cursor`."""
    tables = [_nodes(body, layouts) for body in sections["Nodes"]]
    tables += [_parametric_nodes(body, layouts) for body in sections["ParametricNodes"]]
    labels, points = (np.concatenate(column) for column in zip(*tables, strict=True))
    raw, nodes = RawMesh(points), Labels(labels.ravel())
    for body in sections["Elements"]:
        count, rest = _counted(body)
        values = numbers(rest, np.int64) if layouts is None else _integers(rest, layouts)
        types, tag_counts, starts = _elements(values, layouts is not None)
        if len(starts) != count:
            raise ValueError(f"$Elements announces {count} elements and holds {len(starts)}")
        for number, rows in grouped(types):
            shape, width = TYPES[number]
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


def _nodes(body: bytes, layouts: dict[str, str] | None) -> list[np.ndarray]:
    count, rest = _counted(body)
    cursor = Cursor(rest, layouts)
    table = cursor.table(count, i=1, d=3)
    cursor.finish()
    return table


def _parametric_nodes(body: bytes, layouts: dict[str, str] | None) -> list[np.ndarray]:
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
    widths = TYPES.node_counts(types)
    sizes = is_binary + widths + tag_counts
    lengths = (3 + counts * sizes) * (widths > 0) * (tag_counts >= 0)
    heads = record_starts(lengths, lambda last: TYPES[types[last]])
    runs = counts[heads]
    within = np.arange(runs.sum()) - np.repeat(np.cumsum(runs) - runs, runs)
    heads = np.repeat(heads, runs)
    return types[heads], tag_counts[heads], heads + 3 + is_binary + within * sizes[heads]
