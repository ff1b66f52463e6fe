"""Post-processing for the constraint v ≥ χ, in the domain or on the contact boundary."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..data.means import cell_means, facet_means
from ..data.tears import find_tear, is_untorn
from ..data.trace import BoundaryPiece, Trace, interpolant_on, seam
from ..mesh.bernstein import on_facets
from ..mesh.grid import Grid
from ..quadrature import (
    Extremes,
    Pieces,
    UnknownIntegral,
    Verdict,
    check_nonnegative,
    evaluate,
    extremes,
    is_polynomial,
)
from ..spaces.fields import CellField, ContinuousField
from ..support.errors import InputError
from ..support.expressions import Expr
from ..support.parallel import anywhere, largest, smallest, total
from .dirichlet import distance_from, extends, lifting, restricted, strip, tapered

if TYPE_CHECKING:
    from ..adapt.level import Level


def check_has_minimum(level: Level) -> None:
    """Without a Dirichlet boundary, only a load that presses onto the obstacle holds v down."""
    if level.setting.floats and level.load.net > -level.load.net_error:
        trouble = "no minimiser" if level.load.net > level.load.net_error else "no unique minimiser"
        raise InputError(
            f"the problem has {trouble}: with no Dirichlet boundary, the integral of f plus "
            "that of g must be negative, to press v onto chi, but it is "
            f"{float(level.load.net):.6g}"
        )


def pressing(
    level: Level, forces: np.ndarray, heights: np.ndarray, v: ContinuousField
) -> np.ndarray:
    """Contact forces made non-negative, and to balance the load if nothing else can.

    Where v is very high above χ, a force can only be an error, which the height would magnify.
    """
    comm, forces = level.comm, np.maximum(forces, 0)
    spread = largest(comm, v.nodal) - smallest(comm, v.nodal)
    near = np.where(heights > 100 * spread, 0, forces)
    forces = forces if level.setting.floats and not anywhere(comm, near) else near
    if level.setting.floats:
        if not (pressed := total(level.comm, forces)) > 0:
            raise InputError("the flux carries no contact force, so it cannot balance the load")
        forces *= max(-float(level.load.net), 0) / pressed
    return forces


def check_obstacle(level: Level) -> bool:
    """Refuse an obstacle that jumps, or that lies above u_D; whether both are ruled out."""
    grid, chi, memo = level.grid, level.data("chi"), level.setting.memo
    if "chi is continuous" not in memo:
        cells, zero = np.ones(grid.size, bool), np.zeros(grid.p1.size)
        values = obstacle_interpolant(level, ContinuousField(grid, grid.p1, zero)).nodal
        means = cell_means(grid, chi, "chi", rigorous=False)[0]
        size = largest(level.comm, np.abs(np.append(values, means)))
        if where := find_tear(grid, chi, cells, size):
            raise InputError(
                f"chi jumps near {where}; an obstacle must be continuous, however steep"
            )
        memo["chi is continuous"] = is_untorn(grid, chi, cells, size)
    if not memo.get("chi is below u_D"):
        sides = [(u_D, chi, Pieces.of(grid, flags)) for flags, u_D in level.boundary_data("u_D")]
        memo["chi is below u_D"] = _check_order(sides)
    return memo["chi is continuous"] and memo["chi is below u_D"]


def refuse_above_dirichlet(where: str | None) -> None:
    """Raise the error for an obstacle that leaves no admissible function."""
    if where:
        raise InputError(
            f"chi lies above u_D on the Dirichlet boundary near {where}, so no function is "
            "admissible"
        )


def _compare(upper: Expr, lower: Expr, pieces: Pieces) -> Verdict:
    """Whether upper ≥ lower, with rounding measured against their sizes in the same cell."""
    grid, sizes = pieces.grid, np.zeros(pieces.grid.size)
    inward = pieces.with_corners(0.9 * pieces.barycentric + 0.1 / (grid.dim + 1))
    values = evaluate(ufl.as_vector([upper, lower]), inward, np.eye(pieces.dim + 1))
    np.maximum.at(sizes, pieces.cells, np.nan_to_num(np.abs(values), posinf=0).max(axis=(0, 1)))
    # Where both vanish, their terms may still be as large as they are elsewhere.
    typical = largest(grid.comm, np.nan_to_num(np.abs(values), posinf=0).min(axis=0))
    sizes = np.maximum(sizes, max(typical, 1e-4 * largest(grid.comm, sizes)))
    return check_nonnegative(upper - lower, pieces, CellField.constant(grid, sizes))


def _check_order(sides: list[tuple[Expr, Expr, Pieces]]) -> bool:
    """Refuse χ above u_D, given as triples of u_D, χ and a place; whether it is ruled out."""
    verdicts = [_compare(*side) for side in sides]
    for (_, _, pieces), verdict in zip(sides, verdicts, strict=True):
        refuse_above_dirichlet(pieces[verdict.refuted].locate())
    return all(verdict.is_proven for verdict in verdicts)


def above_obstacle(level: Level, v: ContinuousField) -> tuple[Expr, Expr]:
    """A function near v with the Dirichlet values and above χ everywhere, and its height over χ.

    Where v touches the interpolant of χ it follows χ itself, so that the contact zone needs no
    maximum and adds nothing to the complementarity term.
    """
    grid, chi, nodes = level.grid, level.data("chi"), v.nodes
    trace = Trace(level, "u_D", nodes)
    chi_h = obstacle_interpolant(level, v)
    if not check_obstacle(level):
        level.projected.add("chi")
        level.projected.update(p.name for p in trace.pieces if anywhere(grid.comm, p.curved))
    v = v.with_nodal(np.where(trace.on, trace.nodal, np.maximum(v.nodal, chi_h.nodal)))
    rest, clearance = lifting(level, trace.pieces, v.degree), v.with_nodal(v.nodal - chi_h.nodal)
    if "u_D" in level.projected:
        level.projected.add("chi")  # The interpolant of u_D may lie below χ, but not below χ's.
    if "chi" in level.projected:
        chi = chi_h
    is_exact = is_polynomial(grid, chi, v.degree)
    if is_exact and rest == 0 and v.degree == 1:
        return v, clearance

    size = largest(level.comm, np.abs(v.nodal))
    is_free = (clearance.nodal > 1e-14 * size) | trace.on
    is_clear = np.zeros(grid.size, bool)
    if not is_exact and anywhere(grid.comm, steep := _steep_cells(level, chi)):
        # Following χ there might cost infinite energy, so v passes over it.
        rise = nodes.max(_excess(chi - v - rest, grid, steep)[None]) * ~trace.on
        v, clearance = (w.with_nodal(w.nodal + rise) for w in (v, clearance))
        is_free |= nodes.touched_by(steep)
        is_clear = steep & ~nodes.local(trace.on).any(axis=0)
    free = v.with_nodal(1.0 * is_free)
    height = clearance + rest if is_exact else clearance + rest - free * (chi - chi_h)
    found = extremes(height, Pieces.of(grid), lambda found: np.isfinite(found.low))
    follows = (free.coefficients == 0).any(axis=0) & (not is_exact)
    may_dip = ~(found.low >= 0) & ~is_clear
    clipped = ufl.max_value(height, 0)
    beside = restricted(grid, may_dip, ufl.max_value(v + rest, chi), v + rest)
    return (
        restricted(grid, follows, chi + clipped, beside),
        restricted(grid, follows | may_dip, clipped, height),
    )


def _steep_cells(level: Level, chi: Expr) -> np.ndarray:
    """Flags of the cells on which no enclosure bounds the slope of χ."""
    grid, memo = level.grid, level.setting.memo
    if memo.get("chi has a bounded slope"):
        return np.zeros(grid.size, bool)
    found = extremes(ufl.grad(chi), Pieces.of(grid), lambda found: np.ones(found.low.shape, bool))
    steep = ~np.isfinite(found.high - found.low).all(axis=0)
    memo["chi has a bounded slope"] = not anywhere(grid.comm, steep)
    return steep


def _excess(w: Expr, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """An upper bound of the positive part of w on the flagged cells, and zero on the others."""

    def is_sharp(found: Extremes) -> np.ndarray:
        return found.high <= np.maximum(1.5 * found.most, 0.01 * (found.most - found.least))

    result = np.zeros(grid.size)
    result[cells] = np.maximum(extremes(w, Pieces.of(grid, cells), is_sharp).high, 0)
    if where := grid.locate_not_finite(result):
        raise UnknownIntegral(f"chi is too singular to be bounded near {where}")
    return result


def obstacle_interpolant(level: Level, like: ContinuousField) -> ContinuousField:
    """χ in the Lagrange space of another function."""
    grid = level.grid
    local = interpolant_on(
        grid, level.data("chi"), np.ones(grid.size, bool), like.degree
    ).coefficients
    if where := grid.locate_not_finite(local):
        raise InputError(f"chi is NaN or infinite near {where}")
    return like.with_nodal(like.nodes.max(local))


def above_on_contact(level: Level, v: ContinuousField) -> tuple[Expr, np.ndarray]:
    """A function near v with the Dirichlet values and above χ on the contact boundary.

    Returns:
        The function, and the mean of its height over χ on each facet, which counts on contact ones.
    """
    grid = level.grid
    trace, chi = Trace(level, "u_D", v.nodes), Trace(level, "chi", v.nodes)
    rounding = 1e-11 * max(trace.size, 1e-4 * chi.size)
    is_above = trace.on & chi.on & (chi.nodal > trace.nodal + rounding)
    refuse_above_dirichlet(grid.locate(level.contact & v.nodes.local(is_above).any(axis=0)))
    lifted = np.where(chi.on, np.maximum(v.nodal, chi.nodal), v.nodal)
    v = v.with_nodal(np.where(trace.on, trace.nodal, lifted))
    heights = on_facets(v.nodes.local(np.maximum(v.nodal - chi.nodal, 0)), grid.dim)
    pieces = trace.pieces + chi.pieces
    meeting = grid.p1.closure(level.dirichlet) & grid.p1.closure(level.contact)
    curved = grid.p1.closure(np.any([piece.curved for piece in pieces], axis=0))
    if grid.dim == 2 or not anywhere(grid.comm, meeting & curved):
        return v + lifting(level, pieces, v.degree), heights
    # Along an edge between the two parts, no continuous function follows both curved data.
    pairs = product(trace.pieces, chi.pieces)
    edges = [(a.expression, b.expression, seam(grid, a.facets, b.facets)) for a, b in pairs]
    is_ordered, u = _check_order(edges), v + lifting(level, trace.pieces, v.degree)
    floors = [
        _floor(level, piece, trace)
        if is_ordered and extends(level, piece, piece.facets, v.degree)
        else None
        for piece in chi.pieces
    ]
    if level.projected & {"u_D", "chi"} or any(floor is None for floor in floors):
        level.projected.update(p.name for p in pieces if anywhere(grid.comm, p.curved))
        return v, heights
    for piece, floor in zip(chi.pieces, floors, strict=True):
        u += tapered(grid, ufl.max_value(floor - u, 0), piece.facets)
    over_chi = [(piece.facets, u - piece.expression) for piece in chi.pieces]
    means, errors = facet_means(grid, over_chi, "chi", rtol=1e-2)
    return u, means + errors


def _floor(level: Level, chi: BoundaryPiece, trace: Trace) -> Expr | None:
    """χ on its facets, falling off fast enough beside them to stay below u_D; None if unproven."""
    grid, away = level.grid, distance_from(level.grid, chi.facets)
    is_near, size = strip(grid, chi.facets), max(chi.size, trace.size)
    for drop in (0, *(size * 4.0 ** np.arange(-6, 6))):
        floor = chi.expression - drop * away
        sides = ((p.expression, floor, Pieces.of(grid, p.facets & is_near)) for p in trace.pieces)
        if all(_compare(*side).is_proven for side in sides):
            return floor - drop * away
    return None
