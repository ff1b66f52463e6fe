"""Users' functions and UFL, moved from the user's mesh to the one that `Domain` has made of it."""

import warnings
from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_coefficients, extract_constants, extract_type

from ...mesh import Grid, Split, flat_twin, split_of
from ...support import Expr, InputError, anywhere, largest, substituted
from ..fields import CellField, collapsed
from .elements import as_mixed
from .fit import HIGHEST_SOUND, Fit, check_invertible
from .tensor_product import TensorProduct

# A function that is this close to a polynomial, relative to its size in the cell, is one.
_ROUNDING = 1e-13


class SplitField(CellField):
    """A function on the parents, as a polynomial on each simplex.

    Attributes:
        order: The degree of its element.
        fit: Unless the field is the function itself, where it comes from.
    """

    def __init__(self, grid: Grid, coefficients: np.ndarray, order: int, fit: Fit | None = None):
        super().__init__(grid, coefficients)
        self.order, self.fit = order, fit

    def in_h_div(self) -> CellField:
        """The field, or if it is a fit, an interpolant with continuous normal components."""
        if self.fit is None:
            return self
        grid, rows = self.grid, self.coefficients.reshape(-1, *self.coefficients.shape[-3:])
        element = basix.ufl.element("BDM", grid.mesh.basix_cell(), max(self.degree, 1))
        function, found = fem.Function(fem.functionspace(grid.mesh, element)), []
        for row in rows:
            function.interpolate(CellField(grid, row).function())
            found.append(CellField.of(grid, function).coefficients)
        return CellField(grid, np.reshape(found, (*self.ufl_shape, *found[0].shape[1:])))


def split_field(grid: Grid, name: str, function: fem.Function) -> SplitField | None:
    """A function as a field, if it lives on the mesh that the grid was split from. Collective."""
    split = split_of(grid.mesh)
    if split is None or function.ufl_function_space().ufl_domain() is not split.source:
        return None
    source = TensorProduct.of(grid, split, name, function)
    if source.degree <= HIGHEST_SOUND and not anywhere(grid.comm, split.is_skew):
        return SplitField(grid, source.as_if_affine(), source.order)
    fit = Fit.close_to(source, name)
    if anywhere(grid.comm, split.is_warped & split.is_outer) or not fit.has_slivers_apart():
        grid.approximated.add("geometry")
    return SplitField(grid, fit.coefficients(), source.order, fit)


def _from_parents(
    grid: Grid, split: Split, name: str, function: fem.Function, is_trace: bool
) -> Expr:
    """A function as UFL on the simplices; a trace counts only on the boundary. Collective."""
    if function.ufl_element().is_mixed:
        return as_mixed([_from_parents(grid, split, name, f, is_trace) for f in function.split()])
    source = TensorProduct.of(grid, split, name, function)
    is_skew = split.is_skew
    if is_trace and not source.is_mapped:
        is_skew = is_skew & split.is_outer & (grid.dim == 3)
    if not anywhere(grid.comm, is_skew):
        return CellField(grid, source.as_if_affine()).function()

    fit = Fit.of(source, source.element.embedded_superdegree)
    sizes = np.abs(source.base) + np.abs(source.rest).max(axis=1)
    misses = fit.inside.heights if is_trace else fit.heights()
    if not source.is_mapped and not anywhere(grid.comm, misses > _ROUNDING * sizes.max(axis=0)):
        return CellField(grid, fit.coefficients()).function()
    if not source.is_mapped and grid.dim == 2:
        check_invertible(split, name)
        return source.formula()
    if name not in grid.approximated:
        warnings.warn(
            f"{name} holds a Function that is no polynomial on these skew cells, and was replaced "
            "by one; for a guarantee, give it as UFL of the coordinates or by regions",
            stacklevel=2,
        )
    grid.approximated.add(name)
    # The fit would jump between cells, which boundary values and obstacles must not.
    return CellField(grid, source.as_if_affine()).function()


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
        expression, split.source, grid.mesh, lambda f: _from_parents(grid, split, name, f, is_trace)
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
