"""The constraint v = u_D on the Dirichlet boundary, exactly:

    v = v_h + (u_D − I_h u_D) · Σ hat functions of the Dirichlet vertices.

This is continuous and of finite energy if the formula of u_D is, in the cells along the boundary.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

from ..data import BoundaryData, BoundaryPiece, check_continuity, interpolant_on, trace_of
from ..mesh import Grid, lattice
from ..quadrature import Extremes, Pieces, check_zero, evaluate, extremes, integrate
from ..spaces import ContinuousField, restricted
from ..support import Expr, anywhere, largest, lengths, total
from .blending import blended, has_finite_energy
from .pair import Primal

# The shares of a datum's size by which a lifting may miss it, and that need no sharper bound.
_ACCEPTED, _NEGLIGIBLE = 1e-11, 2e-13
_FEW_PIECES = 8


class Lifting(NamedTuple):
    """A function of small support that equals datum − interpolant on each piece.

    Attributes:
        projected: The names of the data that it leaves out since they do not extend.
        miss: By how much it is off on each cell's facets, where pieces meet.
    """

    function: Expr
    projected: frozenset[str]
    miss: np.ndarray | float


def with_dirichlet_values(v: ContinuousField, u_D: BoundaryData) -> Primal:
    """The function changed near the Dirichlet boundary so that it equals u_D there."""
    trace = trace_of(u_D, v.nodes)
    rest, projected, miss = lifting(trace.pieces, v.degree)
    v, is_missed = trace.imposed_on(v), np.zeros(v.grid.size, bool)
    for piece in trace.pieces:
        facets, cells = np.nonzero(piece.facets)
        if rest == 0 and isinstance(piece.expression, ufl.classes.RealValue | ufl.classes.Zero):
            values = v.nodal[..., v.nodes.of_facets(facets, cells)]
            value = 0.0 if piece.expression == 0 else float(piece.expression)
            cells = cells[(values != value).any(axis=tuple(range(values.ndim - 1)))]
        is_missed[cells] = True
    miss = trace.miss() + miss
    return Primal(v + rest, projected, miss=miss, polynomial=v, lifting=rest, is_missed=is_missed)


def lifting(pieces: list[BoundaryPiece], degree: int) -> Lifting:
    """Lift what the interpolants of a degree leave of some boundary data."""
    grid, projected = pieces[0].datum.boundary.grid, set[str]()
    zero, miss = ufl.zero(*pieces[0].expression.ufl_shape), np.zeros(())
    pending = [piece for piece in pieces if anywhere(grid.comm, piece.inexact)]
    finished = np.any([piece.facets & ~piece.inexact for piece in pieces], axis=0)
    terms: list[tuple[np.ndarray, Expr]] = []
    for piece, cells in _in_rounds(grid, pending):
        # A piece makes up for what earlier ones have added on it. What is left to lift then
        # vanishes where it meets them, so that fading it out there costs finite energy.
        others, finished = finished & ~piece.facets, finished | piece.facets
        if piece.datum.name in projected or not extends(piece, piece.inexact, degree):
            projected.add(piece.datum.name)
            continue
        earlier = sum((term for strip, term in terms if anywhere(grid.comm, strip & cells)), zero)
        rest = piece.expression - interpolant_on(grid, piece.expression, cells, degree) - earlier
        is_blended = piece.datum.scheme.keeps_order or grid.dim == 3
        smooth = blended(rest, piece, others) if is_blended else None
        if smooth is None:
            faded, off = _faded(grid, rest, piece, others)
            smooth, miss = tapered(grid, faded, piece.inexact), miss + off
        terms.append((cells, smooth))
    result = sum((term for _, term in terms), zero)
    return Lifting(result, frozenset(projected), miss if miss.ndim else 0.0)


def _in_rounds(grid: Grid, pieces: list[BoundaryPiece]) -> list[tuple[BoundaryPiece, np.ndarray]]:
    """The pieces with their strips of cells. Of many, those that are apart come first.

    In a row, each one's formula would hold those of all before it.
    """
    pending = [(piece, grid.strip(piece.inexact)) for piece in pieces]
    found: list[tuple[BoundaryPiece, np.ndarray]] = []
    while len(pending) > _FEW_PIECES:
        taken, later = np.zeros(grid.size, bool), found[:0]
        for piece, cells in pending:
            is_apart = not anywhere(grid.comm, taken & cells)
            (found if is_apart else later).append((piece, cells))
            taken |= cells & is_apart
        pending = later
    return found + pending


def size_if_zero(
    w: Expr, facets: np.ndarray, datum: BoundaryData, size: float
) -> np.ndarray | None:
    """If w counts as zero on some facets, its root mean square on those of each cell; else None.

    An enclosure of its values would be wider than the rounding that it usually is.
    """
    grid = datum.boundary.grid
    sites, misses = Pieces.of(grid, facets), np.zeros(facets.shape)
    if not check_zero(w, sites, size).is_proven:
        return None
    atol = (datum.rounding * size / 4) ** 2 * total(grid.comm, sites.measures)
    squares = integrate(ufl.inner(w, w), sites, 0.5, None, atol=atol, effort=0.1)
    found = np.sqrt(np.abs(squares.value + squares.error) / sites.measures)
    misses[facets] = np.fmin(found, _ACCEPTED * size * np.sqrt(np.prod(w.ufl_shape)))
    return misses.max(axis=0)


def extends(piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    """Whether a datum's expression is continuous and of finite energy next to some facets."""
    boundary, fact = piece.datum.boundary, f"piece {piece.number} of {piece.datum.name} extends"
    if piece.datum.is_replaced or extract_type(piece.expression, ufl.FacetNormal):
        return False
    check = partial(_extends, boundary.grid, piece, degree=degree)
    # What holds next to the whole piece holds on all finer meshes.
    return boundary.once(fact, lambda: check(piece.facets)) or check(facets)


