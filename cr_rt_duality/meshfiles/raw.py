"""The contents of a mesh file before any check."""

from collections import defaultdict
from dataclasses import dataclass, field

import meshio
import numpy as np

_TAG_ARRAYS = (
    "gmsh:physical",
    "medit:ref",
    "MaterialIDs",
    "CellEntityIds",
    "name_to_read",
    "region",
)


@dataclass
class RawMesh:
    """The contents of a file.

    Attributes:
        members: For each group's number or name, its elements as pairs of block and rows.
        names: The names of the numbered groups, by dimension and number.
        node_sets: Named sets of points.
    """

    points: np.ndarray
    blocks: list[meshio.CellBlock]
    members: dict[str | int, list[tuple[int, np.ndarray]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)

    def add_tags(self, block: int, tags: np.ndarray, none: int | None = None) -> None:
        """Put the elements of a block into the groups with their numbers."""
        for tag in np.unique(tags):
            if tag != none:
                self.members[int(tag)].append((block, np.flatnonzero(tags == tag)))


def with_tag_array(mesh: meshio.Mesh) -> RawMesh:
    """The mesh with groups from a well-known integer cell array, or else from the first."""
    raw = RawMesh(mesh.points, mesh.cells)
    arrays = {
        name: blocks
        for name, blocks in mesh.cell_data.items()
        if (name in _TAG_ARRAYS or blocks[0].dtype.kind in "iu")
        and blocks[0].size == len(blocks[0])
        and not name.startswith(("vtk", "gmsh:geometrical"))
    }
    if arrays:
        name = next(name for name in (*_TAG_ARRAYS, *arrays) if name in arrays)
        for index, tags in enumerate(arrays[name]):
            raw.add_tags(index, tags.ravel(), none=0 if name == "gmsh:physical" else None)
    for name, entry in mesh.field_data.items():
        if np.size(entry) == 2:
            number, dim = np.ravel(entry)
            raw.names[int(dim), int(number)] = name
    return raw
