"""A problem on its starting mesh: what stays the same on all levels."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from ..data.datum import Datum
from ..mesh.cell_data import CellData
from ..mesh.components import reachable
from ..mesh.domain import Domain, unpack
from ..mesh.grid import Grid
from ..mesh.parts import Parts
from ..support.errors import InputError
from ..support.parallel import anywhere, largest, smallest
from .problem import Problem


def boundary_flags(grid: Grid, cell_data: CellData, part: str) -> np.ndarray:
    """The facets of the dirichlet, contact or neumann boundary."""
    if part == "neumann":
        return grid.exterior & (cell_data.facets["boundary"] == 0)
    return cell_data.facets["boundary"] == (1 if part == "dirichlet" else 2)


def largest_facet(grid: Grid) -> np.ndarray:
    """Flags for one boundary facet in all, the largest."""
    sizes = np.where(grid.exterior, grid.facet_measures, 0)
    most = largest(grid.comm, sizes)
    holder = smallest(grid.comm, grid.comm.rank if (sizes == most).any() else grid.comm.size)
    flags = np.zeros(sizes.shape, bool)
    if grid.comm.rank == holder:
        flags.flat[sizes.argmax()] = True
    return flags


class Setting:
    """Resolves boundary parts and data once, into cell data that refinement passes on.

    Attributes:
        floats: Whether there is no Dirichlet boundary.
        memo: Facts about the domain and the data, once they have been worked out.
    """

    def __init__(self, problem: Problem, mesh: Domain | Mesh, petsc_options: Mapping | None = None):
        if not isinstance(problem, Problem):
            raise InputError(f"expected a problem such as Poisson(f=1), not {problem!r}")
        if not isinstance(petsc_options or {}, Mapping):
            raise InputError('petsc_options must be a dict, such as {"pc_type": "gamg"}')
        self.problem = problem
        self.options = {str(key).lstrip("-"): value for key, value in (petsc_options or {}).items()}
        self.domain, self.grid, self.cell_data = unpack(mesh)
        self.shape = problem._shape(self.grid.dim)
        self.memo: dict[str, Any] = {}
        parts = Parts(self.domain, self.grid, self.cell_data)
        self._divide_boundary(parts)
        self._check_connected()
        self.data = {}
        for name, slot in problem._slots().items():
            value = getattr(problem, name)
            self.data[name] = Datum(name, value, slot, self.shape, self.grid, self.cell_data)
            support = (
                boundary_flags(self.grid, self.cell_data, slot.on)
                if slot.on
                else np.ones(self.grid.size, bool)
            )
            self.data[name].assign_pieces(parts, self.cell_data, support)
            if not anywhere(self.grid.comm, support) and self.data[name].templates[0] != 0:
                warnings.warn(
                    f"{name} has no effect: the {slot.on} boundary is empty", stacklevel=3
                )

    def _divide_boundary(self, parts: Parts) -> None:
        problem, grid = self.problem, self.grid
        contact = parts.boundary(getattr(problem, "contact", ()), "contact")
        if problem.dirichlet is None:
            dirichlet = grid.exterior & ~contact
        else:
            dirichlet = parts.boundary(problem.dirichlet, "dirichlet")
        if where := grid.locate(dirichlet & contact):
            raise InputError(f"dirichlet and contact overlap near {where}; a facet can be only one")
        self.cell_data.facets["boundary"] = (dirichlet + 2 * contact).astype(np.int32)
        self.floats = not anywhere(grid.comm, dirichlet)

    def _check_connected(self) -> None:
        grid, held = self.grid, boundary_flags(self.grid, self.cell_data, "dirichlet")
        if self.problem._constants() == "determined" or not anywhere(
            grid.comm, grid.exterior & ~held
        ):
            return
        if where := grid.locate(~reachable(grid, largest_facet(grid) if self.floats else held)):
            raise InputError(
                f"the mesh has a disconnected part with no Dirichlet facet, near {where}; "
                "put some of its boundary into dirichlet, or solve on each part by itself"
            )
