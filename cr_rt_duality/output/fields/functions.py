"""The functions of a run, and their values as arrays over the cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import ufl
from dolfinx import fem

from ...mesh import Domain, Grid, interpolating, lobatto_points
from ...quadrature import Pieces, evaluate
from ...spaces import CellField, MacroField, parts_of
from ...support import Expr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Functions:
    """What a run leaves on its last mesh.

    Attributes:
        domain: The last mesh, with its tags.
        u_cr: The Crouzeix–Raviart solution.
        u: The admissible function whose energy is at most `upper`.
        z: The admissible flux, in H(div).
        indicators: The gap of each cell.
        fields: Multipliers, contact sets, pressures and the like, by name.
    """

    domain: Domain
    u_cr: fem.Function
    u: Expr
    z: Expr
    indicators: fem.Function
    fields: Mapping[str, fem.Function] = field(default_factory=dict)


def lives_on_facets(function: fem.Function) -> bool:
    """Whether a field has one value a facet; the others are polynomials on the cells."""
    return function.ufl_element().family_name == "CR"


def split_stress(functions: Functions, grid: Grid) -> np.ndarray | None:
    """For a solid, the coefficients of z on each part of the barycentric split."""
    is_split = isinstance(functions.z, ufl.classes.Conditional)
    return parts_of(grid, functions.z) if is_split else None


def field_function(grid: Grid, name: str, values: np.ndarray | CellField) -> fem.Function:
    """Values of cells as a piecewise constant function, of facets as a Crouzeix–Raviart one."""
    if isinstance(values, CellField):
        return values.function(name)
    if values.ndim == 1:
        return CellField.constant(grid, values).function(name)
    return grid.cr.function(grid.cr.sum(values) / grid.facet_sharing, name)


def _interpolant(grid: Grid, expression: Expr, degree: int) -> np.ndarray:
    points = lobatto_points(grid.dim, degree)
    return interpolating(evaluate(expression, Pieces.of(grid), points), grid.dim)


def _values(grid: Grid, function: fem.Function) -> np.ndarray:
    """One value a cell, one a facet, or the Bernstein coefficients."""
    if function.ufl_element().degree and not lives_on_facets(function):
        return CellField.of(grid, function).coefficients
    values = function.x.array[function.function_space.dofmap.list[: grid.size].T]
    return values[0] if len(values) == 1 else values


def array_of(functions: Functions, grid: Grid, name: str, degree: int) -> np.ndarray:
    """Bernstein coefficients of u_cr, z or u (at this degree), or another field's values."""
    match name:
        case "u":
            return _interpolant(grid, functions.u, degree)
        case "u_cr":
            return CellField.of(grid, functions.u_cr).coefficients
        case "z" if isinstance(functions.z, fem.Function):
            return CellField.of(grid, functions.z).coefficients
        case "z" if (parts := split_stress(functions, grid)) is not None:
            return MacroField.broken(grid, parts).coefficients
        case "z":
            return np.array([CellField.of(grid, z).coefficients for z in functions.z.ufl_operands])
    return _values(grid, {"indicators": functions.indicators, **functions.fields}[name])


def sample(functions: Functions, grid: Grid, degree: int) -> dict[str, np.ndarray]:
    """The arrays of all functions."""
    names = ["u_cr", "u", "z", "indicators", *functions.fields]
    return {name: array_of(functions, grid, name, degree) for name in names}
