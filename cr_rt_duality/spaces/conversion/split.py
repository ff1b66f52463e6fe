"""Users' functions on quadrilaterals and hexahedra, moved to the simplices."""

import warnings

import basix.ufl
import numpy as np
from dolfinx import fem

from ...mesh import Grid, Split, split_of
from ...support import Expr, anywhere
from ..fields import CellField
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


def from_parents(
    grid: Grid, split: Split, name: str, function: fem.Function, is_trace: bool
) -> Expr:
    """A function as UFL on the simplices; a trace counts only on the boundary. Collective."""
    if function.ufl_element().is_mixed:
        return as_mixed([from_parents(grid, split, name, f, is_trace) for f in function.split()])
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
