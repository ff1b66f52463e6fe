"""The constraint |∇v| ≤ yield stress:

max |∇v_h| + max |∇ lifting| ≤ min yield stress   on each cell.
"""

from collections.abc import Callable

import numpy as np
import ufl

from ..data import BoundaryData, LevelData, trace_of
from ..mesh import Grid
from ..quadrature import Extremes, Pieces, extremes
from ..spaces import ContinuousField, differentiate, elevated
from ..support import Expr, InputError, SolverError, anywhere, lengths, smallest
from .candidates import continuous
from .dirichlet import lifting
from .pair import Primal

_ROUNDING = 1e-12


def slope_limits(data: LevelData) -> np.ndarray:
    """The largest slope on each cell. Strict data leave room for what counts as rounding."""
    return data.infimum("yield_stress") * (1 - 4 * _ROUNDING * data.is_strict)


def check_boundary_slope(u_D: BoundaryData, limit: Expr) -> None:
    """Refuse Dirichlet data that are too steep along the boundary itself."""
    grid, normal = u_D.boundary.grid, ufl.FacetNormal(u_D.boundary.grid.mesh)
    trace_of(u_D, grid.p1)

    def is_sharp(found: Extremes) -> np.ndarray:
        return (found.high <= 1) | ~(found.most <= 1 + 1e-9)

    for flags, piece in u_D.pieces:
        if ufl.domain.extract_domains(piece):
            along = ufl.grad(piece) - ufl.dot(ufl.grad(piece), normal) * normal
            facets, ratio = Pieces.of(grid, flags), ufl.inner(along, along) / limit**2
            if where := facets[extremes(ratio, facets, is_sharp).most > 1 + 1e-9].locate():
                raise InputError(
                    f"u_D is steeper than yield_stress along the boundary near {where}"
                )


def _steepest(grid: Grid, w: Expr, thorough: bool = False) -> np.ndarray:
    """An upper bound of |∇w| on each cell."""
    if w == 0:
        return np.zeros(grid.size)
    if isinstance(w, ContinuousField):
        return lengths(differentiate(grid, w.coefficients), keep=2).max(axis=0)

    def is_sharp(found: Extremes) -> np.ndarray:
        reached = lengths(np.maximum(found.most, -found.least))
        return np.maximum(found.high, -found.low) <= 2 * reached

    found = extremes(ufl.grad(w), Pieces.of(grid), is_sharp, thorough)
    return lengths(np.maximum(found.high, -found.low))


def lifting_slopes(u_D: BoundaryData, degree: int) -> np.ndarray:
    """On each cell, the room that a function of a degree has to leave for the lifting of u_D."""
    grid = u_D.boundary.grid
    rest = lifting(trace_of(u_D, grid.lagrange(degree)).pieces, degree).function
    return _steepest(grid, rest, u_D.scheme.keeps_order)


def within_slope(
    v: ContinuousField,
    limits: np.ndarray,
    u_D: BoundaryData,
    flatter: Callable[[], ContinuousField],
) -> Primal:
    """A function near v with the Dirichlet values whose slope is nowhere above the limits.

    A function that is too steep is moved towards a flat one, or else towards that of a solver,
    `flatter`, which has at most its degree.
    """
    grid, comm, trace = v.grid, v.grid.comm, trace_of(u_D, v.nodes)
    v, (rest, projected, off) = trace.imposed_on(v), lifting(trace.pieces, v.degree)
    allowed = limits * (1 + _ROUNDING) - _steepest(grid, rest, u_D.scheme.keeps_order)
    slopes = _steepest(grid, v)

    def admitted(w: ContinuousField, slopes: np.ndarray) -> Primal:
        breach = np.maximum(slopes - (allowed - _ROUNDING * limits), 0)
        return Primal(w + rest, projected, miss=trace.miss() + off, breach=breach)

    if not anywhere(comm, ~(slopes <= allowed)):
        return admitted(v, slopes)
    if rest != 0 and not anywhere(comm, ~(slopes <= limits * (1 + _ROUNDING))):
        return Primal(v, frozenset({"u_D"}), miss=trace.miss(), breach=_ROUNDING * limits)
    lowest = smallest(comm, v.nodal[trace.on])
    flat = v.with_nodal(np.full_like(v.nodal, lowest if np.isfinite(lowest) else 0))
    for anchor in (lambda: flat, lambda: elevated(continuous(flatter()), v.degree)):
        safe = trace.imposed_on(anchor())
        safe_slopes, steep = _steepest(grid, safe), slopes > allowed
        if not anywhere(comm, ~(safe_slopes <= allowed)):
            share = smallest(comm, (allowed - safe_slopes)[steep] / (slopes - safe_slopes)[steep])
            blend = v.with_nodal(safe.nodal + share * (v.nodal - safe.nodal))
            return admitted(blend, _steepest(grid, blend))
    raise SolverError(
        "the function is steeper than yield_stress, and no admissible one near it was found"
    )
