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
from ..text.summary import Summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome(Summary):
    """The numbers of a run, and what it leaves on its last mesh.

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


OWN_NAMES = ("u", "u_cr", "z", "indicators")


def by_name(outcome: Outcome) -> dict[str, Expr]:
    """Those that every run has, and then the problem's fields."""
    return {name: getattr(outcome, name) for name in OWN_NAMES} | dict(outcome.fields)


def lives_on_facets(function: fem.Function) -> bool:
    """Whether a field has one value a facet; the others are polynomials on the cells."""
    return function.ufl_element().family_name == "CR"


def split_parts(grid: Grid, field: Expr) -> np.ndarray | None:
    """If a field is given on the barycentric split, its coefficients on each part."""
    return parts_of(grid, field) if isinstance(field, ufl.classes.Conditional) else None


def field_function(grid: Grid, name: str, values: np.ndarray | CellField) -> fem.Function:
    """Values of cells as a piecewise constant function, of facets as a Crouzeix–Raviart one."""
    if isinstance(values, CellField):
        return values.function(name)
    if values.ndim == 1:
        return CellField.constant(grid, values).function(name)
    return grid.cr.function(grid.cr.sum(values) / grid.facet_sharing, name)


def array_of(outcome: Outcome, grid: Grid, name: str, degree: int) -> np.ndarray:
    """Bernstein coefficients, for u at this degree; or a field's one value a cell or a facet."""
    function = by_name(outcome)[name]
    if name == "u":
        points = lobatto_points(grid.dim, degree)
        return interpolating(evaluate(function, Pieces.of(grid), points), grid.dim)
    if (parts := split_parts(grid, function)) is not None:
        return MacroField.broken(grid, parts).coefficients
    if not isinstance(function, fem.Function):  # A matrix field has one for each row.
        return np.array([CellField.of(grid, row).coefficients for row in function.ufl_operands])
    if name == "u_cr" or (function.ufl_element().degree and not lives_on_facets(function)):
        return CellField.of(grid, function).coefficients
    values = function.x.array[function.function_space.dofmap.list[: grid.size].T]
    return values[0] if len(values) == 1 else values


def sample(outcome: Outcome, grid: Grid, degree: int) -> dict[str, np.ndarray]:
    """The arrays of all functions."""
    names = ["u_cr", "u", "z", "indicators", *outcome.fields]
    return {name: array_of(outcome, grid, name, degree) for name in names}
