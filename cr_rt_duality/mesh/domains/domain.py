"""A mesh with named regions and boundaries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import CellType, Mesh, MeshTags

from ...support import InputError, check_flag
from ..cell_data import UNTAGGED, CellData
from ..grid import Grid
from .flat import flattened
from .split import SPLIT_CELLS, split_domain
from .tags import dense_tags, tagged_mesh

type Groups = Mapping[str | int, int | Sequence[int]]
type Meshlike = Domain | Mesh | MeshData


@dataclass(frozen=True)
class Domain:
    """A DOLFINx simplex mesh with its tags and their names.

    Attributes:
        mesh: Triangles in the plane or tetrahedra in space, with straight edges.
            Quadrilaterals and hexahedra are split. Gmsh's
            `MeshData` also brings the tags and names that are not given.
        cell_tags: The region of each cell, if any.
        facet_tags: The boundary part or interface of each facet, if any.
        regions: The cell tag, or the tags, that each name stands for.
        boundaries: The same for facet tags. In both, a number stands for itself unless it is
            listed: a group that overlaps another consists of several tags.
        approximate: Whether the mesh only approximates the geometry in its file, so that results
            list "geometry" as projected.
    """

    mesh: Mesh
    cell_tags: MeshTags | None = None
    facet_tags: MeshTags | None = None
    regions: Groups = field(default_factory=dict)
    boundaries: Groups = field(default_factory=dict)
    approximate: bool = False
    # Why reading left out some groups of the file, for messages.
    _skipped: Mapping[str | int, Any] = field(
        default_factory=dict, kw_only=True, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        for name in ("regions", "boundaries"):
            _check_groups(name, getattr(self, name))
        object.__setattr__(self, "approximate", bool(check_flag("approximate", self.approximate)))
        if isinstance(self.mesh, MeshData):
            self._take_from(self.mesh)
        _check_mesh(self.mesh)
        object.__setattr__(self, "mesh", flattened(self.mesh))
        dim = self.mesh.topology.dim
        for name, wanted in (("cell_tags", dim), ("facet_tags", dim - 1)):
            tags = getattr(self, name)
            if tags is not None and not (
                isinstance(tags, MeshTags)
                and tags.dim == wanted
                and tags.topology is self.mesh.topology._cpp_object
            ):
                raise InputError(f"{name} must be MeshTags of dimension {wanted} on the same mesh")
        if self.mesh.topology.cell_type in SPLIT_CELLS:
            vars(self).update(split_domain(self.mesh, self.cell_tags, self.facet_tags))

    def _take_from(self, data: MeshData) -> None:
        _check_mesh(data.mesh)
        found, dim = {"mesh": data.mesh}, data.mesh.topology.dim
        for tags, names, own in (
            ("cell_tags", "regions", dim),
            ("facet_tags", "boundaries", dim - 1),
        ):
            if getattr(self, tags) is None:
                groups = (data.physical_groups or {}).items()
                found[tags] = getattr(data, tags)
                found[names] = {name: int(tag) for name, (d, tag) in groups if name and d == own}
                found[names] |= getattr(self, names)
        vars(self).update(found)


def _check_groups(name: str, groups: object) -> None:
    def are_tags(tags: object) -> bool:
        is_list = isinstance(tags, Sequence | np.ndarray) and np.iterable(tags)
        return all(isinstance(tag, Integral) for tag in (tags if is_list else [tags]))  # type: ignore[attr-defined]

    if not isinstance(groups, Mapping) or not all(
        isinstance(key, str | Integral) and are_tags(tags) for key, tags in groups.items()
    ):
        raise InputError(f'{name} must be a dict from names to tags, such as {{"steel": 1}}')


def _check_mesh(mesh: object) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"expected a Domain or a DOLFINx mesh, not {type(mesh).__name__}; "
            "read a file with read_mesh(path)"
        )
    if mesh.ufl_domain() is None:
        raise InputError(
            "the mesh has no UFL domain, as with cells of several kinds; use read_mesh"
        )
    if mesh.topology.cell_type not in (CellType.triangle, CellType.tetrahedron, *SPLIT_CELLS):
        raise InputError(
            f"the mesh has {mesh.topology.cell_name()} cells; use triangles, quadrilaterals, "
            "tetrahedra or hexahedra"
        )
    if mesh.geometry.cmaps[0].degree != 1:
        raise InputError("the mesh has curved cells; use first-order geometry, or read_mesh")
    if mesh.geometry.x.dtype != np.float64:
        raise InputError("the mesh is in single precision; create it with dtype=numpy.float64")


def as_domain(mesh: Meshlike) -> Domain:
    """The domain itself, or a plain mesh as a domain without tags."""
    return mesh if isinstance(mesh, Domain) else Domain(mesh)


def unpack(domain: Meshlike) -> tuple[Domain, Grid, CellData]:
    """Check a mesh, and give it as a domain and as a grid with its tags for cell data."""
    domain = as_domain(domain)
    grid, cell_data = Grid(domain.mesh), CellData()
    if grid.global_size == 0:
        raise InputError("the mesh has no cells")
    if where := grid.locate(~(grid.map.volumes > 1e-14 * grid.map.diameters**grid.dim)):
        raise InputError(f"the mesh has a degenerate cell, with no area or volume, near {where}")
    if domain.cell_tags is not None:
        cell_data.cells["tags"] = dense_tags(domain.cell_tags, np.arange(grid.size))
    if domain.facet_tags is not None:
        tags = dense_tags(domain.facet_tags, grid.facet_indices())
        # A facet between two ranks may be tagged on one of them only.
        cell_data.facets["tags"] = grid.cr.local(grid.cr.max(tags)).astype(np.int32)
    return domain, grid, cell_data


def pack(grid: Grid, cell_data: CellData, names: Domain) -> Domain:
    """The domain of a grid with tags in its cell data, named like another."""
    if grid.mesh is names.mesh and (names.cell_tags or names.facet_tags):
        return names
    return replace(names, **tagged_mesh(grid, cell_data))


def group_tags(groups: Groups, key: str | int) -> list[int]:
    """The tags that a name or number stands for."""
    return np.atleast_1d(groups.get(key, [key] if isinstance(key, Integral) else [])).tolist()


def list_groups(grid: Grid, groups: Groups, tags: np.ndarray | None) -> list[str | int]:
    """The names, then the numbers, that can be asked for. Collective."""
    local = [] if tags is None else np.unique(tags[tags != UNTAGGED]).tolist()
    present = set().union(*grid.comm.allgather(local))
    numbers = {key for key in groups if not isinstance(key, str)}
    overlaps = {tag for key in numbers for tag in group_tags(groups, key)}
    return [
        *sorted(key for key in groups if isinstance(key, str)),
        *sorted(numbers | (present - overlaps)),
    ]
