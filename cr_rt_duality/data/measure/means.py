"""The projections of data on constants, with their quadrature errors."""

from collections.abc import Iterable

import numpy as np

from ...mesh import Grid, degree_of, exponents
from ...quadrature import Integrals, Pieces, integrate, sampled
from ...spaces import CellField, from_modes, moment_rule
from ...support import Expr, InputError, anywhere, lengths

# Pairs of facet flags and an expression.
type Piecewise = list[tuple[np.ndarray, Expr]]


def nonzero_pieces(
    grid: Grid, pieces: Iterable[tuple[np.ndarray | None, Expr]]
) -> list[tuple[Pieces, Expr]]:
    """The facets, or for None all cells, of those that are neither zero nor empty. Collective."""
    return [
        (Pieces.of(grid, flags), expression)
        for flags, expression in pieces
        if expression != 0 and (flags is None or anywhere(grid.comm, flags))
    ]


def _accurately(
    expression: Expr, pieces: Pieces, name: str, rtol: float | None, degree: int, rigorous: bool
) -> Integrals:
    grid = pieces.grid
    # Nine digits are asked for only where a decision hangs on them.
    effort = 20 if rtol and rtol < 1e-9 else 1
    # The error of a mean should stay well below the discretisation error, of order h^degree.
    rtol = rtol or max(1e-4 * grid.global_size ** (-degree / grid.dim), 1e-11)
    integrals = integrate(
        expression, pieces, rtol, name, rigorous=rigorous, may_be_unknown=True, effort=effort
    )
    if integrals.seems_infinite:
        where = pieces[np.isinf(lengths(integrals.error))].locate()
        raise InputError(f"{name} is too singular to be integrated near {where}")
    return integrals


def cell_means(
    grid: Grid,
    expression: Expr,
    name: str,
    rtol: float | None = None,
    rigorous: bool = True,
    degree: int = 1,
) -> tuple[np.ndarray, np.ndarray]:
    """The projection Π_h, and the size of its quadrature error, which may be infinite."""
    integrals = _accurately(expression, Pieces.of(grid), name, rtol, degree, rigorous)
    return integrals.value / grid.map.volumes, lengths(integrals.error) / grid.map.volumes


def piecewise_constant(grid: Grid, expression: Expr, name: str) -> CellField:
    """What stands in for a datum that cannot be bounded."""
    return CellField.constant(grid, cell_means(grid, expression, name, rigorous=False)[0])


def with_means(grid: Grid, expression: Expr, means: np.ndarray, degree: int) -> CellField:
    """Roughly the projection of a datum on a degree, with exactly these means."""
    if degree == 0:
        return CellField.constant(grid, means)
    points, tests = moment_rule(grid.dim, degree, 2 * degree + 3)
    moments = tests[1:] @ sampled(expression, Pieces.of(grid), points)
    return CellField(grid, means[..., None, :] + from_modes(grid.dim, degree)[:, 1:] @ moments)


def facet_means(
    grid: Grid, pieces: Piecewise, name: str, rtol: float | None = None, degree: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The projection π_h on the flagged facets, zero on others, and its quadrature error."""
    means = np.zeros((*pieces[0][1].ufl_shape, grid.dim + 1, grid.size))
    errors = np.zeros(means.shape[-2:])
    for facets, expression in nonzero_pieces(grid, pieces):
        integrals = _accurately(expression, facets, name, rtol, degree, True)
        means[..., facets.facets, facets.cells] = integrals.value / facets.measures
        errors[facets.facets, facets.cells] = lengths(integrals.error) / facets.measures
    return means, errors


def by_facet_number(grid: Grid, flags: np.ndarray, coefficients: np.ndarray) -> Piecewise:
    """A datum on the flagged facets, from a field for each: (*shape, dim + 1, basis, cells)."""
    numbers = np.arange(grid.dim + 1)[:, None]
    fields = (CellField(grid, coefficients[..., i, :, :]) for i in range(grid.dim + 1))
    return [(flags & (numbers == i), field) for i, field in enumerate(fields)]


def field_on(pieces: Pieces, facet: int | None, coefficients: np.ndarray) -> CellField:
    """The field with these coefficients on some cells, or facets of one number, and else zeros."""
    grid, indices = pieces.grid, exponents(pieces.grid.dim, degree_of(coefficients, pieces.dim))
    rows = np.arange(len(indices)) if facet is None else np.flatnonzero(indices[:, facet] == 0)
    whole = np.zeros((*coefficients.shape[:-2], len(indices), grid.size))
    whole[..., rows[:, None], pieces.cells] = coefficients
    return CellField(grid, whole)
