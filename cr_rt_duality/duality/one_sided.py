"""Post-processing for the constraint v ≥ χ, in the domain or on the contact boundary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..errors import InputError
from ..mesh.fields import ContinuousField, on_facets
from ..parallel import largest, total
from ..quadrature import Expr, Extremes, Pieces, extremes, is_polynomial
from .projections import cell_means
from .trace import Trace, find_tear, interpolant_on, lifting, restricted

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


def check_below_dirichlet(level: Level, chi: Expr, size: float) -> None:
    """Make sure that χ ≤ u_D on the Dirichlet boundary."""
    rounding = 1e-11 * size

    def is_sharp(found: Extremes) -> np.ndarray:
        return (found.low >= -rounding) | (found.least < -rounding) | (found.most <= rounding)

    for flags, u_D in level.boundary_data("u_D"):
        above = np.zeros_like(flags)
        above[flags] = extremes(u_D - chi, Pieces.of(level.grid, flags), is_sharp).least < -rounding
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
    heights = v.nodes.local(np.maximum(v.nodal - chi.nodal, 0))
    return v + lifting(level, trace.pieces + chi.pieces, v.degree), on_facets(heights, grid.dim)
