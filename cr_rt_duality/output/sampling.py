"""A result's fields as arrays over the cells."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

from ..mesh.bernstein import interpolating, lattice
from ..mesh.grid import Grid
from ..quadrature import Pieces, evaluate
from ..spaces.fields import CellField
from ..support.expressions import Expr

if TYPE_CHECKING:
    from ..adapt.result import Result


def _interpolant(grid: Grid, expression: Expr, degree: int) -> np.ndarray:
    return interpolating(evaluate(expression, Pieces.of(grid), lattice(grid.dim, degree)), grid.dim)


def _values(grid: Grid, function: fem.Function) -> np.ndarray:
    """One value a cell, or for a Crouzeix–Raviart function one a facet."""
    values = function.x.array[function.function_space.dofmap.list[: grid.size].T]
    return values[0] if len(values) == 1 else values


def sample(result: Result, grid: Grid, degree: int = 2) -> dict[str, np.ndarray]:
    """Bernstein coefficients of u_cr, z and u (at this degree), and the other fields' values."""
    others = {"indicators": result.indicators, **result.fields}
    return {
        "u_cr": CellField.of(grid, result.u_cr).coefficients,
        "u": _interpolant(grid, result.u, degree),
        "z": _interpolant(grid, result.z, 1),
        **{name: _values(grid, function) for name, function in others.items()},
    }
