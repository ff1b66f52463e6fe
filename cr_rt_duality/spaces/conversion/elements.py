"""Which DOLFINx elements can stand for data, and the polynomials in their functions."""

from itertools import product

import basix
import numpy as np
import ufl
from dolfinx import fem

from ...mesh import Grid, lattice
from ...support import Expr, InputError
from ..fields import CellField, collapsed

# "custom" is the family of enriched elements; their set of polynomials is checked as well.
_POLYNOMIAL = {"P", "CR", "RT", "BDM", "N1E", "N2E", "Regge", "HHJ", "bubble", "real", "custom"}


def _is_split(function: fem.Function) -> bool:
    """Whether a function is polynomial on the parts between the midpoints of each cell's edges."""
    return function.ufl_element().family_name == "iso"


def has_parts(function: fem.Function) -> bool:
    """Whether it takes several cell fields to stand for a function."""
    return function.ufl_element().is_mixed or _is_split(function)


def check_element(name: str, function: fem.Function, may_be_split: bool = False) -> None:
    """Refuse a function unless it is known to be one polynomial on each cell, or on each part."""
    element = function.ufl_element()
    if function.x.array.dtype != np.float64:
        raise InputError(f"{name} must be real and in double precision")
    if element.is_mixed:
        kind, advice = "a mixed element", "take one of its parts, as in w.sub(0)"
    elif (may_be_split and _is_split(function)) or (
        element.family_name in _POLYNOMIAL and element.polyset_type == basix.PolysetType.standard
    ):
        return
    else:
        kind = f"the element {element.family_name!r}, which is not one polynomial on each cell"
        advice = "interpolate it into a Lagrange space, on a refined mesh if need be"
    raise InputError(f"{name} has {kind}; {advice}")


def as_mixed(parts: list[Expr]) -> Expr:
    """The vector of all their components, which is how UFL sees a mixed function."""
    return ufl.as_vector([p[i] if i else p for p in parts for i in np.ndindex(p.ufl_shape)])


def as_cell_fields(grid: Grid, name: str, function: fem.Function) -> Expr:
    """A function as a cell field, or as UFL that joins one for each of its parts. Collective."""
    if function.ufl_element().is_mixed:
        return as_mixed([as_cell_fields(grid, name, part) for part in function.split()])
    check_element(name, function, may_be_split=True)
    if not _is_split(function):
        return CellField.of(grid, function)
    function = collapsed(function)
    vertices, weights = np.eye(grid.dim + 1), CellField.barycentric(grid)
    middles = (vertices[:, None] + vertices) / 2
    if grid.dim == 2:
        result = _on_part(grid, function, middles[[0, 1, 2], [1, 2, 0]])
    else:
        # Basix cuts the inner octahedron along the line between the middles of edges 02 and 13.
        quarters = [
            _on_part(grid, function, middles[*zip((0, 2), (1, 3), first, second, strict=True)])
            for first, second in product([(0, 1), (2, 3)], [(0, 3), (1, 2)])
        ]
        across, along = weights[0] + weights[1] > 0.5, weights[0] + weights[3] > 0.5
        result = ufl.conditional(
            across, ufl.conditional(along, *quarters[:2]), ufl.conditional(along, *quarters[2:])
        )
    for weight, corners in zip(weights, middles, strict=True):
        result = ufl.conditional(weight > 0.5, _on_part(grid, function, corners), result)
    return result


def _on_part(grid: Grid, function: fem.Function, corners: np.ndarray) -> CellField:
    """The polynomial that the function is between some barycentric corners."""
    degree = function.ufl_element().embedded_superdegree
    points = (0.75 * lattice(grid.dim, degree) + 0.25 / len(corners)) @ corners
    places = np.zeros((len(points), grid.size, 3))
    places[..., : grid.dim] = np.moveaxis(grid.map.points(points), 0, -1)
    cells = np.tile(np.arange(grid.size, dtype=np.int32), len(points))
    values = function.eval(places.reshape(-1, 3), cells)
    values = values.reshape(len(points), grid.size, *function.ufl_shape)
    return CellField.through(grid, points, np.moveaxis(values, (0, 1), (-2, -1)))
