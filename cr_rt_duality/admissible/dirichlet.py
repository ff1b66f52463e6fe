"""The constraint v = u_D on the Dirichlet boundary, exactly:

    v = v_h + (u_D − I_h u_D) · Σ hat functions of the Dirichlet vertices.

This is continuous and of finite energy if the formula of u_D is, in the cells along the boundary.
"""

from functools import partial

import numpy as np
import ufl

from ..data import (
    BoundaryData,
    BoundaryPiece,
    find_tear,
    interpolant_on,
    is_untorn,
    miss_of,
    trace_of,
)
from ..mesh import Grid, lattice
from ..quadrature import Pieces, check_nonnegative, check_zero, evaluate, extremes
from ..spaces import ContinuousField, restricted
from ..support import Expr, anywhere, largest
from .blending import blended, has_finite_energy
from .pair import Primal


def with_dirichlet_values(v: ContinuousField, u_D: BoundaryData) -> Primal:
    """The function changed near the Dirichlet boundary so that it equals u_D there."""
    trace = trace_of(u_D, v.nodes)
    rest, projected = lifting(trace.pieces, v.degree)
    return Primal(trace.imposed_on(v) + rest, projected, miss=miss_of(trace), lifting=rest)


def lifting(pieces: list[BoundaryPiece], degree: int) -> tuple[Expr, frozenset[str]]:
    """A function of small support that equals datum − interpolant on each piece.

    Returns:
        The function, and the names of the data that it leaves out since they do not extend.
    """
    grid, projected = pieces[0].datum.boundary.grid, set[str]()
    result = ufl.zero(*pieces[0].expression.ufl_shape)
    for number, piece in enumerate(pieces):
        if not anywhere(grid.comm, piece.curved):
            continue
        if piece.datum.name in projected or not extends(piece, piece.curved, degree):
            projected.add(piece.datum.name)
            continue
        # A piece makes up for what earlier ones have added on it. What is left to lift then
        # vanishes where it meets them, so that fading it out there costs finite energy.
        finished = [p.facets for p in pieces[:number]]
        finished += [p.facets & ~p.curved for p in pieces[number + 1 :]]
        interpolant = interpolant_on(grid, piece.expression, grid.strip(piece.curved), degree)
        rest = piece.expression - interpolant - result
        others = np.any([0 * piece.facets, *finished], axis=0)
        smooth = blended(rest, piece, others) if piece.datum.degree > 1 or grid.dim == 3 else None
        if smooth is None:
            smooth = tapered(
                grid, _faded(grid, rest, piece.curved, others, piece.size), piece.curved
            )
        result += smooth
    return result, frozenset(projected)


def extends(piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    """Whether a datum's expression is continuous and of finite energy next to some facets."""
    boundary, fact = piece.datum.boundary, f"piece {piece.number} of {piece.datum.name} extends"
    check = partial(_extends, boundary.grid, piece, degree=degree)
    # What holds next to the whole piece holds on all finer meshes.
    return not piece.datum.is_replaced and (
        boundary.once(fact, lambda: check(piece.facets)) or check(facets)
    )


def _extends(grid: Grid, piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    if ufl.algorithms.analysis.extract_type(piece.expression, ufl.FacetNormal):
        return False
    cells = grid.strip(facets)
    interpolant = interpolant_on(grid, piece.expression, cells, degree)
    # A polynomial does not change whether the energy is finite, but makes that harder to see.
    term = tapered(
        grid, piece.expression - interpolant_on(grid, piece.expression, cells, 1), facets
    )
    return (
        not anywhere(grid.comm, ~np.isfinite(interpolant.coefficients))
        and not find_tear(grid, piece.expression, cells, piece.size)
        and is_untorn(grid, piece.expression, cells, piece.size)
        and has_finite_energy(term, Pieces.of(grid, cells))
    )


def tapered(grid: Grid, w: Expr, facets: np.ndarray) -> Expr:
    """A function that is w on some facets, and zero beyond one layer of cells."""
    hats = ContinuousField(grid, grid.p1, grid.p1.closure(facets).astype(float))
    return restricted(grid, grid.strip(facets), hats * w, 0 * w)


def distance_from(grid: Grid, facets: np.ndarray) -> ContinuousField:
    """A function that is zero on some facets only, and rises to 1 within one layer of cells."""
    # At this degree every face of every cell has a Bernstein polynomial of its own.
    nodes = grid.lagrange(grid.dim)
    return ContinuousField(grid, nodes, 1.0 - nodes.closure(facets))


def _faded(grid: Grid, w: Expr, own: np.ndarray, others: np.ndarray, size: float) -> Expr:
    """A function that is w on some facets and zero on others; w vanishes where the two meet."""
    others = others & grid.strip(own)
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
