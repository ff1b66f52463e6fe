"""The contents of a mesh file before any check."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..support import InputError

type Key = str | int
# For each group's number or name, its elements as pairs of block and rows.
type Selections = dict[Key, list[tuple[int, np.ndarray]]]

_TAG_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "MaterialIDs",
    "CellEntityIds",
    "name_to_read",
    "region",
)
# Legacy FEniCS marks entities without a value by the largest unsigned integer.
_UNMARKED = 2.0**32 - 1, 2.0**64
_MOST_DISTINCT_TAGS = 100


class Shape(Enum):
    """A kind of element, named as in Basix.

    Corners come first and go round each face, as in Gmsh, VTK and Abaqus.

    Attributes:
        faces: The corners of each, all turning the same way, in the order of Abaqus's S1, S2, ….
    """

    point = 0, 1, ""
    interval = 1, 2, ""
    triangle = 2, 3, "01 12 20"
    quadrilateral = 2, 4, "01 12 23 30"
    tetrahedron = 3, 4, "012 031 132 230"
    pyramid = 3, 5, "0123 041 142 243 340"
    prism = 3, 6, "012 354 0341 1452 2530"
    hexahedron = 3, 8, "0123 4765 0451 1562 2673 3740"

    def __init__(self, dim: int, corners: int, faces: str):
        self.dim, self.corners = dim, corners
        self.faces = [tuple(map(int, word)) for word in faces.split()]
        self.is_simplex = corners == dim + 1


class Block(NamedTuple):
    """Elements of one kind: a row of point numbers for each, corners first."""

    shape: Shape
    nodes: np.ndarray

    @property
    def corners(self) -> np.ndarray:
        """The rows without the nodes of higher order."""
        return self.nodes[:, : self.shape.corners]


@dataclass
class RawMesh:
    """The contents of a file.

    Attributes:
        members: The groups.
        names: The names of the numbered groups, by dimension and number.
        node_sets: Named sets of points, which stand for the boundary facets that they span.
        skins: Sets of cells that stand for their boundary facets.
        format: Its name, for messages.
        placed: If the points were moved, the coordinates of each run of them as the file has
            them, and the axes that they were turned to.
        skipped: Why the reader left out some groups.
    """

    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    members: Selections = field(default_factory=lambda: defaultdict(list))
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    skins: Selections = field(default_factory=lambda: defaultdict(list))
    format: str = ""
    placed: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    skipped: dict[Key, str] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        """The highest dimension of an element."""
        return max((block.shape.dim for block in self.blocks if len(block.nodes)), default=0)

    def cells(self) -> list[Block]:
        """The blocks of that dimension."""
        dim = self.dim
        return [block for block in self.blocks if block.shape.dim == dim and len(block.nodes)]

    def faces(self, corners: int) -> np.ndarray:
        """Those faces of all cells that have so many corners, a row each."""
        own = (n[:, f] for shape, n in self.cells() for f in shape.faces if len(f) == corners)
        return np.concatenate([np.empty((0, corners), np.int64), *own])

    def group_dimensions(self) -> list[tuple[int, Key]]:
        """For each block that a group has elements of, their dimension and the group."""
        members = self.members.items()
        return [(self.blocks[b].shape.dim, key) for key, entries in members for b, _ in entries]

    def label(self, dim: int, group: str | int) -> str | int:
        """A group's name, or else its number."""
        return group if isinstance(group, str) else self.names.get((dim, group), group)

    def reasons_to_skip(self, dim: int) -> dict[Key, str]:
        """Why each group is no part of a mesh of a dimension, if it turns out not to be one."""
        reasons: dict[Key, str] = {
            name: "it has no elements"
            for (_, tag), name in self.names.items()
            if not self.members.get(tag)
        }
        for own, key in sorted(self.group_dimensions(), key=lambda pair: pair[0]):
            if own < dim:
                reason = f"it holds only {('points', 'lines')[own > 0]}"
                if own == dim - 1:
                    reason = "its elements are no facets of cells"
                reasons[key] = reasons[self.label(own, key)] = reason
        spanning = "it is a set of nodes that span no facet of the boundary"
        return reasons | dict.fromkeys(self.node_sets, spanning) | self.skipped

    def add(self, shape: Shape, nodes: np.ndarray) -> int:
        """Add a block, and give its number."""
        if nodes.shape[1] < shape.corners:
            raise ValueError(f"a {shape.name} has {nodes.shape[1]} nodes")
        self.blocks.append(Block(shape, np.asarray(nodes, np.int64)))
        return len(self.blocks) - 1

    def add_tags(self, block: int, tags: np.ndarray, none: int | None = None) -> None:
        """Put the elements of a block into the groups with their numbers."""
        for tag, rows in grouped(tags):
            if tag != none and float(tag) not in _UNMARKED:
                self.members[tag].append((block, rows))

    def add_tag_array(self, arrays: Mapping[str, np.ndarray], rows: dict[int, np.ndarray]) -> None:
        """Take groups from a well-known array of whole numbers, or else from the first.

        Args:
            arrays: Each has a value for each element of the file.
            rows: For some blocks, where their elements stand in the arrays.
        """
        usable = [name for name, values in arrays.items() if _holds_tags(name, values)]
        usable.sort(key=lambda name: arrays[name].dtype.kind == "f")
        if not usable:
            return
        chosen = next(name for name in (*_TAG_ARRAYS, *usable) if name in usable)
        for block, places in rows.items():
            self.add_tags(block, arrays[chosen][places], 0 if chosen == "gmsh:physical" else None)
        if others := [name for name in usable if name != chosen and np.ptp(arrays[name])]:
            remark(f"tags come from the array {chosen!r}, not from {listing(others)}")


