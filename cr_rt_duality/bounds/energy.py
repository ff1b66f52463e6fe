"""The upper bound, and what all bounds share:

    I(v) ≤ upper = Σ (integral + error),   upper − Σ indicators ≤ min I.

So an indicator holds twice the quadrature error of the energy, besides its part of the gap.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import ufl

from ..data import Load
from ..mesh import Grid
from ..quadrature import Evaluator, Integrals, Pieces, integrate
from ..spaces import Flux, MacroField, split_corners
from ..support import Expr, substituted, total

QUADRATURE_SHARE = 5e-3
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Norm:
    """A norm in which the gap controls the error.

    Attributes:
        density: Of a function w, the integrand of ‖w‖^power.
        distance: Of a gap and of ‖v‖, a bound of ‖v − minimiser‖.
    """

    name: str
    density: Callable[[Expr], Expr]
    distance: Callable[[float, float], float]
    power: float = 2

    def of(self, grid: Grid, w: Expr) -> tuple[float, float]:
        """A lower and an upper bound of the norm of w."""
        found = integrate_cells(grid, self.density(w), 1e-3, None)
        value, error = total(grid.comm, found.value), total(grid.comm, found.error)
        return max(value - error, 0) ** (1 / self.power), (value + error) ** (1 / self.power)


@dataclass(frozen=True)
class Bounds:
    """The bounds from an admissible function v and flux y.

    Attributes:
        projected: The data that this step had to replace by their means.
        fields: Further results, as in `Candidates`.
        marking: What to refine by, if not by the indicators.
    """

    v: Expr
    y: Flux
    upper: float
    indicators: np.ndarray
    norm: Norm | None
    projected: frozenset[str] = frozenset()
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    marking: np.ndarray | None = None


def integrate_cells(
    grid: Grid,
    integrand: Expr,
    rtol: float,
    name: str | None,
    relative_to: int | slice = slice(None),
) -> Integrals:
    """Integrate over all cells; part by part, if the integrand holds a field on the split."""
    cells = Pieces.of(grid)
    macros = [
        f for f in ufl.algorithms.extract_coefficients(integrand) if isinstance(f, MacroField)
    ]
    if not macros:
        return integrate(integrand, cells, rtol, name, relative_to)
    found = []
    for index, corners in enumerate(split_corners(grid.dim)):
        everywhere = np.broadcast_to(corners[..., None], (*corners.shape, grid.size))
        parts = replace(cells, corners=everywhere, measures=cells.measures / len(corners))
        on_part = substituted(integrand, {macro: macro.parts[index] for macro in macros})
        found.append(integrate(on_part, parts, rtol, name, relative_to))
    value, error = np.sum([(part.value, part.error) for part in found], axis=0)
    return Integrals(value, error, all(part.is_bounded for part in found))


def integrate_energy(
    grid: Grid, v: Expr, density: Expr, gaps: list[Expr], load: Load | None = None
) -> tuple[float, np.ndarray, np.ndarray]:
    """Integrate the energy of v and the terms of the gap together.

    Returns:
        An upper bound of the energy; by how much each cell's part of that may be too large; and
        upper bounds of the terms on each cell.
    """
    terms = ufl.as_vector([density - ufl.inner(load.f, v) if load else density, *gaps])
    name = "the energy of the solution"
    found = integrate_cells(grid, terms, QUADRATURE_SHARE, name, relative_to=slice(1, None))
    work, error = _boundary_work(
        grid, load, v, QUADRATURE_SHARE * total(grid.comm, found.value[1:])
    )
    upper = total(grid.comm, found.value[0] + found.error[0]) + total(grid.comm, error - work)
    return upper, 2 * (found.error[0] + error), found.value[1:] + found.error[1:]


def _boundary_work(grid: Grid, load: Load | None, v: Expr, atol: float) -> np.ndarray:
    """The work done on v through each cell's boundary facets, and its quadrature error."""
    work, pieces, rounding = np.zeros((2, grid.size)), load.g if load else [], 0.0
    if load and load.potential is not None:  # Its work may cancel to a tiny part of its size.
        push = load.potential * ufl.FacetNormal(grid.mesh)
        pieces, rounding = [*pieces, (load.boundary.dirichlet, push)], 1e-15
    for flags, g in pieces:
        if g != 0:
            facets = Pieces.of(grid, flags)
            found = integrate(ufl.inner(g, v), facets, 0, "g", atol=atol)
            error = found.error + rounding * np.abs(found.value)
            np.add.at(work.T, facets.cells, np.transpose([found.value, error]))
    return work


def rounding_allowance(grid: Grid, terms: list[Expr]) -> np.ndarray:
    """What rounding can take off each cell's integral of a sum of terms that nearly cancel."""
    sizes = np.abs(Evaluator(grid, ufl.as_vector(terms))())
    return _ROUNDING * np.nan_to_num(sizes, posinf=0).sum(axis=0) * grid.volumes
