"""The measures that energies are written with, and the data that go with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from ..data import LevelData, selected
from ..spaces import CellField, Flux
from ..support import Expr


@dataclass(frozen=True)
class PartMeasure:
    """`ds` on a part of the boundary.

    It uses no mesh tags: a form can hold only one set of those, and users add forms of their own.
    """

    is_on: ufl.classes.Condition
    ds: ufl.Measure

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return ufl.conditional(self.is_on, integrand, 0) * self.ds


class Measures:
    """The measures of a level. The discrete ones take barycentres, and so the means Π_h and π_h.

    Attributes:
        x, n: The coordinate, and the outer normal.
        dx, ds: The measures of the cells, and of all of the boundary.
    """

    def __init__(self, data: LevelData, is_discrete: bool = False):
        self.data, self.grid, self.is_discrete = data, data.grid, is_discrete
        mesh, rule = data.grid.mesh, {"quadrature_degree": 1} if is_discrete else None
        self.x, self.n = data.grid.x, ufl.FacetNormal(mesh)
        self.dx, self.ds = (ufl.Measure(kind, mesh, metadata=rule) for kind in ("dx", "ds"))

    @cached_property
    def ds_D(self) -> PartMeasure:
        """That of the Dirichlet part."""
        return PartMeasure(self.on_facets(self.data.boundary.dirichlet) > 0.5, self.ds)

    @cached_property
    def ds_N(self) -> PartMeasure:
        """That of the Neumann part."""
        return PartMeasure(self.on_facets(self.data.boundary.neumann) > 0.5, self.ds)

    @cached_property
    def ds_C(self) -> PartMeasure:
        """That of the contact part."""
        return PartMeasure(self.on_facets(self.data.boundary.contact) > 0.5, self.ds)

    def on_cells(self, values: np.ndarray) -> Expr:
        """The function with one value a cell."""
        return self._symbol(CellField.constant(self.grid, values))

    def on_facets(self, values: np.ndarray) -> Expr:
        """The same with one value for each facet of each cell: (*shape, dim + 1, cells)."""
        by_facet = self.on_cells(np.moveaxis(values, -2, 0))
        return selected(self._facet_number, [by_facet[i, ...] for i in range(self.grid.dim + 1)])

    def datum(self, name: str) -> Expr:
        """One of the problem's data; with discrete measures, its means."""
        data = self.data
        if not data.given[name].slot.on:
            return self.on_cells(data.means(name)) if self.is_discrete else data[name]
        if self.is_discrete:
            return self.on_facets(data.means(name))
        pieces = data.on_boundary(name).pieces
        if data.given[name].keys is None:
            return pieces[0][1]
        owner = np.sum([number * flags for number, (flags, _) in enumerate(pieces, 1)], axis=0)
        return selected(self.on_facets(owner), [0 * pieces[0][1], *(e for _, e in pieces)])

    def _symbol(self, field: CellField) -> Expr:
        return field

    @cached_property
    def _facet_number(self) -> Expr:
        """UFL has no symbol for it, but a Raviart–Thomas field has one normal component a facet."""
        outflow = np.arange(self.grid.dim + 1)[:, None] * self.grid.map.facet_measures
        return ufl.dot(self._symbol(Flux(self.grid, outflow).lowest_order), self.n)
