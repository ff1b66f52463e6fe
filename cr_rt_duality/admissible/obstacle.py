"""The constraint v ≥ χ in the whole domain, and its multiplier λ = −div y − f_h ≥ 0.

v is a pointwise maximum with χ, unless an enclosure shows that it lies above χ anyway.
"""

from dataclasses import replace

import numpy as np
import ufl

from ..data import (
    Boundary,
    BoundaryData,
    Load,
    cell_means,
    check_continuity,
    constant_term,
    interpolant_on,
    trace_of,
    unbounded_cells,
)
from ..mesh import Grid, Nodes, on_facets
from ..quadrature import (
    Evaluator,
    Extremes,
    Pieces,
    Tolerance,
    UnknownIntegral,
    extremes,
    is_polynomial,
    rounding_noise,
)
from ..spaces import CellField, ContinuousField, Flux, restricted
from ..support import Expr, InputError, anywhere, largest
from .candidates import Candidates, FluxSolver
from .contact import check_order, pressing, room
from .dirichlet import lifting
from .equilibrium import equilibrate
from .pair import Dual, Primal


def check_obstacle(chi: Expr, u_D: BoundaryData) -> bool:
    """Refuse an obstacle that jumps, or that lies above u_D; whether both are ruled out."""
    boundary, grid = u_D.boundary, u_D.boundary.grid
    is_continuous = boundary.once("chi is continuous", lambda: _is_continuous(chi, u_D))
    if not boundary.facts.get("chi is below u_D"):
        sides = [(piece, chi, Pieces.of(grid, flags)) for flags, piece in u_D.pieces]
        boundary.facts["chi is below u_D"] = check_order(sides, u_D)
    return is_continuous and boundary.facts["chi is below u_D"]


def room_above_obstacle(chi: Expr, u_D: BoundaryData, facets: np.ndarray) -> float:
    """A lower bound of u_D − χ on some facets."""
    grid = u_D.boundary.grid
    return room([(piece, chi, Pieces.of(grid, flags & facets)) for flags, piece in u_D.pieces], u_D)


def _is_continuous(chi: Expr, u_D: BoundaryData) -> bool:
    grid = u_D.boundary.grid
    cells, means = np.ones(grid.size, bool), cell_means(grid, chi, "chi", rigorous=False)[0]
    values = np.append(obstacle_values(grid, chi, grid.p1), means)
    size = max(largest(grid.comm, np.abs(values)), constant_term(chi))
    # The solution feels the top of an obstacle, and not its depth.
    tolerance = Tolerance.of(size, max(largest(grid.comm, values), 0), u_D.offset)
    where, is_proven = check_continuity(grid, chi, cells, tolerance)
    if where:
        raise InputError(f"chi jumps near {where}; an obstacle must be continuous, however steep")
    return is_proven


def obstacle_values(grid: Grid, chi: Expr, nodes: Nodes) -> np.ndarray:
    """The nodal values of the interpolant of χ."""
    local = interpolant_on(grid, chi, np.ones(grid.size, bool), nodes.degree).coefficients
    if where := grid.locate_not_finite(local):
        raise InputError(f"chi is NaN or infinite near {where}")
    return nodes.max(local)


def above_obstacle(v: ContinuousField, chi: Expr, u_D: BoundaryData, is_replaced: bool) -> Primal:
    """A function near v with the Dirichlet values and above χ, or above χ_h if χ `is_replaced`.

    Where v touches χ_h it follows χ itself, so that the contact zone needs no maximum and adds
    nothing to the complementarity term.
    """
    grid, nodes, is_checked = v.grid, v.nodes, check_obstacle(chi, u_D)
    trace = trace_of(u_D if is_checked else replace(u_D, is_replaced=True), nodes)
    chi_h = v.with_nodal(obstacle_values(grid, chi, nodes))
    v = trace.imposed_on(v.with_nodal(np.maximum(v.nodal, chi_h.nodal)))
    (rest, projected, off), clearance = lifting(trace.pieces, v.degree), v.nodal - chi_h.nodal
    if projected or is_replaced or not is_checked:
        # The interpolant of u_D may lie below χ, but not below χ_h.
        chi, projected = chi_h, projected | {"chi"}
    is_exact = is_polynomial(grid, chi, v.degree)
    rounding = 1e-14 * largest(grid.comm, np.abs(v.nodal))
    breach = np.maximum(-clearance, 0)
    if v.degree > 1:  # Where χ meets u_D, their coefficients differ by rounding.
        is_touching = np.abs(clearance) < 10 * rounding
        breach, clearance = np.abs(clearance) * is_touching, clearance * ~is_touching
    breach = nodes.local(breach + 0.4 * rounding).max(axis=0) + rounding_noise(chi, Pieces.of(grid))
    if is_exact and rest == 0 and (v.degree == 1 or not anywhere(grid.comm, clearance < 0)):
        return Primal(v, projected, v.with_nodal(clearance), miss=trace.miss(), breach=breach)

    is_free = (clearance > rounding) | trace.on
    is_clear = steep = np.zeros(grid.size, bool)
    if not is_exact and anywhere(grid.comm, steep := _steep_cells(u_D.boundary, chi)):
        # Following χ there might cost infinite energy, so v passes over it.
        rise = nodes.max(_overshoot(chi - v - rest, grid, steep)[None]) * ~trace.on
        v, clearance = v.with_nodal(v.nodal + rise), clearance + rise
        is_free |= nodes.touched_by(steep)
        is_clear = steep & ~nodes.local(trace.on).any(axis=0)
    miss, is_following = trace.miss() + off, not is_exact
    if u_D.scheme.keeps_order:
        # Nodes that the defect may reach follow χ, and so the coefficients prove the height's sign.
        defect = ufl.as_ufl((0 if is_exact else chi - chi_h) - rest)
        bulge = _bulge(defect, grid, clearance[nodes.of_cells])
        is_apart, distance = _apart(chi, u_D, nodes, clearance, 10 * rounding)
        is_free &= (clearance >= nodes.max(bulge[None])) & ~trace.on
        is_free |= is_apart | nodes.touched_by(steep)
        least = (nodes.local(clearance) - np.where(nodes.local(is_free), bulge, 0)).min(axis=0)
        free, is_clear, is_following = v.with_nodal(1.0 * is_free), is_clear | (least >= 0), True
        height, miss = v.with_nodal(clearance) - free * defect, miss + distance
    else:
        free, height = v.with_nodal(1.0 * is_free), v.with_nodal(clearance) + rest
        height = height if is_exact else height - free * (chi - chi_h)
    found = extremes(height, Pieces.of(grid), lambda found: np.isfinite(found.low))
    follows = (free.coefficients == 0).any(axis=0) & is_following
    may_dip, clipped = ~(found.low >= 0) & ~is_clear, ufl.max_value(height, 0)
    beside = restricted(grid, may_dip, ufl.max_value(v + rest, chi), v + rest)
    height = restricted(grid, may_dip | (follows & (not u_D.scheme.keeps_order)), clipped, height)
    function = restricted(grid, follows, chi + height, beside)
    return Primal(function, projected, height, miss=miss, breach=breach)


