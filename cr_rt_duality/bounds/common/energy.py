"""The upper bound, and what all bounds share:

    I(v) ≤ upper = Σ (integral + error),   upper − Σ indicators ≤ min I.

So an indicator holds twice the quadrature error of the energy, besides its part of the gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from ...data import Load, nonzero_pieces, scheme_of
from ...mesh import Grid
from ...quadrature import Evaluator, Integrals, Pieces, integrate
from ...spaces import DualField, MacroField, split_corners
from ...support import Expr, substituted, total

QUADRATURE_SHARE = 5e-3
# For functions of fields of a higher degree, which cost more to subdivide than to refine.
_COSTLY_SHARE = {2: 0.08, 3: 0.15}
# Likewise for the cells at a singular corner, as a factor on the usual share.
_LENIENCY = {2: 5, 3: 20}
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Norm:
    """A norm in which the gap controls the error.

    Attributes:
        density: Of a function w, the integrand of ‖w‖^power.
        distance: Of a gap and of ‖v‖, a bound of ‖v − minimiser‖; by default, √(2 gap).
        on_facets: The coefficient of a further term ∫ w² over the boundary.
    """

    name: str
    density: Callable[[Expr], Expr]
    distance: Callable[[float, float], float] = lambda gap, _: np.sqrt(2 * gap)
    power: float = 2
    on_facets: Sequence[tuple[np.ndarray, Expr]] = ()

    def of(self, grid: Grid, w: Expr, atol: float = 0.0) -> tuple[float, float]:
        """A lower and an upper bound of the norm of w; below `atol` they need not be sharp."""
        found = [integrate_cells(grid, self.density(w), 1e-3, None, atol=atol**self.power)]
        for facets, weight in nonzero_pieces(grid, self.on_facets):
            found.append(integrate(weight * w**2, facets, 1e-3, None, atol=atol**2))
        value = sum(total(grid.comm, part.value) for part in found)
        error = sum(total(grid.comm, part.error) for part in found)
        return max(value - error, 0) ** (1 / self.power), (value + error) ** (1 / self.power)


class Misfit(NamedTuple):
    """The parts of the gap, for choosing the next mesh. They are no bounds.

    Attributes:
        field: Dφ(∇v) − y.
        flux: y, without any pressure.
        own: What that adds to each cell's indicator.
        rest: What the data add.
        remote: What the residual of the flux adds.
        is_rough: Flags of the cells in which a constraint sets in.
    """

    field: Expr
    flux: Expr
    own: np.ndarray
    rest: np.ndarray
    remote: np.ndarray | float = 0.0
    is_rough: np.ndarray | bool = False


class Hypercircle(NamedTuple):
    """For a quadratic energy: the error u − v is a projection of d + τ, in the energy's norm.

    Attributes:
        load: The load that this holds for.
        known, unknown: Bounds of the norms of d and of τ.
        squares: For each cell, its part of a bound of ½ ‖d + τ‖².
        rounding: Each cell's allowance for the rounding of the energy.
        stress: A∇v.
        misfits: d as a stress, y − A∇v, and as a gradient.
        support: 1 on the cells that have a d, and 0 on those where all counts as τ.
        lacking: What v lacks of u_D on the boundary.
        extension: Bounds of a function with those values, in the energy's norm and in L².
    """

    load: Load
    known: float
    unknown: float
    squares: np.ndarray
    rounding: np.ndarray
    stress: Expr = 0
    misfits: tuple[Expr, Expr] = (0, 0)
    support: Expr = 1
    lacking: Expr | None = None
    extension: tuple[float, float] = (0.0, 0.0)


class Energy(NamedTuple):
    """The energy of v, and the terms of the gap.

    Attributes:
        upper: An upper bound of the energy.
        errors: By how much each cell's part of that may be too large.
        terms: Upper bounds of the terms on each cell.
        term_errors: By how much those may be too large.
        sizes: For each cell, the sizes of the parts of its energy, added up.
        stored: Bounds of the integral of the density alone.
    """

    upper: float
    errors: np.ndarray
    terms: np.ndarray
    term_errors: np.ndarray
    sizes: np.ndarray
    stored: tuple[float, float]


@dataclass(frozen=True)
class Bounds:
    """The bounds from an admissible function v and flux y.

    Attributes:
        projected: The data that this step had to replace by their means.
        fields: Further results, as in `Candidates`.
        marking: What to refine by, if not by the indicators.
        excess: A bound of I(v) − min I without the errors of I(v) itself, if the gap has those.
        size: Bounds of the norm of v, if they have come with the energy.
        rounding: The part of the gap that stands for rounding errors.
        misfit: At a higher degree, where the gap comes from.
        circle: For a linear problem, what quantities need.
    """

    v: Expr
    y: DualField
    upper: float
    indicators: np.ndarray
    norm: Norm | None
    projected: frozenset[str] = frozenset()
    fields: dict[str, Any] = field(default_factory=dict)
    marking: np.ndarray | None = None
    excess: float | None = None
    size: tuple[float, float] | None = None
    rounding: float = 0.0
    misfit: Misfit | None = None
    circle: Hypercircle | None = None


def integrate_cells(
    grid: Grid,
    integrand: Expr,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
    **options: Any,
) -> Integrals:
    """Integrate over all cells; part by part, if the integrand holds a field on the split."""
    cells, options["leniency"] = Pieces.of(grid), _LENIENCY[grid.dim] if rtol < 0.01 else 1
    macros = [
        f for f in ufl.algorithms.extract_coefficients(integrand) if isinstance(f, MacroField)
    ]
    if not macros:
        return integrate(integrand, cells, rtol, name, relative_to, **options)
    found = []
    for index, corners in enumerate(split_corners(grid.dim)):
        everywhere = np.broadcast_to(corners[..., None], (*corners.shape, grid.size))
        parts = replace(cells, corners=everywhere, measures=cells.measures / len(corners))
        on_part = substituted(integrand, {macro: macro.parts[index] for macro in macros})
        found.append(integrate(on_part, parts, rtol, name, relative_to, **options))
    value, error = np.sum([(part.value, part.error) for part in found], axis=0)
    return Integrals(value, error, all(part.is_bounded for part in found))


def integrate_energy(
    grid: Grid,
    v: Expr,
    density: Expr,
    gaps: list[Expr],
    load: Load | None = None,
    is_costly: bool = False,
    further: Expr = 0,
) -> Energy:
    """Integrate the energy of v, with any further term, and the terms of the gap together."""
    work = (ufl.inner(load.f, v) if load else 0) - further
    scheme = scheme_of(load.degree if load else 1)
    # The gap may vanish, and the last term then ends the subdivision.
    terms = [density, work, *gaps, *[scheme.unresolved * density] * (scheme.unresolved > 0)]
    own, name = slice(2, 2 + len(gaps)), "the energy of the solution"
    counted, effort = slice(own.start, None), 1 + scheme.effort * grid.global_size
    share, atol = QUADRATURE_SHARE, 0.0
    if load and scheme.uses_majorants and is_costly:
        share, atol = _COSTLY_SHARE[grid.dim], load.leeway
    found = integrate_cells(
        grid, ufl.as_vector(terms), share, name, counted, atol=atol, effort=effort
    )
    accuracy = QUADRATURE_SHARE * total(grid.comm, found.value[counted])
    outside, error = boundary_work(grid, load, v, accuracy)
    parts = np.vstack([found.value[:1], -found.value[1 : own.start], -outside])
    error += found.error[: own.start].sum(axis=0)
    stored, stored_error = (total(grid.comm, values[0]) for values in (found.value, found.error))
    return Energy(
        total(grid.comm, parts.sum(axis=0) + error),
        2 * error,
        found.value[own] + found.error[own],
        found.error[own],
        np.abs(parts).sum(axis=0),
        (stored - stored_error, stored + stored_error),
    )


def boundary_work(grid: Grid, load: Load | None, v: Expr, atol: float) -> np.ndarray:
    """The work done on v through each cell's boundary facets, and its quadrature error."""
    work, pieces, rounding = np.zeros((2, grid.size)), load.g if load else [], 0.0
    if load and load.potential is not None:  # Its work may cancel to a tiny part of its size.
        push = load.potential * ufl.FacetNormal(grid.mesh)
        pieces, rounding = [*pieces, (load.boundary.dirichlet, push)], 1e-15
    for facets, g in nonzero_pieces(grid, pieces):
        found = integrate(ufl.inner(g, v), facets, 0, "g", atol=atol)
        error = found.error + rounding * np.abs(found.value)
        np.add.at(work.T, facets.cells, np.transpose([found.value, error]))
    return work


def rounding_allowance(grid: Grid, terms: list[Expr]) -> np.ndarray:
    """What rounding can take off each cell's integral of a sum of terms that nearly cancel."""
    sizes = np.abs(Evaluator(grid, ufl.as_vector(terms))())
    return _ROUNDING * np.nan_to_num(sizes, posinf=0).sum(axis=0) * grid.map.volumes
