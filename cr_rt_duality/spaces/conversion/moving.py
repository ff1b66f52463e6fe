"""Users' functions and UFL, moved from the user's mesh to the one that `Domain` has made of it."""

from collections.abc import Callable

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type

from ...mesh import Grid, flat_twin, split_of
from ...support import Expr, InputError, largest, substituted
from ..fields import collapsed
from .split import from_parents


def in_plane(grid: Grid, name: str, expression: Expr, on_boundary: bool = False) -> Expr:
    """The expression on the grid, if that was flattened or split from its mesh. Collective.

    Args:
        on_boundary: Whether only its values on the boundary count.
    """
    expression, split = without_z(grid, name, expression), split_of(grid.mesh)
    if split is None or split.source not in ufl.domain.extract_domains(expression):
        return expression
    is_trace = on_boundary and not extract_type(expression, ufl.classes.CompoundDerivative)
    return _moved(
        expression, split.source, grid.mesh, lambda f: from_parents(grid, split, name, f, is_trace)
    )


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

    def copied(function: fem.Function) -> fem.Function:
        if not _is_unmapped((source := collapsed(function)).ufl_element()):
            raise refusal
        copy = fem.Function(fem.functionspace(mesh, source.ufl_element()), dtype=source.dtype)
        dofmap = copy.function_space.dofmap
        to, of = (f.x.array.reshape(-1, dofmap.bs) for f in (copy, source))
        to[dofmap.list] = of[source.function_space.dofmap.list]
        return copy

    height = largest(grid.comm, spatial.ufl_cargo().geometry.x[:, 2])
    return _moved(expression, spatial, mesh, copied, height)


def _moved(
    expression: Expr, source: ufl.Mesh, mesh: Mesh, move: Callable, height: float | None = None
) -> Expr:
    """With the mesh in place of the source, each of whose functions `move` takes there."""
    x, normal = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    if height is not None:
        x, normal = ufl.as_vector([*x, height]), ufl.as_vector([*normal, 0])
    new = {ufl.SpatialCoordinate(source): x, ufl.FacetNormal(source): normal}
    for constant in extract_constants(expression):
        new[constant] = fem.Constant(mesh, constant.value)
    for f in extract_coefficients(expression):
        if isinstance(f, fem.Function) and f.ufl_function_space().ufl_domain() is source:
            new[f] = move(f)
    return substituted(expression, new)


def _is_unmapped(element: ufl.AbstractFiniteElement) -> bool:
    parts = element.sub_elements
    return all(map(_is_unmapped, parts)) if parts else element.pullback == ufl.identity_pullback
