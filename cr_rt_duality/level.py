"""A problem on one mesh of the adaptive loop."""

from __future__ import annotations

from contextlib import ExitStack
from functools import cached_property
from math import prod

import numpy as np

from .duality.load import Load
from .duality.projections import cr_from_cells, facet_means
from .mesh.cargo import Cargo
from .mesh.grid import Grid
from .quadrature import Expr
from .setting import Setting, boundary_flags, largest_facet
from .solvers.linear import LinearSystem


class Level:
    """The data and boundary parts on one grid, and notes on what the bounds had to replace.

    Leaving it as a context destroys the PETSc objects in `resources`.

    Attributes:
        dirichlet, neumann, contact: Flags of the facets, with the shape (dim + 1, cells).
        accuracy: An error in the energy that an iterative minimisation may leave; 0 if unknown.
        corrector: A solver on this grid that can be reused to repair fluxes.
        projected: The names of data that the bounds replace by approximations.
    """

    def __init__(self, setting: Setting, grid: Grid, cargo: Cargo, accuracy: float = 0.0):
        self.setting, self.grid, self.cargo, self.accuracy = setting, grid, cargo, accuracy
        self.comm, self.shape = grid.comm, setting.shape
        self.dirichlet, self.neumann, self.contact = (
            boundary_flags(grid, cargo, part) for part in ("dirichlet", "neumann", "contact")
        )
        self.projected = {"geometry"} if setting.domain.approximate else set()
        self.resources = ExitStack()
        self.corrector: LinearSystem | None = None
        self._data: dict[str, Expr] = {}

    @classmethod
    def first(cls, setting: Setting) -> Level:
        """The level of the starting mesh."""
        return cls(setting, setting.grid, setting.cargo)

    def __enter__(self) -> Level:
        return self

    def __exit__(self, *_: object) -> None:
        self.corrector = None
        self.resources.close()

    @property
    def dofs(self) -> int:
        """The dimension of the Crouzeix–Raviart space."""
        return self.grid.cr.index_map.size_global * prod(self.shape)

    def data(self, name: str) -> Expr:
        """A datum that lives on the cells."""
        if name not in self._data:
            self._data[name] = self.setting.data[name].on_cells(self.grid, self.cargo)
        return self._data[name]

    def boundary_data(self, name: str) -> list[tuple[np.ndarray, Expr]]:
        """A datum that lives on a boundary part, as pairs of facet flags and expression."""
        datum = self.setting.data[name]
        return datum.on_facets(self.grid, self.cargo, getattr(self, str(datum.slot.on)))

    @cached_property
    def load(self) -> Load:
        """The load f and the Neumann flux g."""
        return Load(self)

    @cached_property
    def anchored(self) -> np.ndarray:
        """The Dirichlet facets; without any, one facet that fixes the free constant."""
        return largest_facet(self.grid) if self.setting.floats else self.dirichlet

    @cached_property
    def fixed(self) -> np.ndarray:
        """The Crouzeix–Raviart nodes that the minimisation does not change."""
        is_free = self.setting.problem._constants() == "free"
        return self.grid.cr.closure(self.anchored if is_free else self.dirichlet)

    @property
    def is_warm(self) -> bool:
        """Whether an earlier level's solution is there to start from."""
        return "start" in self.cargo.fields

    def start(self) -> np.ndarray:
        """Crouzeix–Raviart values to start from, with the right means on Dirichlet facets."""
        cr = self.grid.cr
        if self.is_warm:
            u = cr_from_cells(self.grid, self.cargo.fields["start"])
        else:
            u = np.zeros((*self.shape, cr.size))
        nodes = cr.of_cells[self.dirichlet][None]
        means = facet_means(self.grid, self.boundary_data("u_D"), "u_D")[0][..., self.dirichlet]
        return np.where(cr.closure(self.dirichlet), cr.sum_at(nodes, means[..., None, :]), u)
