"""Cell-wise polynomial fields that are NumPy arrays and UFL coefficients at once."""

from functools import cache
from math import prod
from typing import Self

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..mesh import Grid, Nodes, bernstein, degree_of, elevation, raised, tabulated
from ..support import Expr, substituted


@cache
def _discontinuous(cell: basix.CellType, degree: int, shape: tuple) -> ufl.AbstractFiniteElement:
    return basix.ufl.element("DG", cell, degree, shape=shape or None)


def _nodes_of(space: fem.FunctionSpace) -> np.ndarray:
    reference = space.element.interpolation_points
    return np.column_stack([1 - reference.sum(axis=1), reference])


def collapsed(function: fem.Function) -> fem.Function:
    """The function in a space of its own, with its ghost values up to date. Collective."""
    function.x.scatter_forward()
    return function.collapse() if len(function.function_space.component()) else function


def nodal_values(
    function: fem.Function, cells: int, complete: int = 0
) -> tuple[fem.FunctionSpace, np.ndarray]:
    """A space whose unknowns are values, and the function in it: (components, nodes, cells).

    Its own space serves if it can, and holds all polynomials of the degree `complete`. Collective.
    """
    function = collapsed(function)
    space, element, shape = function.function_space, function.ufl_element(), function.ufl_shape
    if not (
        element.basix_element.interpolation_is_identity
        and element.basix_element.map_type == basix.MapType.identity
        and element.embedded_subdegree >= complete
    ):
        target = _discontinuous(space.mesh.basix_cell(), element.embedded_superdegree, shape)
        source, function = function, fem.Function(space := fem.functionspace(space.mesh, target))
        function.interpolate(source)
    components = np.ascontiguousarray(function.x.array.reshape(-1, space.dofmap.bs).T)
    if len(components) < prod(shape):  # A symmetric tensor lists its lower triangle by rows.
        column, row = np.sort(np.indices(shape).reshape(2, -1), axis=0)
        components = components[row * (row + 1) // 2 + column]
    return space, np.take(components, space.dofmap.list[:cells].T, axis=1)


class CellField(ufl.Coefficient):
    """A polynomial on each owned cell, continuous or not.

    Attributes:
        coefficients: In the Bernstein basis, with the shape (*value shape, basis, cells). At
            degree 1 they are the values at the vertices.
    """

    def __init__(self, grid: Grid, coefficients: np.ndarray):
        self.grid, self.coefficients = grid, coefficients
        self.degree = degree_of(coefficients, grid.dim)
        if (kind := (self.degree, coefficients.shape[:-2])) not in grid.spaces:
            element = _discontinuous(grid.mesh.basix_cell(), *kind)
            grid.spaces[kind] = ufl.FunctionSpace(grid.mesh.ufl_domain(), element)
        super().__init__(grid.spaces[kind])

    def __new__(cls, *_: object) -> Self:
        return object.__new__(cls)

    @classmethod
    def constant(cls, grid: Grid, values: np.ndarray) -> Self:
        """The field with one value a cell."""
        return cls(grid, np.asarray(values, dtype=np.float64)[..., None, :])

    @classmethod
    def from_facets(cls, grid: Grid, flags: np.ndarray, values: np.ndarray) -> Self:
        """Likewise, with the values of some facets, of which no cell has two."""
        return cls.constant(grid, np.where(flags, values, 0).sum(axis=0))

    @classmethod
    def barycentric(cls, grid: Grid) -> Self:
        """The vector of the barycentric coordinates."""
        unit = np.eye(grid.dim + 1)
        return cls(grid, np.broadcast_to(unit[..., None], (*unit.shape, grid.size)))

    @classmethod
    def through(cls, grid: Grid, points: np.ndarray, values: np.ndarray) -> Self:
        """The field with the given values at a unisolvent set of barycentric points."""
        basis = bernstein(points, degree_of(values, grid.dim))
        if np.array_equal(basis, np.eye(len(basis))):
            return cls(grid, values)
        base = values[..., :1, :]
        return cls(grid, base + np.linalg.inv(basis) @ (values - base))

    @classmethod
    def of(cls, grid: Grid, function: fem.Function) -> Self:
        """A DOLFINx function of any polynomial element, exactly. Collective."""
        degree, shape = function.ufl_element().embedded_superdegree, function.ufl_shape
        space, values = nodal_values(function, grid.size, degree)
        return cls.through(grid, _nodes_of(space), values.reshape(shape + values.shape[1:]))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Values at barycentric points, with the shape (*value shape, points, cells)."""
        return tabulated(points, self.degree) @ self.coefficients

    def in_degree(self, degree: int) -> np.ndarray:
        """The coefficients in the basis of a degree that is at least its own."""
        if degree == self.degree:
            return self.coefficients
        return elevation(self.grid.dim, self.degree, degree) @ self.coefficients

    def function(self, name: str = "f") -> fem.Function:
        """The same field as a discontinuous DOLFINx function. Collective."""
        space = fem.functionspace(self.grid.mesh, self.ufl_element())
        function, values = fem.Function(space, name=name), self.at(_nodes_of(space))
        rows = values.reshape(space.dofmap.bs, *values.shape[-2:]).T
        function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[: self.grid.size]] = rows
        function.x.scatter_forward()
        return function


class ContinuousField(CellField):
    """A Lagrange function, by one Bernstein coefficient a node."""

    def __init__(self, grid: Grid, nodes: Nodes, nodal: np.ndarray):
        super().__init__(grid, nodes.local(nodal))
        self.nodes, self.nodal = nodes, nodal

    def with_nodal(self, nodal: np.ndarray) -> "ContinuousField":
        """Another function of the same space."""
        return ContinuousField(self.grid, self.nodes, nodal)

    def function(self, name: str = "f") -> fem.Function:
        """The same field as a continuous DOLFINx function. Collective."""
        if self.degree == 1:
            return self.nodes.function(self.nodal, name)
        return self.nodes.function(self.nodes.mean(self.at(self.nodes.points), np.ones(1)), name)


def differentiate(grid: Grid, coefficients: np.ndarray) -> np.ndarray:
    """The Bernstein coefficients of the gradient, whose direction is a new last value axis."""
    degree = degree_of(coefficients, grid.dim)
    if degree == 0:
        return np.zeros((*coefficients.shape[:-2], grid.dim, 1, grid.size))
    values = coefficients[..., raised(grid.dim, degree - 1), :]
    # Differences keep the digits that a large constant part would cancel.
    steps = values[..., 1:, :] - values[..., :1, :]
    return degree * grid.map.push_gradients(steps.swapaxes(-2, -3), -3)


def with_functions(expression: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """The expression in terms of DOLFINx functions only, so that it can be compiled."""
    fields = ufl.algorithms.extract_coefficients(expression)
    functions = {field: field.function() for field in fields if isinstance(field, CellField)}
    return substituted(expression, functions)


def restricted(grid: Grid, cells: np.ndarray, inside: Expr, outside: Expr) -> Expr:
    """One expression on the flagged cells and another elsewhere."""
    return ufl.conditional(CellField.constant(grid, cells) > 0.5, inside, outside)
