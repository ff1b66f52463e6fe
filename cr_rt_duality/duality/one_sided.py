"""Post-processing for the constraint v ≥ χ, in the domain or on the contact boundary."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..errors import InputError
from ..mesh.fields import ContinuousField, on_facets
from ..parallel import anywhere, largest, total
from ..quadrature import Expr, Extremes, Pieces, extremes, is_polynomial
from .lifting import distance_from, extends, find_tear, lifting, restricted, strip, tapered
from .projections import cell_means, facet_means
from .trace import BoundaryPiece, Trace, interpolant_on

if TYPE_CHECKING:
    from ..level import Level


def check_has_minimum(level: Level) -> None:
    """Without a Dirichlet boundary, only a load that presses onto the obstacle holds v down."""
    if level.setting.floats and level.load.net > -level.load.net_error:
        trouble = "no minimiser" if level.load.net > level.load.net_error else "no unique minimiser"
        raise InputError(
            f"the problem has {trouble}: with no Dirichlet boundary, the integral of f plus "
            "that of g must be negative, to press v onto chi, but it is "
            f"{float(level.load.net):.6g}"
        )


def pressing(level: Level, forces: np.ndarray) -> np.ndarray:
    """Contact forces made non-negative, and to balance the load if nothing else can."""
    forces = np.maximum(forces, 0)
    if level.setting.floats:
        if not (pressed := total(level.comm, forces)) > 0:
            raise InputError("the flux carries no contact force, so it cannot balance the load")
        forces *= max(-float(level.load.net), 0) / pressed
    return forces


def check_obstacle(level: Level) -> None:
    """Refuse an obstacle that jumps, or that lies above u_D."""
    grid, chi = level.grid, level.data("chi")
    values = obstacle_interpolant(level, ContinuousField(grid, grid.p1, np.zeros(grid.p1.size)))
    size = largest(level.comm, np.abs(np.append(values.nodal, cell_means(grid, chi, "chi")[0])))
    if where := find_tear(grid, chi, np.ones(grid.size, bool), size):
        raise InputError(f"chi jumps near {where}; an obstacle must be continuous, however steep")
    check_below_dirichlet(level, chi, max(size, Trace(level, "u_D", grid.p1).size))


def refuse_above_dirichlet(where: str | None) -> None:
    """Raise the error for an obstacle that leaves no admissible function."""
    if where:
        raise InputError(
            f"chi lies above u_D on the Dirichlet boundary near {where}, so no function is "
            "admissible"
        )


def _is_negative(difference: Expr, pieces: Pieces, size: float) -> np.ndarray:
    """The pieces on which a difference of values of this size is negative somewhere."""
    rounding = 1e-11 * size

    def is_sharp(found: Extremes) -> np.ndarray:
        return (found.low >= -rounding) | (found.least < -rounding) | (found.most <= rounding)

    return extremes(difference, pieces, is_sharp).least < -rounding


def check_below_dirichlet(level: Level, chi: Expr, size: float) -> None:
    """Make sure that χ ≤ u_D on the Dirichlet boundary."""
    for flags, u_D in level.boundary_data("u_D"):
        above = np.zeros_like(flags)
        above[flags] = _is_negative(u_D - chi, Pieces.of(level.grid, flags), size)
        refuse_above_dirichlet(level.grid.locate(above))


def above_obstacle(level: Level, v: ContinuousField) -> tuple[Expr, Expr]:
    """A function near v with the Dirichlet values and above χ everywhere, and its height over χ.

    Where v touches the interpolant of χ it follows χ itself, so that the contact zone needs no
    maximum and adds nothing to the complementarity term.
    """
    grid, chi, nodes = level.grid, level.data("chi"), v.nodes
    trace = Trace(level, "u_D", nodes)
    chi_h = obstacle_interpolant(level, v)
    size = max(largest(level.comm, np.abs(chi_h.nodal)), trace.size)
    check_below_dirichlet(level, chi, size)
    v = v.with_nodal(np.where(trace.on, trace.nodal, np.maximum(v.nodal, chi_h.nodal)))
    rest, clearance = lifting(level, trace.pieces, v.degree), v.with_nodal(v.nodal - chi_h.nodal)
    if "u_D" in level.projected:
        level.projected.add("chi")  # The interpolant of u_D may lie below χ, but not below χ's.
        chi = chi_h
    is_exact = is_polynomial(grid, chi, v.degree)
    if is_exact and rest == 0 and v.degree == 1:
        return v, clearance

    free = v.with_nodal(1.0 * ((clearance.nodal > 1e-14 * size) | trace.on))
    height = clearance + rest if is_exact else clearance + rest - free * (chi - chi_h)
    is_near = ~(extremes(height, Pieces.of(grid), lambda found: np.isfinite(found.low)).low >= 0)
    if not is_exact:
        is_near |= (free.coefficients == 0).any(axis=0)
    clipped = ufl.max_value(height, 0)
    return restricted(grid, is_near, chi + clipped, v + rest), restricted(
        grid, is_near, clipped, height
    )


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
    is_above = trace.on & chi.on & (chi.nodal > trace.nodal + 1e-11 * max(trace.size, chi.size))
    refuse_above_dirichlet(grid.locate(level.contact & v.nodes.local(is_above).any(axis=0)))
    lifted = np.where(chi.on, np.maximum(v.nodal, chi.nodal), v.nodal)
    v = v.with_nodal(np.where(trace.on, trace.nodal, lifted))
    heights = on_facets(v.nodes.local(np.maximum(v.nodal - chi.nodal, 0)), grid.dim)
    pieces = trace.pieces + chi.pieces
    seam = grid.p1.closure(level.dirichlet) & grid.p1.closure(level.contact)
    curved = grid.p1.closure(np.any([piece.curved for piece in pieces], axis=0))
    if grid.dim == 2 or not anywhere(grid.comm, seam & curved):
        return v + lifting(level, pieces, v.degree), heights
    # Along an edge between the two parts, no continuous function follows both curved data.
    _check_seam(level, trace, chi)
    u = v + lifting(level, trace.pieces, v.degree)
    if "u_D" in level.projected or not all(
        extends(grid, p, p.facets, v.degree) for p in chi.pieces
    ):
        level.projected.update(p.name for p in pieces if anywhere(grid.comm, p.curved))
        return v, heights
    for piece in chi.pieces:
        floor = _floor(level, piece, trace)
        u += tapered(grid, ufl.max_value(floor - u, 0), piece.facets)
    over_chi = [(piece.facets, u - piece.expression) for piece in chi.pieces]
    means, errors = facet_means(grid, over_chi, "chi", rtol=1e-2)
    return u, means + errors


def _floor(level: Level, chi: BoundaryPiece, trace: Trace) -> Expr:
    """χ on its facets, falling off fast enough beside them to stay below u_D."""
    grid, away = level.grid, distance_from(level.grid, chi.facets)
    is_near, size = strip(grid, chi.facets), max(chi.size, trace.size)
    for drop in (0, *(size * 4.0 ** np.arange(-6, 6))):
        floor = chi.expression - drop * away
        sides = [(p.expression - floor, Pieces.of(grid, p.facets & is_near)) for p in trace.pieces]
        if not any(anywhere(grid.comm, _is_negative(*side, size)) for side in sides):
            return floor - drop * away
    raise InputError("chi rises above u_D too steeply beside the contact boundary; lower it there")


def _check_seam(level: Level, trace: Trace, chi: Trace) -> None:
    """Make sure that χ ≤ u_D on the edges between the Dirichlet and the contact boundary."""
    grid, nodes = level.grid, level.grid.lagrange(2)
    ends = np.eye(grid.dim + 1)[np.argsort(-nodes.points, axis=1)[:, :2]]
    is_edge = nodes.points.max(axis=1, keepdims=True) < 0.75
    for upper, lower in product(trace.pieces, chi.pieces):
        shared = nodes.local(nodes.closure(upper.facets) & nodes.closure(lower.facets))
        rows, cells = np.nonzero(shared & is_edge & lower.facets.any(axis=0))
        edges = Pieces.of(grid)[cells].with_corners(np.moveaxis(ends[rows], 0, -1))
        is_above = _is_negative(
            upper.expression - lower.expression, edges, max(trace.size, chi.size)
        )
        refuse_above_dirichlet(grid.locate(np.isin(np.arange(grid.size), cells[is_above])))
