"""Elasto-plastic torsion."""

from dataclasses import dataclass, replace

import ufl
from ufl import Form, conditional, dot, grad, inner, sqrt

from cr_rt_duality.adapt.formulation import Formulated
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
from cr_rt_duality.data import Data, LevelData, datum
from cr_rt_duality.forms import Discretisation, Forms, Measures
from cr_rt_duality.solvers import Minimisation, conforming_within, minimise_below
from cr_rt_duality.spaces import Flux
from cr_rt_duality.support import Expr


@dataclass(frozen=True, kw_only=True, eq=False)
class Torsion(Formulated[Flux], LoadedProblem[Flux]):
    """Minimise ∫ ½ |∇v|² − (f, v) − (g, v) over |∇v| ≤ yield_stress.

    The conjugate φ*(s) is ½ |s|² up to the yield stress and grows linearly beyond. The flux is
    z = (1 + λ) ∇u_cr − f_h (x − x_T) / d, and the gap is ∫ ½ |∇v|² − ∇v·z + φ*(z). The node average
    is too steep to be of use, so v is the constrained minimiser among conforming functions.

    The result has the fields `multiplier` (λ) and `plastic`.

    Attributes:
        yield_stress: The largest slope, a positive scalar.
    """

    yield_stress: Data = datum(1, above=0, slack=0.02)

    def _phi(self, r: Expr) -> Expr:
        return inner(r, r) / 2  # Infinite beyond the yield stress.

    def _phi_star(self, s: Expr) -> Expr:
        limit = self.yield_stress
        plastic = limit * sqrt(inner(s, s)) - limit**2 / 2
        return conditional(inner(s, s) > limit**2, plastic, inner(s, s) / 2)

    def _constraint(self, v: Expr) -> Expr:
        """Nowhere negative."""
        return (self.yield_stress**2 - inner(grad(v), grad(v))) / 2

    def _energy(self, v: Expr, on: Measures) -> Form:
        return (self._phi(grad(v)) - self.f * v) * on.dx - self.g * v * on.ds_N

    def _dual_energy(self, y: Expr, on: Measures) -> Form:
        """For div y = −f, and y·n = g on the Neumann boundary."""
        return dot(y, on.n) * self.u_D * on.ds_D - self._phi_star(y) * on.dx

    def _system(self, on: Discretisation) -> Forms:
        """On each cell, λ ≥ 0 and |∇u| ≤ yield_stress, and one of the two is an equality."""
        ((u, lam), (v, mu)), limit = on.unknowns(), self.yield_stress
        dphi, dpsi = (1 + lam) * grad(u), -self.f
        residual = (inner(dphi, grad(v)) + dpsi * v) * on.dx - self.g * v * on.ds_N
        # Neighbouring constraints can be nearly dependent, so each gives way a little.
        give = on.regularisation([1e-2, min(1e-4, 10 * on.fineness**2)]) * lam
        residual += (self._constraint(u) / limit + give * limit) * mu / on.h * on.dx
        return on.forms(residual, dphi, dpsi, least_multiplier=0)

    # The steps of a level.

    _ADMISSIBILITY = "to take the Dirichlet values and stay within the yield stress"
    _HAS_CONES = _FLUX_HAS_MULTIPLIER = True
    _HIGHEST_DEGREES = 2, 2

    def _check(self, data: LevelData) -> None:
        check_boundary_slope(data.u_D, data["yield_stress"])

    def _solve(self, data: LevelData, task: Minimisation) -> Candidates[Flux]:
        phi_star, radii = self._densities(data).phi_star, data.means("yield_stress")
        assert phi_star is not None
        return minimise_below(task, phi_star, radii, slope_limits(data))

    def _admit(self, data: LevelData, found: Candidates[Flux], task: Minimisation) -> Pair[Flux]:
        limits, own = slope_limits(data), replace(task, degree=min(task.degree, found.v.degree))
        v = within_slope(found.v, limits, data.u_D, lambda: conforming_within(own, limits)[0])
        return Pair(v, equilibrate(found.y, data.load, found.solver))

    def _bound(self, data: LevelData, pair: Pair[Flux]) -> Bounds:
        r, y, limit = ufl.grad(pair.v.function), pair.y.flux.field, data["yield_stress"]
        gap, plastic = self._young(r, y, limit), ufl.inner(y, y) - limit**2
        gap = across_yielding(gap, r, y, limit, data.load.scheme)
        return quadratic_bounds(pair, data.load, self._phi, gap=gap, binding=plastic)

    def _young(self, r: Expr, s: Expr, limit: Expr) -> Expr:
        """φ(r) − r·s + φ*(s) for |r| ≤ limit, as a sum of terms that are not negative."""
        size = sqrt(inner(s, s))
        plastic = self._phi(r - limit / size * s) + (size - limit) * (limit - inner(r, s) / size)
        return conditional(inner(s, s) > limit**2, plastic, self._phi(r - s))
