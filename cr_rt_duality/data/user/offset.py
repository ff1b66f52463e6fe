"""Taking a large constant off the unknown, so that kelvin and pascal cost no digits.

If the energy sees only differences of v, then v − offset solves the same problem with the offset
taken off u_D and its like, and the energy changes by the work of the loads on the offset.
"""

import math
from collections.abc import Sequence

import numpy as np
import ufl

from ...mesh import Grid, lattice
from ...quadrature import Pieces, sampled
from ...spaces import CellField, ContinuousField, MacroField
from ...support import Expr, largest, smallest
from .formulas import as_tensor


def common_offset(grid: Grid, values: np.ndarray) -> float:
    """A common part of the values that is large beside their contrast, and would drown it."""
    low, high = smallest(grid.comm, values), largest(grid.comm, values)
    return low if math.isfinite(low) and max(low, -high) > high - low else 0.0


def samples_of(grid: Grid, pieces: Sequence[tuple[np.ndarray | None, Expr]]) -> np.ndarray:
    """Some values of a datum on its cells or facets: (*shape, values)."""
    found = []
    for flags, expression in pieces:
        sites = Pieces.of(grid, flags)
        points = 0.99 * lattice(sites.dim, 2) + 0.01 / (sites.dim + 1)
        values = sampled(expression, sites, points)
        found.append(values.reshape(*values.shape[:-2], len(points) * len(sites)))
    return np.concatenate(found, axis=-1)


def offset_of(grid: Grid, values: np.ndarray) -> np.ndarray:
    """The common offset of each component, with no digits that depend on the ranks."""
    offset = np.zeros(values.shape[:-1])
    for index in np.ndindex(offset.shape):
        if low := common_offset(grid, values[index]):
            contrast = largest(grid.comm, values[index]) - low
            unit = 2.0 ** math.floor(math.log2(contrast / 4)) if contrast > 1e-12 * abs(low) else 0
            offset[index] = round(low / unit) * unit if unit else low
    return offset


def _terms(scalar: Expr) -> tuple[list[float], list[Expr]]:
    """The numbers in a sum, and its other terms."""
    numbers, others, pending = [], [], [scalar]
    while pending:
        if isinstance(term := pending.pop(), ufl.classes.Sum):
            pending += term.ufl_operands
        elif isinstance(term, ufl.classes.RealValue):
            numbers.append(float(term))
        else:
            others.append(term)
    return numbers, others[::-1]


def constant_term(expression: Expr) -> float:
    """The size of the numbers that are added in a formula, whose rounding its values show."""
    entries = list(expression) if expression.ufl_shape else [expression]
    return max(abs(math.fsum(_terms(entry)[0])) for entry in entries)


def less(expression: Expr, offset: np.ndarray) -> Expr:
    """The difference. A number that the formula adds cancels before anything is rounded."""
    if expression.ufl_shape:
        return ufl.as_vector([less(*pair) for pair in zip(expression, offset, strict=True)])
    numbers, others = _terms(expression)
    if not numbers:
        return expression - float(offset)
    return sum(others, ufl.zero()) + math.fsum([*numbers, -float(offset)])


def plus(v: Expr, offset: np.ndarray) -> Expr:
    """The sum, which is a field of the same kind if v is one."""
    if not offset.any():
        return v
    added = offset[..., None, None]
    if isinstance(v, MacroField):
        rim = CellField(v.grid, v.coefficients + added)
        return MacroField(rim, [part.coefficients + added for part in v.parts])
    if isinstance(v, ContinuousField):
        return v.with_nodal(v.nodal + offset[..., None])
    if isinstance(v, CellField):
        return CellField(v.grid, v.coefficients + added)
    return v + as_tensor(offset)
