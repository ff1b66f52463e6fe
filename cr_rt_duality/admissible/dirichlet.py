"""Giving a continuous function the prescribed boundary values, exactly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..data.tears import find_tear, is_untorn
from ..data.trace import BoundaryPiece, Trace, interpolant_on
from ..mesh.bernstein import lattice
from ..mesh.grid import Grid
from ..quadrature import Pieces, check_nonnegative, check_zero, evaluate, extremes, integrate
from ..spaces.fields import CellField, ContinuousField
from ..support.expressions import Expr
from ..support.parallel import anywhere, largest

if TYPE_CHECKING:
    from ..adapt.level import Level


def lifting(level: Level, pieces: list[BoundaryPiece], degree: int) -> Expr:
    """A function of small support that equals datum − interpolant on each piece.

    It uses the data's values in the cells along the boundary. Where these are discontinuous or of
    infinite energy it is zero, and the data count as projected.
    """
    grid, result = level.grid, ufl.zero(*level.shape)
    for number, piece in enumerate(pieces):
        if not anywhere(grid.comm, piece.curved):
            continue
        if piece.name in level.projected or not extends(level, piece, piece.curved, degree):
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


def extends(level: Level, piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    """Whether a datum's expression is continuous and of finite energy next to some facets."""
    memo, key = level.setting.memo, f"piece {piece.number} of {piece.name} extends"
    if key not in memo:  # What holds next to the whole piece holds on all finer meshes.
        memo[key] = _extends(level.grid, piece, piece.facets, degree)
    return memo[key] or _extends(level.grid, piece, facets, degree)


def _extends(grid: Grid, piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    if ufl.algorithms.analysis.extract_type(piece.expression, ufl.FacetNormal):
        return False
    cells = strip(grid, facets)
    interpolant = interpolant_on(grid, piece.expression, cells, degree)
    term = tapered(grid, piece.expression - interpolant, facets)
    return (
        not anywhere(grid.comm, ~np.isfinite(interpolant.coefficients))
        and not find_tear(grid, piece.expression, cells, piece.size)
        and is_untorn(grid, piece.expression, cells, piece.size)
        and integrate(ufl.grad(term) ** 2, Pieces.of(grid, cells), 0.5, None).is_bounded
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
    if not anywhere(grid.comm, others):
        return w
    if check_zero(tapered(grid, w, own), Pieces.of(grid, others), size).is_proven:
        return w
    away = distance_from(grid, others)
    is_near = (away.coefficients == 0).any(axis=0)
    entries = list(w) if w.ufl_shape else [w]
    if (limit := _envelope(entries, away, Pieces.of(grid, own & is_near), size)) is not None:
        entries = [ufl.max_value(ufl.min_value(e, limit), -limit) for e in entries]
        clamped = ufl.as_vector(entries) if w.ufl_shape else entries[0]
    else:
        # This also fits a root singularity, but is much harder to integrate. If w does not vanish
        # where the facets meet, its energy is infinite, and so gets no bound.
        clamped = w * away / (away + distance_from(grid, own) * (1 - away))
    # The last factor keeps the function continuous on the rim of these cells.
    return w + restricted(grid, is_near, (clamped - w) * (1 - away), 0 * w)


def _envelope(entries: list[Expr], away: Expr, facets: Pieces, size: float) -> Expr | None:
    """A multiple of `away` that is proven to lie above the size of each entry on the facets."""
    grid, w = facets.grid, ufl.as_vector(entries)
    points = (1 - 1e-3) * lattice(grid.dim - 1, 8) + 1e-3 / grid.dim
    sampled = 3 * max(largest(grid.comm, np.abs(evaluate(w / away, facets, points))), 0)
    slopes = extremes(ufl.grad(w), facets, lambda found: np.isfinite(found.high - found.low))
    steepest = largest(grid.comm, np.abs([slopes.low, slopes.high]) * grid.diameters[facets.cells])
    for factor in (f for f in (sampled, 3 * steepest, 30 * steepest) if 0 <= f < np.inf):
        margins = ufl.as_vector([factor * away + sign * e for e in entries for sign in (1, -1)])
        if check_nonnegative(margins, facets, size + factor / 10).is_proven:
            return factor * away
    return None


def restricted(grid: Grid, cells: np.ndarray, inside: Expr, outside: Expr) -> Expr:
    """One expression on the flagged cells and another elsewhere."""
    return ufl.conditional(CellField.constant(grid, cells) > 0.5, inside, outside)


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
