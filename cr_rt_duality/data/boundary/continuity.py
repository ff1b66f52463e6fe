"""Whether an expression is continuous in and between some cells."""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from ...mesh import Grid
from ...quadrature import (
    Pieces,
    Tolerance,
    Verdict,
    check_within,
    evaluate,
    find_jump,
    is_continuous,
    polynomial_degree,
    translate,
)
from ...spaces import CellField
from ...support import Expr, InputError, anywhere, expanded, largest, lengths, substituted
from .parts import BoundaryData

# Up to this degree, values at the nodes decide.
_NODAL_DEGREE = 8


def check_continuity(
    grid: Grid, expression: Expr, cells: np.ndarray, tolerance: Tolerance
) -> tuple[str | None, bool]:
    """In and between the flagged cells: where a jump is seen, and whether one is ruled out."""
    if (degree := polynomial_degree(grid, expression)) <= _NODAL_DEGREE:
        where = _jump_at_nodes(grid, expression, int(degree), cells, tolerance)
        return where, not where
    fields, pieces = extract_coefficients(expression), Pieces.of(grid, cells)
    degree = max([1, *(field.degree for field in fields)])
    where = _jump_at_nodes(grid, expression, degree, cells, tolerance)
    verdicts = _across_regions(grid, expression, cells, tolerance)
    for facets, verdict in verdicts:
        where = where or facets[verdict.refuted].locate()
    if where := where or find_jump(expression, pieces, tolerance, on_rim=True):
        return where, False
    for field in {*fields, *extract_type(expanded(expression), ufl.classes.Grad)}:
        degree, size = int(polynomial_degree(grid, field)), _size(grid, field)
        is_by_cell = isinstance(field, CellField) and degree == 0
        if not is_by_cell and _jump_at_nodes(grid, field, degree, cells, Tolerance.of(size, size)):
            return None, False
    return None, all(verdict.is_proven for _, verdict in verdicts) and is_continuous(
        expression, pieces, _inner_facets(grid, cells), tolerance
    )


def check_equal(one: Expr, other: Expr, pieces: Pieces, tolerance: Tolerance) -> Verdict:
    """Whether two formulas agree on some pieces."""
    both = translate(pieces.grid, ufl.as_tensor([one, other]))
    return check_within(one - other, pieces, tolerance.on(both, pieces), sides=2)


def jump_refusal(datum: BoundaryData, where: str, pieces: Sequence[int] = ()) -> InputError:
    """The refusal of a jump, with the numbers of the pieces that meet there."""
    names = [datum.labels[number] for number in pieces if number < len(datum.labels)]
    place = f"at {where}, where {' and '.join(names)} meet" if len(names) > 1 else f"near {where}"
    why = "Bounds need continuous values"
    if datum.forbids_jumps:
        why = "The gradient grows like 1/r towards such a place, so the energy is infinite"
    if datum.pieces[0][1].ufl_shape:
        advice = "for example, let a lid's speed fall to zero at its ends, as 4*x*(1-x) does"
    else:
        advice = "let the values pass from one to the other over a short distance"
        if datum.name == "u_D":
            advice += ", or leave a gap between them that is not Dirichlet. For heat, a large "
            advice += "robin with that value as ambient can also stand for a side"
    return InputError(f"{datum.name} jumps along the boundary {place}. {why}. Smooth it: {advice}")


def _size(grid: Grid, field: Expr) -> float:
    return largest(grid.comm, np.abs(evaluate(field, Pieces.of(grid), np.eye(grid.dim + 1))))


def _jump_at_nodes(
    grid: Grid, expression: Expr, degree: int, cells: np.ndarray, tolerance: Tolerance
) -> str | None:
    nodes = grid.lagrange(max(degree, 1))
    values = np.zeros((*expression.ufl_shape, len(nodes.points), grid.size))
    values[..., cells] = evaluate(expression, Pieces.of(grid, cells), nodes.points)
    spread = lengths(values - nodes.local(nodes.mean(values, cells.astype(float))), keep=2)
    allowed = np.full(spread.shape, tolerance.least)
    if anywhere(grid.comm, spread[:, cells] > tolerance.least):
        tape = translate(grid, expression)
        allowed[:, cells] = tolerance.at_nodes(tape, Pieces.of(grid, cells), nodes.points)
        allowed = nodes.local(nodes.max(allowed))
    return grid.locate(cells & ~(spread <= allowed).all(axis=0))


def _inner_facets(grid: Grid, cells: np.ndarray) -> np.ndarray:
    return grid.cr.local(grid.cr.sum(cells[None]) == 2)


def _across_regions(
    grid: Grid, expression: Expr, cells: np.ndarray, tolerance: Tolerance
) -> list[tuple[Pieces, Verdict]]:
    """Whether the values on facets stay if cell-wise constants take those of the other side."""
    constants = [field for field in extract_coefficients(expression) if field.degree == 0]
    sums = {field: grid.cr.local(grid.cr.sum(field.coefficients)) for field in constants}
    inner, verdicts = _inner_facets(grid, cells), []
    for number in range(grid.dim + 1):
        flags, beyond = np.zeros_like(inner), {}
        for field in constants:
            own = field.coefficients[..., 0, :]
            beyond[field] = CellField.constant(grid, other := sums[field][..., number, :] - own)
            flags[number] |= inner[number] & (lengths(other - own) > 0)
        if anywhere(grid.comm, flags):
            facets, across = Pieces.of(grid, flags), substituted(expression, beyond)
            verdicts.append((facets, check_equal(expression, across, facets, tolerance)))
    return verdicts
