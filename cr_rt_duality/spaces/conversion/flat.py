"""Users' functions and UFL, moved from the user's mesh to the one that `Domain` has made of it."""

import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type

from ...mesh import Grid, flat_twin, split_of
from ...support import Expr, InputError, largest, substituted
from .split import on_simplices


def in_plane(grid: Grid, name: str, expression: Expr, on_boundary: bool = False) -> Expr:
    """The expression on the grid, if that was flattened or split from its mesh. Collective.

    Args:
        on_boundary: Whether only its values on the boundary count.
    """
    return on_simplices(grid, name, without_z(grid, name, expression), on_boundary)


def without_z(grid: Grid, name: str, expression: Expr) -> Expr:
    """The first of those two steps: from a flat mesh with three coordinates to the plane."""
    plane = split.source if (split := split_of(grid.mesh)) else grid.mesh.ufl_domain()
    twins = {d: flat_twin(d) for d in ufl.domain.extract_domains(expression)}
    found = [(d, twin) for d, twin in twins.items() if twin and twin.ufl_domain() is plane]
    if not found:
        return expression
    spatial, mesh = found[0]
    refusal = InputError(
        f"{name} has derivatives, or an element other than Lagrange or Crouzeix–Raviart, on a flat "
        "mesh with three coordinates; give that mesh two, as with gdim=2 in dolfinx.io.gmsh"
    )
    if extract_type(expression, ufl.classes.CompoundDerivative):
        raise refusal
    height = largest(grid.comm, spatial.ufl_cargo().geometry.x[:, 2])
    new = {
        ufl.SpatialCoordinate(spatial): ufl.as_vector([*ufl.SpatialCoordinate(mesh), height]),
        ufl.FacetNormal(spatial): ufl.as_vector([*ufl.FacetNormal(mesh), 0]),
    }
    for constant in extract_constants(expression):
        new[constant] = fem.Constant(mesh, constant.value)
    for function in extract_coefficients(expression):
        if (
            isinstance(function, fem.Function)
            and function.ufl_function_space().ufl_domain() is spatial
        ):
            is_part = len(function.function_space.component())
            source = function.collapse() if is_part else function
            if not _is_unmapped(source.ufl_element()):
                raise refusal
            space = fem.functionspace(mesh, source.ufl_element())
            new[function] = fem.Function(space, dtype=source.dtype)
            to, of = (f.x.array.reshape(-1, space.dofmap.bs) for f in (new[function], source))
            to[space.dofmap.list] = of[source.function_space.dofmap.list]
    return substituted(expression, new)


def _is_unmapped(element: ufl.AbstractFiniteElement) -> bool:
    parts = element.sub_elements
    return all(map(_is_unmapped, parts)) if parts else element.pullback == ufl.identity_pullback
