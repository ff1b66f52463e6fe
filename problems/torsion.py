"""Elasto-plastic torsion."""

from dataclasses import dataclass, replace
from functools import partial

import ufl

from cr_rt_duality.adapt.model.problem import LoadedProblem
from cr_rt_duality.admissible import (
    Candidates,
    Pair,
    check_boundary_slope,
    equilibrate,
    slope_limits,
    within_slope,
)
from cr_rt_duality.bounds import Bounds, across_yielding, quadratic_bounds
from cr_rt_duality.data import Data, LevelData, cell_means, datum, dirichlet_density
from cr_rt_duality.solvers import Minimisation, conforming_within, minimise_below
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr


def _conjugate(s: Expr, radius: Expr) -> Expr:
    plastic = radius * ufl.sqrt(ufl.inner(s, s)) - radius**2 / 2
    return ufl.conditional(ufl.inner(s, s) > radius**2, plastic, dirichlet_density(s))


def _young(r: Expr, s: Expr, radius: Expr) -> Expr:
    """½ |r|² − r·s + φ*(s) for |r| ≤ radius, as a sum of terms that are not negative."""
    size = ufl.sqrt(ufl.inner(s, s))
    nearest = radius / size * s
    plastic = dirichlet_density(r - nearest) + (size - radius) * (radius - ufl.inner(r, s) / size)
    return ufl.conditional(ufl.inner(s, s) > radius**2, plastic, dirichlet_density(r - s))


@dataclass(frozen=True, kw_only=True, eq=False)
class Torsion(LoadedProblem[Flux]):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over |∇v| ≤ yield_stress.

    The conjugate φ*(s) is ½ |s|² up to the yield stress and grows linearly beyond. The flux is
    z = (1 + λ) ∇u_cr − f_h (x − x_T) / d, and the gap is ∫ ½ |∇v|² − ∇v·z + φ*(z). The node average
    is too steep to be of use, so v is the constrained minimiser among conforming functions.

    The result has the fields `multiplier` (λ) and `plastic`.

    Attributes:
        yield_stress: The largest slope, a positive scalar.
    """

    yield_stress: Data = datum(1, above=0, slack=0.02)
    _ADMISSIBILITY = "to take the Dirichlet values and stay within the yield stress"
    _HAS_CONES = True
    _HIGHEST_DEGREES = 2, 2

    def _check(self, data: LevelData) -> None:
        check_boundary_slope(data.u_D, data["yield_stress"])

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        limit = data["yield_stress"]
        radii = cell_means(data.grid, limit, "yield_stress")[0]
        return minimise_below(task, partial(_conjugate, radius=limit), radii, slope_limits(data))

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        limits, own = slope_limits(data), replace(task, degree=min(task.degree, found.v.degree))
        v = within_slope(found.v, limits, data.u_D, lambda: conforming_within(own, limits)[0])
        return Pair(v, equilibrate(found.y, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        r, y, limit = ufl.grad(pair.v.function), pair.y.flux.field, data["yield_stress"]
        gap, plastic = _young(r, y, limit), ufl.inner(y, y) - limit**2
        gap = across_yielding(gap, r, y, limit, data.load.scheme)
        return quadratic_bounds(pair, data.load, dirichlet_density, gap=gap, binding=plastic)
