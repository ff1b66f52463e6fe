"""Raviart–Thomas fields, and the generalized Marini formula."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from ...mesh import Grid, bernstein, on_facets, reference_cell
from ...support import Expr, anywhere, largest
from ..fields import CellField
from ..primal.jets import Jets


@dataclass(frozen=True)
class Flux:
    """A field that is of lowest-order Raviart–Thomas type on each cell, row by row.

    Attributes:
        outflow: The integral of y·n over each facet of each cell: (*shape, dim + 1, cells).
        higher_order: A further part. In an admissible flux it lies in H(div), and its normal
            component has mean zero on facets.
        is_raviart_thomas: Whether that lies in the Raviart–Thomas space of its own degree.
    """

    grid: Grid
    outflow: np.ndarray
    higher_order: CellField | None = None
    is_raviart_thomas: bool = False

    @classmethod
    def of(cls, field: CellField) -> Flux:
        """The Raviart–Thomas interpolant of a polynomial field: the one with the same outflow."""
        grid = field.grid
        means = on_facets(field.coefficients, grid.dim)
        return cls(grid, (means * grid.map.area_vectors).sum(axis=-3))

    @classmethod
    def split(cls, field: CellField) -> Flux:
        """A polynomial field in H(div), as its interpolant and what it has beyond."""
        grid, lowest = field.grid, cls.of(field)
        degree = max(field.degree, 1)
        higher_order = field.in_degree(degree) - lowest.field.in_degree(degree)
        size = largest(grid.comm, np.abs(field.coefficients))
        if largest(grid.comm, np.abs(higher_order)) <= 1e-13 * size:
            return lowest
        return replace(lowest, higher_order=CellField(grid, higher_order))

    @classmethod
    def stacked(cls, rows: list[Flux], shape: tuple[int, ...]) -> Flux:
        """The flux of an unknown of a shape, from a Raviart–Thomas field for each component."""
        if not shape:
            return rows[0]
        parts = [row.higher_order.coefficients for row in rows if row.higher_order is not None]
        grid, outflow = rows[0].grid, np.array([row.outflow for row in rows])
        return cls(grid, outflow, CellField(grid, np.array(parts)), is_raviart_thomas=True)

    def plus(self, other: Flux, factor: float = 1.0) -> Flux:
        """The sum with a multiple of another field; opposite parts of higher order cancel."""
        grid, added = self.grid, other.scaled(factor)
        parts = [flux.higher_order for flux in (self, added) if flux.higher_order is not None]
        if len(parts) == 2:
            degree = max(part.degree for part in parts)
            values = parts[0].in_degree(degree) + parts[1].in_degree(degree)
            parts = [CellField(grid, values)] if anywhere(grid.comm, values) else []
        return Flux(grid, self.outflow + added.outflow, *parts)

    @property
    def divergence(self) -> np.ndarray:
        """The cell means of the divergence."""
        return self.outflow.sum(axis=-2) / self.grid.map.volumes

    @cached_property
    def lowest_order(self) -> CellField:
        """The field without its part of higher order."""
        grid, centred = self.grid, self.grid.map.centred_corners
        weights = self.outflow / (grid.dim * grid.map.volumes)
        means = np.einsum("...in,kin->...kn", weights, centred)
        slopes = weights.sum(axis=-2)[..., None, None, :]
        return CellField(grid, slopes * centred - means[..., None, :])

    @property
    def means(self) -> np.ndarray:
        """The cell means of the lowest-order part."""
        return self.lowest_order.coefficients.mean(axis=-2)

    @cached_property
    def field(self) -> CellField:
        """The whole field."""
        if self.higher_order is None:
            return self.lowest_order
        lowest = self.lowest_order.in_degree(self.higher_order.degree)
        return CellField(self.grid, lowest + self.higher_order.coefficients)

    def scaled(self, factor: float) -> Flux:
        """A multiple of the field."""
        grid, part = self.grid, self.higher_order
        part = None if part is None else CellField(grid, factor * part.coefficients)
        return replace(self, outflow=factor * self.outflow, higher_order=part)

    def joined(self, prescribed: np.ndarray, outflow: np.ndarray | float = 0.0) -> Flux:
        """The field in H(div) with the mean of both sides on each inner facet.

        Args:
            prescribed: Flags of the boundary facets that get the given `outflow`.
        """
        # Both sides then hold the very same number, however large they were before.
        signs = self.grid.facet_signs
        means = signs * self.grid.cr.local(self.grid.facet_average(signs * self.outflow))
        return replace(self, outflow=np.where(prescribed, outflow, means))

    def function(self) -> Expr:
        """A Raviart–Thomas function, or for a matrix field a tensor of one a row."""
        grid, rows = self.grid, np.empty(self.outflow.shape[:-2], object)
        degree = self.field.degree + (self.higher_order is not None and not self.is_raviart_thomas)
        space = fem.functionspace(grid.mesh, _element(grid.dim, degree))
        for index in np.ndindex(rows.shape):
            row = rows[index] = fem.Function(space, name="z")
            if self.higher_order is None:
                coefficients = self.outflow[index] / self._basis_outflow(space.ufl_element())
                nodal = grid.facet_average(coefficients)
                row.x.array[space.dofmap.list] = nodal[grid.cr.space.dofmap.list]
            else:
                _interpolate(row, CellField(grid, self.field.coefficients[index]))
        return ufl.as_tensor(rows.tolist()) if rows.shape else rows.item()

    def _basis_outflow(self, element: ufl.AbstractFiniteElement) -> np.ndarray:
        """The outflow of DOLFINx's basis functions, which orient facets by vertex numbers."""
        grid, topology = self.grid, self.grid.mesh.topology
        derivatives = element.basix_element.tabulate(1, np.zeros((1, grid.dim)))[1:, 0]
        reference = np.einsum("kik->i", derivatives) * basix.cell.volume(grid.mesh.basix_cell())
        local = topology.connectivity(grid.dim, 0).array
        vertices = topology.index_map(0).local_to_global(local).reshape(-1, grid.dim + 1)
        vertices = np.ascontiguousarray(vertices[: grid.size].T)
        reflected = np.tile(grid.map.determinants < 0, (grid.dim + 1, 1))
        for i, j in combinations(range(grid.dim + 1), 2):
            reflected[np.setdiff1d(range(grid.dim + 1), (i, j))] ^= vertices[i] > vertices[j]
        return np.where(reflected, -reference[:, None], reference[:, None])