def _apart(
    chi: Expr, u_D: BoundaryData, nodes: Nodes, clearance: np.ndarray, rounding: float
) -> tuple[np.ndarray, float]:
    """The nodes of the Dirichlet facets on which u_D is not χ; and their distance on the others."""
    grid, distance = u_D.boundary.grid, 0.0
    apart = on_facets(nodes.local(np.abs(clearance)), grid.dim) > 0

    def is_decided(found: Extremes) -> np.ndarray:
        return (found.high <= rounding) | (found.most > rounding)

    for flags, piece in u_D.pieces:
        close = flags & ~apart
        found = extremes(piece - chi, Pieces.of(grid, close), is_decided, thorough=True)
        apart[close] = ~(found.high <= rounding)
        distance = max(distance, largest(grid.comm, found.high[found.high <= rounding]))
    return nodes.closure(apart & u_D.boundary.dirichlet), distance


def _bulge(w: Expr, grid: Grid, room: np.ndarray) -> np.ndarray:
    """An upper bound of the positive part of a small w, sharp where it might exceed the room."""
    result = np.maximum(extremes(w, Pieces.of(grid)).high, 0)
    close = ~(result <= room.min(axis=0))

    def is_sharp(found: Extremes) -> np.ndarray:
        return found.high <= 10 * np.maximum(found.most, -found.least) + 1e-13 * size

    size = largest(grid.comm, np.abs(room))
    result[close] = np.maximum(extremes(w, Pieces.of(grid, close), is_sharp, True).high, 0)
    return result


def _steep_cells(boundary: Boundary, chi: Expr) -> np.ndarray:
    """Flags of the cells on which no enclosure bounds the slope of χ."""
    if boundary.facts.get("chi has a bounded slope"):
        return np.zeros(boundary.grid.size, bool)
    steep = unbounded_cells(boundary.grid, ufl.grad(chi))
    boundary.facts["chi has a bounded slope"] = not anywhere(boundary.grid.comm, steep)
    return steep


def _overshoot(w: Expr, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """An upper bound of the positive part of w on the flagged cells, and zero on the others."""

    def is_sharp(found: Extremes) -> np.ndarray:
        return found.high <= np.maximum(1.5 * found.most, 0.01 * (found.most - found.least))

    result = np.zeros(grid.size)
    result[cells] = np.maximum(extremes(w, Pieces.of(grid, cells), is_sharp).high, 0)
    if where := grid.locate_not_finite(result):
        raise UnknownIntegral(f"chi is too singular to be bounded near {where}")
    return result


def with_multiplier(
    found: Candidates[Flux], height: Expr, load: Load, solver: FluxSolver
) -> Dual[Flux]:
    """The flux with a multiplier that is nowhere negative."""
    grid, y = found.y.grid, found.y
    given = (y.divergence + load.means)[None] if found.source is None else found.source.coefficients
    wanted, volumes = np.maximum(-given, 0), grid.map.volumes
    means = wanted.mean(axis=0)
    multiplier = pressing(means * volumes, Evaluator(grid, height)(), found.v, load) / volumes
    source = CellField(grid, -multiplier * (wanted / np.maximum(means, 1e-300)))
    dual = equilibrate(y, load, solver, -multiplier)
    return replace(dual, source=source, defect=dual.defect + load.doubt * multiplier)
