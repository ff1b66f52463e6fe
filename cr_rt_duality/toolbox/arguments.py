"""How the toolbox takes meshes and fields."""

from collections.abc import Callable

import ufl
from dolfinx import fem

from ..data import Shape, as_formula
from ..mesh import Grid, Meshlike, unpack
from ..quadrature import Evaluator
from ..spaces import CellField, in_plane
from ..support import Expr, InputError

type Field = Expr | float | Callable[[Expr], object]


def as_grid(mesh: Meshlike) -> Grid:
    """The checked grid of a mesh or domain."""
    return unpack(mesh)[1]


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


def linear_field(v: fem.Function, family: str) -> CellField:
    """The argument v, which must be a lowest-order DOLFINx function of the given Basix family."""
    element = v.ufl_element() if isinstance(v, fem.Function) else None
    kind = element and (element.family_name, element.embedded_superdegree, element.cell.is_simplex)
    if kind != (family, 1, True):
        raise InputError(f"v must be a DOLFINx Function in the space ({family!r}, 1) on simplices")
    grid = as_grid(v.function_space.mesh)
    return CellField.of(grid, as_expression(grid, v, "v"))
