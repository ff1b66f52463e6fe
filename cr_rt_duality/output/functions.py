"""The functions of a run, and their values as arrays over the cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from ..mesh import Domain, Grid, interpolating, lattice
from ..quadrature import Pieces, evaluate
from ..spaces import CellField
from ..support import Expr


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


def field_function(grid: Grid, name: str, values: np.ndarray) -> fem.Function:
    """Values of cells as a piecewise constant function, of facets as a Crouzeix–Raviart one."""
    if values.ndim == 1:
        return CellField.constant(grid, values).function(name)
    return grid.cr.function(grid.cr.sum(values) / grid.facet_sharing, name)


def _interpolant(grid: Grid, expression: Expr, degree: int) -> np.ndarray:
    return interpolating(evaluate(expression, Pieces.of(grid), lattice(grid.dim, degree)), grid.dim)


def _values(grid: Grid, function: fem.Function) -> np.ndarray:
    """One value a cell, or for a Crouzeix–Raviart function one a facet."""
    values = function.x.array[function.function_space.dofmap.list[: grid.size].T]
    return values[0] if len(values) == 1 else values


def sample(functions: Functions, grid: Grid, degree: int = 2) -> dict[str, np.ndarray]:
    """Bernstein coefficients of u_cr, z and u (at this degree), and the other fields' values."""
    others = {"indicators": functions.indicators, **functions.fields}
    return {
        "u_cr": CellField.of(grid, functions.u_cr).coefficients,
        "u": _interpolant(grid, functions.u, degree),
        "z": _interpolant(grid, functions.z, 1),
        **{name: _values(grid, function) for name, function in others.items()},
    }
