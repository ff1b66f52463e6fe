"""The norm of what a function on skew quadrilaterals or hexahedra has beyond its polynomials."""

from collections.abc import Callable

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...bounds import Norm
from ...mesh import Grid
from ...quadrature import Pieces, extremes
from ...spaces import CellField, SplitField
from ...support import Expr, substituted, total


def with_remainder(
    error_of: Callable[[float], float], given: CellField, norm: Norm | None
) -> Callable[[float], float]:
    """From a bound for a field, one for the function that it stands for. Collective."""
    if norm is None or not isinstance(given, SplitField) or given.fit is None:
        return error_of
    grid, fit, power = given.grid, given.fit, norm.power
    split, shape = fit.function.split, given.ufl_shape

    own = np.zeros(split.corners.shape[-1])
    np.maximum.at(own, split.parents, _stiffness(grid, norm, given) ** (power / 2))
    with np.errstate(invalid="ignore"):  # An unbounded coefficient leaves no bound.
        at_facets = np.fmax(own, np.where(split.is_warped, split.across(own[None]), 0))
        inside = at_facets.max(axis=0) * fit.inside.integral(power)
        # Each sliver is listed by two parents.
        slivers = at_facets * fit.slivers.integral(power) / 2
    parts = [np.nan_to_num(total(grid.comm, part), nan=np.inf) for part in (inside, slivers)]
    remainder = sum(part ** (1 / power) for part in parts)
    for unit, heights in zip(np.eye(int(np.prod(shape))), fit.heights(), strict=True):
        values = np.multiply.outer(unit.reshape(shape), heights[split.parents])
        remainder += norm.of(grid, CellField.constant(grid, values))[1]
    return lambda error: error_of(error) + float(remainder)


def _stiffness(grid: Grid, norm: Norm, w: CellField) -> np.ndarray:
    """On each cell, a bound of the norm's density, to the power 2 / p, for gradients of length 1.

    That is a quadratic form, whose largest eigenvalue lies in one of Gershgorin's circles.
    """
    shape, density = ufl.grad(w).ufl_shape, expand_derivatives(norm.density(w))

    def form(gradient: np.ndarray) -> Expr:
        new = {
            ufl.grad(w): ufl.as_tensor(gradient.reshape(shape).tolist()),
            w: ufl.zero(*shape[:-1]),
        }
        value = substituted(density, new)
        return value if norm.power == 2 or value == 0 else value ** (2 / norm.power)

    units = np.eye(int(np.prod(shape)))
    rows, columns = np.triu_indices(len(units))
    entries = [
        (form(a + b) - form(a - b)) / 4 for a, b in zip(units[rows], units[columns], strict=True)
    ]
    found = extremes(ufl.as_vector(entries), Pieces.of(grid), lambda e: np.isfinite(e.high - e.low))
    matrix = np.empty((len(units), len(units), grid.size))
    matrix[rows, columns] = matrix[columns, rows] = np.maximum(found.high, -found.low)
    return matrix.sum(axis=1).max(axis=0)