@cache
def _element(dim: int, degree: int) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("RT", reference_cell(dim), degree)


@cache
def _interpolation(dim: int, degree: int, field_degree: int) -> np.ndarray:
    """From Bernstein coefficients on the reference cell to the element's: (dofs, dim, basis)."""
    element = _element(dim, degree).basix_element
    points = np.column_stack([1 - element.points.sum(axis=1), element.points])
    basis = bernstein(points, field_degree)
    return element.interpolation_matrix.reshape(-1, dim, len(points)) @ basis


def _interpolate(function: fem.Function, field: CellField) -> None:
    """Like DOLFINx's interpolation, with one product of matrices for all cells."""
    grid, space = field.grid, function.function_space
    pulled = grid.map.pull_vectors(field.coefficients, 0) * grid.map.determinants
    matrix = _interpolation(grid.dim, space.ufl_element().degree, field.degree)
    values = np.tensordot(pulled, matrix, ((0, 1), (1, 2))).ravel()
    grid.mesh.topology.create_entity_permutations()
    if grid.size:
        permutations = grid.mesh.topology.get_cell_permutation_info()[: grid.size]
        space.element.Tt_inv_apply(values, permutations, 1)
    dofs, sums = space.dofmap.list[: grid.size].ravel(), []
    for terms in (values, None):
        function.x.array[:] = np.bincount(dofs, terms, len(function.x.array))
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
        sums.append(function.x.array.copy())
    function.x.array[:] = sums[0] / sums[1]


def marini(grid: Grid, dual: np.ndarray) -> Flux:
    """The field Dφ_h + Dψ_h ⊗ (x − x_T) / dim, from the jet-shaped array (Dψ_h, Dφ_h).

    Its outflow through a facet is the cell's share of the discrete residual there, so its normal
    component is continuous exactly when the discrete problem is solved.
    """
    return Flux(grid, Jets(grid).tested(dual))


def dual_jets(divergence: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The array for `marini`, from the divergence and the cell means that the field is to have."""
    return np.concatenate([np.asarray(divergence)[..., None, :], means], axis=-2)
