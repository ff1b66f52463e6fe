"""How the toolbox takes meshes and fields."""

from dolfinx import fem

from ..data import as_expression
from ..mesh import Grid, Meshlike, unpack
from ..spaces import CellField
from ..support import InputError


def as_grid(mesh: Meshlike) -> Grid:
    """The checked grid of a mesh or domain."""
    return unpack(mesh)[1]


def linear_field(v: fem.Function, family: str) -> CellField:
    """The argument v, which must be a lowest-order DOLFINx function of the given Basix family."""
    element = v.ufl_element() if isinstance(v, fem.Function) else None
    kind = element and (element.family_name, element.embedded_superdegree, element.cell.is_simplex)
    if kind != (family, 1, True):
        raise InputError(f"v must be a DOLFINx Function in the space ({family!r}, 1) on simplices")
    grid = as_grid(v.function_space.mesh)
    return CellField.of(grid, as_expression(grid, v, "v"))