def _extends(grid: Grid, piece: BoundaryPiece, facets: np.ndarray, degree: int) -> bool:
    cells = grid.strip(facets)
    interpolant = interpolant_on(grid, piece.expression, cells, degree)
    # A polynomial does not change whether the energy is finite, but makes that harder to see.
    curved = piece.expression - interpolant_on(grid, piece.expression, cells, 1)
    return (
        not anywhere(grid.comm, ~np.isfinite(interpolant.coefficients))
        and check_continuity(grid, piece.expression, cells, piece.tolerance)[1]
        and has_finite_energy(tapered(grid, curved, facets), Pieces.of(grid, cells))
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


def _faded(
    grid: Grid, w: Expr, piece: BoundaryPiece, others: np.ndarray
) -> tuple[Expr, np.ndarray | float]:
    """A function that is w on a piece's curved facets and zero on others, and its miss.

    Where the two meet, w vanishes.
    """
    own, size = piece.inexact, piece.size
    others = others & grid.strip(own)
    if not anywhere(grid.comm, others):
        return w, 0.0
    if (miss := size_if_zero(tapered(grid, w, own), others, piece.datum, size)) is not None:
        return w, miss
    away = distance_from(grid, others)
    is_near = (away.coefficients == 0).any(axis=0)
    entries = list(w) if w.ufl_shape else [w]
    misses = np.zeros(own.shape)
    if envelope := _envelope(entries, away, Pieces.of(grid, own & is_near), size):
        limit, misses[own & is_near] = envelope
        entries = [ufl.max_value(ufl.min_value(e, limit), -limit) for e in entries]
        clamped = ufl.as_vector(entries) if w.ufl_shape else entries[0]
    else:
        # This also fits a root singularity, but is much harder to integrate. If w does not vanish
        # where the facets meet, its energy is infinite, and so gets no bound.
        clamped = w * away / (away + distance_from(grid, own) * (1 - away))
    # The last factor keeps the function continuous on the rim of these cells.
    return w + restricted(grid, is_near, (clamped - w) * (1 - away), 0 * w), misses.max(axis=0)


def _envelope(
    entries: list[Expr], away: Expr, facets: Pieces, size: float
) -> tuple[Expr, np.ndarray] | None:
    """A multiple of `away` above the size of each entry, and by how much it may fall short."""

    def is_decided(found: Extremes) -> np.ndarray:
        is_refuted = (found.least < -_ACCEPTED).any(axis=0)
        return is_refuted | (found.low >= np.clip(2 * found.least, -_ACCEPTED, -_NEGLIGIBLE))

    grid, w = facets.grid, ufl.as_vector(entries)
    points = (1 - 1e-3) * lattice(grid.dim - 1, 8) + 1e-3 / grid.dim
    sampled = 3 * max(largest(grid.comm, np.abs(evaluate(w / away, facets, points))), 0)
    slopes = extremes(ufl.grad(w), facets, lambda found: np.isfinite(found.high - found.low))
    steepest = largest(
        grid.comm, np.abs([slopes.low, slopes.high]) * grid.map.diameters[facets.cells]
    )
    for factor in (f for f in (sampled, 3 * steepest, 30 * steepest) if 0 <= f < np.inf):
        margins = ufl.as_vector([factor * away + sign * e for e in entries for sign in (1, -1)])
        scale = max(size + factor / 10, 1e-290)
        lows = extremes(margins / scale, facets, is_decided, thorough=True).low
        if not anywhere(grid.comm, ~(lows >= -_ACCEPTED)):
            return factor * away, scale * lengths(np.minimum(lows, 0))
    return None
