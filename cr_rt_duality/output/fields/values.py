"""A run's fields as Lagrange functions, and at points."""

import math
import zlib

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from ...mesh import Grid, cells_at
from ...quadrature import Pieces, evaluate, polynomial_degree
from ...spaces import MacroField
from ...support import Expr, InputError, check_count, check_reals, fail_together, largest, smallest
from .functions import Outcome, by_name, split_parts

_HIGHEST_DEGREE = {2: 20, 3: 12}
_ROUNDING = 1e-9


def _field(outcome: Outcome, what: object) -> Expr:
    known = by_name(outcome)
    if not isinstance(what, str) or what not in known:
        raise InputError(f"the result has no field {what!r}; choose one of {', '.join(known)}")
    return known[what]


def _own_degree(grid: Grid, field: Expr) -> int:
    degree = largest(grid.comm, polynomial_degree(grid, field))
    if degree == math.inf:
        parts = (f.ufl_element().embedded_superdegree for f in extract_coefficients(field))
        degree = max([2, *parts])
    return int(min(degree, _HIGHEST_DEGREE[grid.dim]))


def interpolated(outcome: Outcome, what: str, degree: int | None) -> fem.Function:
    """A field in a Lagrange space, which is continuous if the field is meant to be. Collective."""
    grid, field = Grid(outcome.domain.mesh), _field(outcome, what)
    if what == "z" and (parts := split_parts(grid, field)) is not None:
        # It jumps at the very nodes, which would pick a side by chance. So it is projected.
        field = MacroField.broken(grid, parts)
    if degree is None:
        degree = max(_own_degree(grid, field), int(what == "u"))
    degree = check_count("degree", degree, least=0, most=_HIGHEST_DEGREE[grid.dim])
    is_h1 = isinstance(field, fem.Function) and field.ufl_element().sobolev_space == ufl.H1
    if degree and (is_h1 or what == "u"):
        function, jumps = _interpolant(grid, field, what, ("Lagrange", degree))
        if jumps <= _ROUNDING:  # A function of bounded variation may have some.
            return function
    return _interpolant(grid, field, what, ("DG", degree))[0]


def _interpolant(
    grid: Grid, field: Expr, name: str, kind: tuple[str, int]
) -> tuple[fem.Function, float]:
    """The function, and by what share of its size cells disagree on a node."""
    space = fem.functionspace(grid.mesh, (*kind, field.ufl_shape or None))
    function, reference = fem.Function(space, name=name), space.element.interpolation_points
    points = np.column_stack([1 - reference.sum(axis=1), reference])
    points[np.abs(points) < 1e-14] = 0  # `evaluate` has to see which lie on the rim.
    values = evaluate(field, Pieces.of(grid), points)
    values = values.reshape(space.dofmap.bs, len(points), grid.size).T
    nodal, nodes = function.x.array.reshape(-1, space.dofmap.bs), space.dofmap.list[: grid.size]
    nodal[nodes] = values
    function.x.scatter_forward()
    jumps = largest(grid.comm, np.abs(nodal[nodes] - values))
    return function, jumps / (largest(grid.comm, np.abs(values)) or 1)


def _as_points(grid: Grid, points: object) -> np.ndarray:
    wanted = f"points must be an array of real numbers with the shape (n, {grid.dim})"
    with fail_together(grid.comm, is_local=True):
        array = check_reals(points, wanted)
        if array.shape != (0,) and array.shape[1:] != (grid.dim,):
            raise InputError(f"{wanted}, not {array.shape}")
    array = np.ascontiguousarray(array).reshape(-1, grid.dim)
    checksum = zlib.crc32(array)
    if smallest(grid.comm, checksum) != largest(grid.comm, checksum):
        raise InputError("all ranks must give the same points")
    return array


def values_at(outcome: Outcome, points: object, what: str) -> np.ndarray:
    """A field at points, with the mean of the cells that meet there, or NaN. Collective."""
    grid, field = Grid(outcome.domain.mesh), _field(outcome, what)
    points = _as_points(grid, points)
    rows, cells, places = cells_at(grid, points)
    # Each piece is the line from a point to its cell's barycentre, along which limits are taken.
    lines = np.array([places, np.full_like(places, 1 / len(places))])
    values = evaluate(field, Pieces.of(grid)[cells].with_corners(lines), np.array([[1.0, 0.0]]))
    terms = [*values.reshape(math.prod(field.ufl_shape), len(rows)), np.ones(len(rows))]
    sums = np.array([np.bincount(rows, term, len(points)) for term in terms], np.float64)
    grid.comm.Allreduce(MPI.IN_PLACE, sums)
    means = sums[:-1] / np.where(sums[-1] > 0, sums[-1], np.nan)
    return np.ascontiguousarray(means.T).reshape(len(points), *field.ufl_shape)
