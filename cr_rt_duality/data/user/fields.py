"""Fields that users pass as arguments."""

from collections.abc import Callable

import ufl

from ...mesh import Grid
from ...quadrature import Evaluator
from ...spaces import CellField, in_plane
from ...support import Expr, InputError
from .formulas import as_formula
from .given import Shape

type Field = Expr | float | Callable[[Expr], object]


def as_expression(grid: Grid, field: Field, name: str, shape: Shape | None = None) -> Expr:
    """A field as UFL on the grid's mesh, of a shape if that is given."""
    expression = in_plane(grid, name, as_formula(name, field, grid))
    if any(d is not grid.mesh.ufl_domain() for d in ufl.domain.extract_domains(expression)):
        raise InputError(f"{name} is defined on another mesh")
    if isinstance(expression, ufl.classes.Condition):
        raise InputError(f"{name} is a comparison: put it in ufl.conditional(…, 1, 0)")
    if shape is not None and expression.ufl_shape != shape:
        raise InputError(f"{name} must have the shape {shape}, not {expression.ufl_shape}")
    return expression


def as_differentiable(grid: Grid, field: Field, name: str, shape: Shape) -> Expr:
    """Likewise, for UFL's derivatives, which refuse plain numbers."""
    expression = as_expression(grid, field, name, shape)
    if ufl.domain.extract_domains(expression):
        return expression
    return CellField.constant(grid, Evaluator(grid, expression)())
