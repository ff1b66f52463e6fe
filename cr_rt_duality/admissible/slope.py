"""The constraint |∇v| ≤ yield stress:

max |∇v_h| + max |∇ lifting| ≤ min yield stress   on each cell.
"""

from dataclasses import replace

import numpy as np
import ufl

from ..data import BoundaryData, LevelData, miss_of, trace_of
from ..mesh import Grid
from ..quadrature import Extremes, Pieces, extremes
from ..solvers import ConeSolution, Minimisation, conforming_below, minimise_within
from ..spaces import ContinuousField, differentiate, elevated
from ..support import Expr, InputError, SolverError, anywhere, lengths, smallest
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
        return np.maximum(found.high, -found.low) <= 2 * lengths(
            np.maximum(found.most, -found.least)
        )

    found = extremes(ufl.grad(w), Pieces.of(grid), is_sharp, thorough)
    return lengths(np.maximum(found.high, -found.low))


def conforming_within(
    task: Minimisation, limits: np.ndarray
) -> tuple[ContinuousField, ConeSolution]:
    """The conforming minimiser and its multipliers, if possible with room for u_D's lifting."""
    grid, degree = task.grid, task.degree
    taken = _steepest(
        grid, lifting(trace_of(task.u_D, grid.lagrange(degree)).pieces, degree)[0], degree > 1
    )
    fits = anywhere(grid.comm, taken) and not anywhere(grid.comm, ~(taken < limits))
    for radii in [limits - taken, limits] if fits else [limits]:
        try:
            if degree > 1:
                return conforming_below(task, radii)
            found = minimise_within(task, task.conforming(), radii)[0]
        except SolverError:
            continue
        return ContinuousField(grid, grid.p1, task.centred(grid.p1, found.u)), found
    raise SolverError(
        "no function of this degree was found on this mesh that has the values u_D and stays "
        "within the yield stress; start from a finer mesh, or leave the data some room"
    )


def within_slope(v: ContinuousField, limits: np.ndarray, task: Minimisation) -> Primal:
    """A function near v with the Dirichlet values whose slope is nowhere above the limits.

    A function that is too steep is moved towards a flat one, or else towards a minimiser.
    """
    grid, comm, trace = v.grid, v.grid.comm, trace_of(task.u_D, v.nodes)
    v, (rest, projected, off) = trace.imposed_on(v), lifting(trace.pieces, v.degree)
    allowed = limits * (1 + _ROUNDING) - _steepest(grid, rest, task.u_D.degree > 1)
    slopes = _steepest(grid, v)

    def admitted(w: ContinuousField, slopes: np.ndarray) -> Primal:
        breach = np.maximum(slopes - (allowed - _ROUNDING * limits), 0)
        return Primal(w + rest, projected, miss=miss_of(trace) + off, breach=breach)

    if not anywhere(comm, ~(slopes <= allowed)):
        return admitted(v, slopes)
    if rest != 0 and not anywhere(comm, ~(slopes <= limits * (1 + _ROUNDING))):
        return Primal(v, frozenset({"u_D"}), miss=miss_of(trace), breach=_ROUNDING * limits)
    own = replace(task, degree=min(task.degree, v.degree))
    lowest = smallest(comm, v.nodal[trace.on])
    flat = v.with_nodal(np.full_like(v.nodal, lowest if np.isfinite(lowest) else 0))
    for anchor in (lambda: flat, lambda: elevated(conforming_within(own, limits)[0], v.degree)):
        safe = trace.imposed_on(anchor())
        safe_slopes, steep = _steepest(grid, safe), slopes > allowed
        if not anywhere(comm, ~(safe_slopes <= allowed)):
            share = smallest(comm, (allowed - safe_slopes)[steep] / (slopes - safe_slopes)[steep])
            blend = v.with_nodal(safe.nodal + share * (v.nodal - safe.nodal))
            return admitted(blend, _steepest(grid, blend))
    raise SolverError(
        "the function is steeper than yield_stress, and no admissible one near it was found"
    )
