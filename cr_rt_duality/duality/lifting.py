"""Giving a continuous function the prescribed boundary values, exactly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..mesh.fields import CellField, ContinuousField, lattice
from ..mesh.grid import Grid
from ..parallel import anywhere, largest
from ..quadrature import Expr, Pieces, evaluate, extremes, find_jump, integrate
from .projections import lengths
from .trace import BoundaryPiece, Trace, interpolant_on

if TYPE_CHECKING:
    from ..level import Level


def lifting(level: Level, pieces: list[BoundaryPiece], degree: int) -> Expr:
    """A function of small support that equals datum − interpolant on each piece.

    It uses the data's values in the cells along the boundary. Where these are discontinuous or of
    infinite energy it is zero, and the data count as projected.
    """
    grid, result = level.grid, ufl.zero(*level.shape)
    for number, piece in enumerate(pieces):
        if not anywhere(grid.comm, piece.curved):
            continue
        if not extends(grid, piece, piece.curved, degree):
            level.projected.add(piece.name)
            continue
        # A piece makes up for what earlier ones have added on it. What is left to lift then
        # vanishes where it meets them, so that fading it out there costs finite energy.
        finished = [p.facets for p in pieces[:number]]
        finished += [p.facets & ~p.curved for p in pieces[number + 1 :]]
        interpolant = interpolant_on(grid, piece.expression, strip(grid, piece.curved), degree)
        rest = piece.expression - interpolant - result
        others = np.any([0 * piece.facets, *finished], axis=0)
        result += tapered(grid, _faded(grid, rest, piece.curved, others, piece.size), piece.curved)
    return result


def strip(grid: Grid, facets: np.ndarray) -> np.ndarray:
    """Flags of the cells that touch some facets."""
    return grid.p1.local(grid.p1.closure(facets)).any(axis=0)


def extends(grid: Grid, piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    """Whether a datum's expression is continuous and of finite energy next to some facets."""
    if ufl.algorithms.analysis.extract_type(piece.expression, ufl.FacetNormal):
        return False
    cells = strip(grid, facets)
    interpolant = interpolant_on(grid, piece.expression, cells, degree)
    term = tapered(grid, piece.expression - interpolant, facets)
    return not (
        anywhere(grid.comm, ~np.isfinite(interpolant.coefficients))
        or find_tear(grid, piece.expression, cells, piece.size)
        or not integrate(ufl.grad(term) ** 2, Pieces.of(grid, cells), 0.5, None).is_bounded
    )


def tapered(grid: Grid, w: Expr, facets: np.ndarray) -> Expr:
    """A function that is w on some facets, and zero beyond one layer of cells."""
    hats = ContinuousField(grid, grid.p1, grid.p1.closure(facets).astype(float))
    return restricted(grid, strip(grid, facets), hats * w, 0 * w)


def distance_from(grid: Grid, facets: np.ndarray) -> ContinuousField:
    """A function that is zero on some facets only, and rises to 1 within one layer of cells."""
    # At this degree every face of every cell has a Bernstein polynomial of its own.
    nodes = grid.lagrange(grid.dim)
    return ContinuousField(grid, nodes, 1.0 - nodes.closure(facets))


def _faded(grid: Grid, w: Expr, own: np.ndarray, others: np.ndarray, size: float) -> Expr:
    """A function that is w on some facets and zero on others; w vanishes where the two meet."""
    others = others & strip(grid, own)
    if not anywhere(grid.comm, others) or _vanishes(grid, tapered(grid, w, own), others, size):
        return w
    away = distance_from(grid, others)
    is_near, facets = (away.coefficients == 0).any(axis=0), Pieces.of(grid, own)
    points = (1 - 1e-3) * lattice(grid.dim - 1, 8) + 1e-3 / grid.dim
    limit = 3 * largest(grid.comm, np.abs(evaluate(w / away, facets, points))) * away
    slopes = extremes(ufl.grad(w), facets, lambda found: np.isfinite(found.high - found.low))
    entries = [ufl.max_value(ufl.min_value(e, limit), -limit) for e in (w if w.ufl_shape else [w])]
    clamped = ufl.as_vector(entries) if w.ufl_shape else entries[0]
    is_steep = anywhere(grid.comm, ~np.isfinite([slopes.low, slopes.high]))
    if is_steep or not _vanishes(grid, w - clamped, own & is_near, size):
        # This also fits a root singularity, but is much harder to integrate.
        clamped = w * away / (away + distance_from(grid, own) * (1 - away))
    # The last factor keeps the function continuous on the rim of these cells.
    return w + restricted(grid, is_near, (clamped - w) * (1 - away), 0 * w)


def _vanishes(grid: Grid, w: Expr, facets: np.ndarray, size: float) -> bool:
    """Adaptive quadrature follows kinks and peaks, which a fixed set of samples would miss."""
    pieces, rounding = Pieces.of(grid, facets), (1e-13 * size) ** 2
    squares = integrate(ufl.inner(w, w), pieces, 0.5, None, atol=rounding * grid.extent**pieces.dim)
    return not anywhere(grid.comm, squares.value + squares.error > 4 * rounding * pieces.measures)


def restricted(grid: Grid, cells: np.ndarray, inside: Expr, outside: Expr) -> Expr:
    """One expression on the flagged cells and another elsewhere."""
    return ufl.conditional(CellField.constant(grid, cells) > 0.5, inside, outside)


def find_tear(grid: Grid, expression: Expr, cells: np.ndarray, size: float) -> str | None:
    """Where the expression is discontinuous in or between the flagged cells, or None."""
    sites = Pieces.of(grid, cells)
    fields = ufl.algorithms.extract_coefficients(expression)
    nodes = grid.lagrange(max([1, *(field.degree for field in fields)]))
    values = np.zeros((*expression.ufl_shape, len(nodes.points), grid.size))
    values[..., cells] = evaluate(expression, sites, nodes.points)
    spread = lengths(values - nodes.local(nodes.mean(values, cells.astype(float))), keep=2)
    torn = grid.locate(cells & ~(spread <= 1e-10 * size).all(axis=0))
    return torn or find_jump(expression, sites, size, on_rim=True)


def with_dirichlet_values(level: Level, v: ContinuousField) -> tuple[ContinuousField, Expr]:
    """The function with the interpolant of u_D on the boundary, and the lifting of the rest."""
    trace = Trace(level, "u_D", v.nodes)
    return v.with_nodal(np.where(trace.on, trace.nodal, v.nodal)), lifting(
        level, trace.pieces, v.degree
    )


def admissible(level: Level, v: ContinuousField) -> Expr:
    """The function changed near the Dirichlet boundary so that it equals u_D there."""
    polynomial, rest = with_dirichlet_values(level, v)
    return polynomial + rest
