"""Raviart–Thomas fields, and the generalized Marini formula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..mesh.fields import CellField, lattice, on_facets
from ..mesh.grid import Grid
from ..quadrature import Expr
from .jets import Jets


@dataclass(frozen=True)
class Flux:
    """A field that is of lowest-order Raviart–Thomas type on each cell, row by row.

    Attributes:
        outflow: The integral of y·n over each facet of each cell: (*shape, dim + 1, cells).
        excess: A part of higher order in H(div), whose normal component has mean zero on facets.
    """

    grid: Grid
    outflow: np.ndarray
    excess: CellField | None = None

    @classmethod
    def of(cls, field: CellField) -> Flux:
        """The Raviart–Thomas interpolant of a polynomial field: the one with the same outflow."""
        grid = field.grid
        means = on_facets(field.coefficients, grid.dim)
        return cls(grid, -grid.dim * grid.volumes * (means * grid.gradients).sum(axis=-3))

    @property
    def divergence(self) -> np.ndarray:
        """The cell means of the divergence."""
        return self.outflow.sum(axis=-2) / self.grid.volumes

    @cached_property
    def lowest_order(self) -> CellField:
        """The field without its excess."""
        grid, spokes = self.grid, self.grid.spokes
        weights = self.outflow / (grid.dim * grid.volumes)
        means = np.einsum("...in,kin->...kn", weights, spokes)
        return CellField(
            grid, weights.sum(axis=-2)[..., None, None, :] * spokes - means[..., None, :]
        )

    @property
    def means(self) -> np.ndarray:
        """The cell means of the lowest-order part."""
        return self.lowest_order.coefficients.mean(axis=-2)

    @cached_property
    def field(self) -> CellField:
        """The whole field."""
        if self.excess is None:
            return self.lowest_order
        points = lattice(self.grid.dim, self.excess.degree)
        return CellField.through(
            self.grid, points, self.lowest_order.at(points) + self.excess.at(points)
        )

    def scaled(self, factor: float) -> Flux:
        """A multiple of the field."""
        excess = (
            None if self.excess is None else CellField(self.grid, factor * self.excess.coefficients)
        )
        return Flux(self.grid, factor * self.outflow, excess)

    def joined(self, prescribed: np.ndarray, outflow: np.ndarray | float = 0.0) -> Flux:
        """The field in H(div) with the mean of both sides on each inner facet.

        Args:
            prescribed: Flags of the boundary facets that get the given `outflow`.
        """
        grid = self.grid
        halves = grid.cr.local(grid.cr.sum(self.outflow) * ((grid.facet_sharing - 1) / 2))
        return replace(self, outflow=np.where(prescribed, outflow, self.outflow - halves))

    def function(self) -> Expr:
        """A DOLFINx Raviart–Thomas function, or for a matrix field a tensor of one a row."""
        grid = self.grid
        space = fem.functionspace(grid.mesh, ("RT", 1))
        coefficients = self.outflow / self._basis_outflow(space.ufl_element())
        rows = np.empty(self.outflow.shape[:-2], object)
        for index in np.ndindex(rows.shape):
            row = rows[index] = fem.Function(space, name="z")
            nodal = grid.cr.sum(coefficients[index]) / grid.facet_sharing
            row.x.array[space.dofmap.list] = nodal[grid.cr.space.dofmap.list]
        whole = ufl.as_tensor(rows.tolist()) if rows.shape else rows.item()
        return whole if self.excess is None else whole + self.excess.function()

    def _basis_outflow(self, element: ufl.AbstractFiniteElement) -> np.ndarray:
        """The outflow of DOLFINx's basis functions, which orient facets by vertex numbers."""
        grid, topology = self.grid, self.grid.mesh.topology
        derivatives = element.basix_element.tabulate(1, np.zeros((1, grid.dim)))[1:, 0]
        reference = np.einsum("kik->i", derivatives) * basix.cell.volume(grid.mesh.basix_cell())
        local = topology.connectivity(grid.dim, 0).array
        vertices = topology.index_map(0).local_to_global(local).reshape(-1, grid.dim + 1)
        vertices = np.ascontiguousarray(vertices[: grid.size].T)
        reflected = np.tile(grid.determinants < 0, (grid.dim + 1, 1))
        for i, j in combinations(range(grid.dim + 1), 2):
            reflected[np.setdiff1d(range(grid.dim + 1), (i, j))] ^= vertices[i] > vertices[j]
        return np.where(reflected, -reference[:, None], reference[:, None])


def marini(grid: Grid, dual: np.ndarray) -> Flux:
    """The field Dφ_h + Dψ_h ⊗ (x − x_T) / dim, from the jet-shaped array (Dψ_h, Dφ_h).

    Its outflow through a facet is the cell's share of the discrete residual there, so its normal
    component is continuous exactly when the discrete problem is solved.
    """
    return Flux(grid, Jets(grid).tested(dual))


def dual_jets(divergence: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The array for `marini`, from the divergence and the cell means that the field is to have."""
    return np.concatenate([np.asarray(divergence)[..., None, :], means], axis=-2)
