"""Between DOLFINx's sparse mesh tags and arrays over the cells, with `UNTAGGED` for none."""

from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, meshtags

from ..cell_data import UNTAGGED, CellData
from ..grid import Grid


def dense_tags(tags: MeshTags, entities: np.ndarray) -> np.ndarray:
    """The tag of each of some entities."""
    size = max(entities.max(initial=0), tags.indices.max(initial=0)) + 1
    values = np.full(size, UNTAGGED, np.int32)
    values[tags.indices] = tags.values
    return values[entities]


def sparse_tags(mesh: Mesh, dim: int, entities: np.ndarray, values: np.ndarray) -> MeshTags:
    """The inverse. Entities may come in any order, and repeat."""
    indices, first = np.unique(entities[values != UNTAGGED], return_index=True)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    return meshtags(mesh, dim, indices.astype(np.int32), values[values != UNTAGGED][first])


def tagged_mesh(grid: Grid, cell_data: CellData) -> dict[str, Any]:
    """The mesh and its tags, as fields of a `Domain`."""
    found = {"mesh": grid.mesh, "cell_tags": None, "facet_tags": None}
    if (tags := cell_data.cells.get("tags")) is not None:
        found["cell_tags"] = sparse_tags(grid.mesh, grid.dim, np.arange(grid.size), tags)
    if (tags := cell_data.facets.get("tags")) is not None:
        found["facet_tags"] = sparse_tags(grid.mesh, grid.dim - 1, grid.facet_indices(), tags)
    return found
