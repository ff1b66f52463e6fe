"""Post-processing for the constraint |∇v| ≤ a given datum."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import ufl

from ..data.coefficient import infimum
from ..data.trace import Trace
from ..quadrature import Extremes, Pieces, extremes
from ..spaces.fields import ContinuousField, differentiate
from ..spaces.transfer import elevated
from ..support.arrays import lengths
from ..support.errors import InputError, SolverError
from ..support.expressions import Expr
from ..support.parallel import anywhere, smallest
from .dirichlet import lifting, with_dirichlet_values

if TYPE_CHECKING:
    from ..adapt.level import Level

_ROUNDING = 1e-12


def check_boundary_slope(level: Level, name: str) -> None:
    """Refuse Dirichlet data that are too steep along the boundary itself."""
    Trace(level, "u_D", level.grid.p1)
    normal, limit = ufl.FacetNormal(level.grid.mesh), level.data(name)

    def is_sharp(found: Extremes) -> np.ndarray:
        return (found.high <= 1) | ~(found.most <= 1 + 1e-9)

    for flags, u_D in level.boundary_data("u_D"):
        if ufl.domain.extract_domains(u_D):
            along = ufl.grad(u_D) - ufl.dot(ufl.grad(u_D), normal) * normal
            steep = np.zeros_like(flags)
            ratio = ufl.inner(along, along) / limit**2
            steep[flags] = extremes(ratio, Pieces.of(level.grid, flags), is_sharp).most > 1 + 1e-9
            if where := level.grid.locate(steep):
                raise InputError(f"u_D is steeper than {name} along the boundary near {where}")


def _steepest(level: Level, w: Expr) -> np.ndarray:
    """An upper bound of |∇w| on each cell."""
    if w == 0:
        return np.zeros(level.grid.size)
    if isinstance(w, ContinuousField):
        return lengths(differentiate(level.grid, w.coefficients), keep=2).max(axis=0)

    def is_sharp(found: Extremes) -> np.ndarray:
        return np.maximum(found.high, -found.low) <= 2 * lengths(
            np.maximum(found.most, -found.least)
        )

    found = extremes(ufl.grad(w), Pieces.of(level.grid), is_sharp)
    return lengths(np.maximum(found.high, -found.low))


def _limits(level: Level, name: str) -> np.ndarray:
    return infimum(level, name, slack=0.02)


def room_for_slope(level: Level, name: str) -> list[np.ndarray]:
    """Limits for a piecewise linear function's slope: with room for a lifting, then without."""
    limits, projected = _limits(level, name), set(level.projected)
    taken = _steepest(level, lifting(level, Trace(level, "u_D", level.grid.p1).pieces, 1))
    level.projected.intersection_update(projected)  # That is for the bounds to decide.
    fits = anywhere(level.comm, taken) and not anywhere(level.comm, ~(taken < limits))
    return [limits - taken, limits] if fits else [limits]


def within_slope(
    level: Level, v: ContinuousField, name: str, fallback: Callable[[], ContinuousField]
) -> Expr:
    """A function near v with the Dirichlet values whose slope is nowhere above the limit.

    A function that is too steep is moved towards a flat one, or else towards `fallback()`.
    """
    limits = _limits(level, name) * (1 + _ROUNDING)
    v, rest = with_dirichlet_values(level, v)
    room, slopes = limits - _steepest(level, rest), _steepest(level, v)
    if not anywhere(level.comm, ~(slopes <= room)):
        return v + rest
    if rest != 0 and not anywhere(level.comm, ~(slopes <= limits)):
        level.projected.add("u_D")
        return v
    level_value = smallest(level.comm, v.nodal[v.nodes.closure(level.dirichlet)])
    flat = v.with_nodal(np.full_like(v.nodal, level_value if np.isfinite(level_value) else 0))
    for anchor in (lambda: flat, lambda: elevated(fallback(), v.degree)):
        safe = with_dirichlet_values(level, anchor())[0]
        safe_slopes = _steepest(level, safe)
        if not anywhere(level.comm, ~(safe_slopes <= room)):
            steep = slopes > room
            share = smallest(
                level.comm, (room - safe_slopes)[steep] / (slopes - safe_slopes)[steep]
            )
            return v.with_nodal(safe.nodal + share * (v.nodal - safe.nodal)) + rest
    raise SolverError(
        f"the function is steeper than {name}, and no admissible one near it was found"
    )