def _holds_tags(name: str, values: np.ndarray) -> bool:
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
        return False
    if name.startswith(("vtk", "gmsh:geometrical")):
        return False
    is_whole = values.dtype.kind != "f" or (np.isfinite(values) & (values == values.round())).all()
    if name in _TAG_ARRAYS:
        if not is_whole:
            remark(f"the array {name!r} is skipped, as its values are not whole numbers")
        return bool(is_whole)
    # Large whole floats are data, such as Young's modulus; and a numbering of the cells is no tag.
    if not is_whole or (values.dtype.kind == "f" and np.abs(values).max() >= 2**24):
        return False
    return len(values) <= _MOST_DISTINCT_TAGS or len(np.unique(values)) < len(values)


def grouped(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each whole number that occurs, in rising order, with the places where it does."""
    order = np.argsort(values, kind="stable")
    ends = np.flatnonzero(values[order[1:]] != values[order[:-1]]) + 1
    return ((int(values[rows[0]]), rows) for rows in np.split(order, ends) if len(rows))


class Labels:
    """The numbers by which a file refers to its nodes or elements, in any order and with gaps.

    The places where they are defined count from `first`.
    """

    def __init__(self, labels: np.ndarray, first: int = 0):
        order = np.argsort(labels, kind="stable")
        self._order, self._sorted = first + order, labels[order]
        self._is_range = len(labels) > 0 and bool((np.diff(self._sorted) == 1).all())

    def __len__(self) -> int:
        return len(self._order)

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """Where each label was last defined, or −1."""
        if not len(self):
            return np.full(wanted.shape, -1)
        if self._is_range:
            places = np.clip(wanted - self._sorted[0], 0, len(self) - 1)
        else:
            places = np.searchsorted(self._sorted, wanted, side="right") - 1
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def of_nodes(self, wanted: np.ndarray) -> np.ndarray:
        """The same for the nodes of elements, which have to exist."""
        if ((rows := self.find(wanted)) < 0).any():
            raise InputError(
                f"an element refers to node {wanted[rows < 0][0]}, which the file does not define"
            )
        return rows

    def in_range(self, first: int, last: int, step: int) -> np.ndarray:
        """Where those labels are defined that a range holds."""
        span = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[span][(self._sorted[span] - first) % step == 0]


def remark(text: str) -> None:
    """Warn; `read_mesh` adds the file's name and repeats it on all ranks."""
    warnings.warn(text, stacklevel=1)


def listing(things: Iterable[object], most: int = 8) -> str:
    """Some names for a message; `repr` keeps control characters from reaching a terminal."""
    words = [repr(thing)[:60] for thing in dict.fromkeys(things)]
    return ", ".join(words[:most]) + f" and {len(words) - most} more" * (len(words) > most)
