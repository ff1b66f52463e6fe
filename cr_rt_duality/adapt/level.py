"""A problem on one mesh of the adaptive loop."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ..data.load import Load
from ..data.means import cell_means, facet_means
from ..data.trace import Trace
from ..mesh.cell_data import CellData
from ..mesh.grid import Grid
from ..quadrature import is_polynomial
from ..solvers.linear import LinearSystem
from ..spaces.fields import CellField, ContinuousField
from ..spaces.transfer import cr_from_cells, node_average
from ..support.expressions import Expr
from ..support.parallel import totals
from .setting import Setting, boundary_flags, largest_facet


class Level:
    """The data and boundary parts on one grid, and notes on what the bounds had to replace.

    Leaving it as a context destroys the PETSc objects in `resources`.

    Attributes:
        dirichlet, neumann, contact: Flags of the facets, with the shape (dim + 1, cells).
        accuracy: An error in the energy that an iterative minimisation may leave; 0 if unknown.
        corrector: A solver on this grid that can be reused to repair fluxes.
        keeps_candidate: Whether the bounds must be those of the given function, if admissible.
        projected: The names of data that the bounds replace by approximations.
    """

    def __init__(self, setting: Setting, grid: Grid, cell_data: CellData, accuracy: float = 0.0):
        self.setting, self.grid, self.cell_data, self.accuracy = setting, grid, cell_data, accuracy
        self.comm, self.shape = grid.comm, setting.shape
        self.dirichlet, self.neumann, self.contact = (
            boundary_flags(grid, cell_data, part) for part in ("dirichlet", "neumann", "contact")
        )
        self.projected = {"geometry"} if setting.domain.approximate else set()
        self.keeps_candidate = False
        self.resources = ExitStack()
        self.corrector: LinearSystem | None = None
        self._memo: dict[str, Any] = {}

    @classmethod
    def first(cls, setting: Setting) -> Level:
        """The level of the starting mesh."""
        return cls(setting, setting.grid, setting.cell_data)

    def __enter__(self) -> Level:
        return self

    def __exit__(self, *_: object) -> None:
        self.corrector = None
        self.resources.close()

    @property
    def dofs(self) -> int:
        """The dimension of the Crouzeix–Raviart space."""
        return self.grid.cr.index_map.size_global * prod(self.shape)

    def remember[T](self, key: str, compute: Callable[[Level], T]) -> T:
        """Compute something once for this level."""
        if key not in self._memo:
            self._memo[key] = compute(self)
        return self._memo[key]

    def data(self, name: str) -> Expr:
        """A datum that lives on the cells."""
        datum = self.setting.data[name]
        return self.remember(f"datum {name}", lambda _: datum.on_cells(self.grid, self.cell_data))

    def replace(self, name: str) -> None:
        """From now on, work with an approximation of a datum, and say so."""
        if name in ("f", "g"):
            self.load.project(name)
        elif name not in ("u_D", "chi"):  # Those two are interpolated where they are used.
            means = cell_means(self.grid, self.data(name), name, rigorous=False)[0]
            self._memo[f"datum {name}"] = CellField.constant(self.grid, means)
            self._memo.pop(name, None)
        self.projected.add(name)

    def is_piecewise_linear(self, name: str) -> bool:
        """Whether the form of a datum shows that."""
        is_on_cells = self.setting.data[name].slot.on is None
        parts = [self.data(name)] if is_on_cells else [e for _, e in self.boundary_data(name)]
        return all(is_polynomial(self.grid, part, 1) for part in parts)

    def boundary_data(self, name: str) -> list[tuple[np.ndarray, Expr]]:
        """A datum that lives on a boundary part, as pairs of facet flags and expression."""
        datum = self.setting.data[name]
        return datum.on_facets(self.grid, self.cell_data, getattr(self, str(datum.slot.on)))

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
        return self.grid.cr.closure(self.anchored if self.is_pinned else self.dirichlet)

    @property
    def is_pinned(self) -> bool:
        """Whether minimisers are unique only up to a constant, which the solver has to fix."""
        return self.setting.floats and self.setting.problem._constants() == "free"

    @property
    def is_warm(self) -> bool:
        """Whether an earlier level's solution is there to start from."""
        return "start" in self.cell_data.fields

    def start(self) -> np.ndarray:
        """Crouzeix–Raviart values to start from, with the right means on Dirichlet facets."""
        cr = self.grid.cr
        if self.is_warm:
            u = cr_from_cells(self.grid, self.cell_data.fields["start"])
        else:
            u = np.zeros((*self.shape, cr.size))
        nodes = cr.of_cells[self.dirichlet][None]
        means = facet_means(self.grid, self.boundary_data("u_D"), "u_D")[0][..., self.dirichlet]
        return np.where(cr.closure(self.dirichlet), cr.sum_at(nodes, means[..., None, :]), u)

    def centred(self, nodal: np.ndarray) -> np.ndarray:
        """Vertex values shifted to mean zero, if nothing else fixes their constant."""
        if not self.is_pinned:
            return nodal
        means = self.grid.p1.local(nodal).mean(axis=-2)
        return nodal - totals(self.comm, means * self.grid.volumes)[..., None] / self.grid.measure

    def conforming_start(
        self, guess: ContinuousField | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a minimisation over vertex values: the fixed vertices, and values to start from."""
        p1 = self.grid.p1
        trace = Trace(self, "u_D", p1)
        fixed = trace.on
        if self.is_pinned:
            fixed = p1.global_numbers() == 0
        if guess is None and self.is_warm:
            guess = node_average(self.grid, self.start())
        return fixed, np.where(trace.on, trace.nodal, 0 if guess is None else guess.nodal)
